"""Find a 2D image's background: how it is lit, and where a well's wall ends it."""

import attrs
import numpy as np
from scipy import ndimage

from stromata.lab.segmenting.pieces import (
    binned,
    border_of,
    depth_in,
    enlarged,
    filled,
    grown,
    hull_of,
    interior,
    largest,
)
from stromata.support.arrays import Array

# The background is smooth, so it is found on a copy of about this many pixels a side.
COARSE_SIDE = 200
# The inside of a well spans at least this share of the image's shorter side. From the second, it is hardly a spheroid.
LEAST_WELL, CLEAR_WELL = 0.62, 0.8
# A spheroid's dark centre usually has this share of its radius, and of its surroundings' darkness.
DARK_CENTRE, AS_DARK = 0.5, 0.8
# In standard deviations of the noise.
STANDS_OUT = 4.0
# An edge is this many times as steep as the calmest quarter of the image, and has this share of the steepest slope.
STEEP, LEAST_STEEP = 4.5, 0.03
WELL_DOUBT = "a bright disc with a dark middle was taken for {}; if it is {}, set the polarity to {}"
GREY_DOUBT = "a wide disc with a small middle was taken for the spheroid; if it is a well, set the threshold"


@attrs.frozen(eq=False)
class Background:
    """`level` is its brightness, also under the spheroid. `clear` is where it shows, and `field` is within the wall."""

    level: Array
    clear: Array
    field: Array
    doubts: tuple[str, ...] = ()


def find_background(values: Array, cell: float, polarity: str) -> Background:
    """It is the smooth area that surrounds an object. Of several, it is the innermost that can be a well."""
    step = max(min(max(values.shape) // COARSE_SIDE, min(values.shape) // 8), 1)
    smooth, flat = _flat(binned(values, step), float(np.clip(cell / step / 4, 1, 3)))
    labels, count = ndimage.label(flat)
    on_border = np.bincount(border_of(labels), minlength=count + 1)[1:]
    outermost = labels == 1 + on_border.argmax() if on_border.any() else ~interior(flat.shape)
    wide = [
        labels == number
        for number, box in enumerate(ndimage.find_objects(labels), 1)
        if min(part.stop - part.start for part in box) >= LEAST_WELL * min(smooth.shape)
    ]
    doubts: tuple[str, ...] = ()
    for area, field in sorted(((area, hull_of(area)) for area in wide), key=lambda pair: pair[1].sum()):
        level, clear = _lighting(smooth, area, flat & field, field)
        held = _held_object(smooth - level, clear, field, cell / step)
        if held is not None:
            is_well, own_doubts = _is_well(smooth - level, field, held, polarity)
            doubts = own_doubts or doubts
            if is_well:
                break
    else:
        field = np.ones(smooth.shape, bool)
        level, clear = _lighting(smooth, outermost, flat, field)
    level, clear, field = (enlarged(each, step, values.shape) for each in (level, clear, field))
    return Background(level, clear > 0.99, field > 0.5, doubts)


def _flat(values: Array, blur: float) -> tuple[Array, Array]:
    """Return the image smoothed until edges stand out, and where it has none. The slope of uneven light is no edge."""
    for width in (blur, 2.5 * blur):
        smooth = ndimage.gaussian_filter(values, width, mode="nearest")
        slopes = [
            each - enlarged(ndimage.median_filter(binned(each, 5), 9, mode="nearest"), 5, each.shape)
            for each in np.gradient(smooth)
        ]
        steepness = np.hypot(*slopes)
        calm, steepest = np.percentile(steepness, [25, 99.8])
        if steepest > 2 * STEEP * calm:
            break
    return smooth, ~ndimage.binary_dilation(steepness > max(STEEP * calm, LEAST_STEEP * steepest))


def _lighting(smooth: Array, area: Array, flat: Array, field: Array) -> tuple[Array, Array]:
    """Fit a surface to the area and to the flat places that match it. Return the surface, and those places."""
    x, y = (np.linspace(-1, 1, side) for side in smooth.shape)
    clear, least = area, 0.004 * float(np.ptp(smooth[field]))
    for _ in range(4):
        share = clear.sum() / field.sum()
        degree = 4 if share > 0.5 else 2 if share > 0.15 else 0
        powers = np.argwhere(np.tri(degree + 1)[::-1]).T
        along_x, along_y = x[:, None] ** powers[0], y[:, None] ** powers[1]
        i, j = np.argwhere(clear)[:: clear.sum() // 2000 + 1].T
        level = along_x * np.linalg.lstsq(along_x[i] * along_y[j], smooth[i, j], rcond=1e-4)[0] @ along_y.T
        off = np.abs(smooth - level)
        clear = (flat | area) & (off <= max(STANDS_OUT * 1.48 * np.median(off[clear]), least))
    # Blotches that no polynomial follows. Far from any clear place this correction fades out.
    weight, total = (
        ndimage.gaussian_filter(each, min(smooth.shape) / 20) for each in (clear * 1.0, clear * (smooth - level))
    )
    return (level + total / (weight + 0.03)).astype(np.float32), clear


def _held_object(off: Array, clear: Array, field: Array, cell: float) -> Array | None:
    """Return the largest object in the field, unless it is thinner than a spheroid or lies mostly along the edge."""
    least = max(STANDS_OUT * float(off[clear].std()), 0.1 * float(np.abs(off[field]).max()))
    marked = filled(grown(field & (np.abs(off) > least), cell)) & field
    depth = depth_in(marked)
    if depth.max() < max(1.5 * cell, 3):
        return None
    held = largest(marked & grown(depth > depth.max() / 2, depth.max() + 2))
    outline = grown(held, 2) & ~held
    return held if field[outline].mean() > 0.7 else None


def _is_well(off: Array, field: Array, held: Array, polarity: str) -> tuple[bool, tuple[str, ...]]:
    """Tell a well with a spheroid in it from a large spheroid with a centre of another shade."""
    if field.mean() > 0.97:
        return True, ()
    beyond = ~grown(field, 10)
    outside, inside = float(np.median(off[beyond if beyond.any() else ~field])), float(np.median(off[held]))
    if abs(outside) < abs(inside) / 4:  # The wall is a line, with the same light on both sides.
        return True, ()
    is_cut = border_of(field).mean() > 0.1
    radius, own = (np.sqrt(each.sum() / np.pi) for each in (field, held & (np.abs(off) > abs(inside) / 2)))
    is_wide, is_small = 2 * radius > CLEAR_WELL * min(field.shape), own < DARK_CENTRE * radius
    if outside > 0 or inside > 0:
        is_well = is_cut or (inside > 0 and outside < 0 and field.sum() > 4 * held.sum())
        return is_well, ((GREY_DOUBT,) if is_wide and is_small and not is_well else ())
    if polarity != "auto":
        return polarity == "dark", ()
    offset = np.linalg.norm(np.subtract(ndimage.center_of_mass(field), ndimage.center_of_mass(held)))
    if offset >= 0.1 * radius:
        return True, ()
    # A dead centre is large, and as dark as the surroundings. A well is wide.
    signs_of_well = int(is_wide) + int(is_small) + int(inside > AS_DARK * outside)
    is_well = signs_of_well >= 2
    doubt = WELL_DOUBT.format(
        *(("a well", "the spheroid", "bright") if is_well else ("the spheroid", "a well", "dark"))
    )
    return is_well, ((doubt,) if signs_of_well in (1, 2) and not (is_well and is_cut) else ())
