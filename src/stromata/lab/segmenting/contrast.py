"""Find the level of a spheroid's edge, and cells that are too faint to reach it.

A `signal` is an image less its background, signed so that cells are positive.
"""

import attrs
import numpy as np
from scipy import ndimage

from stromata.lab.segmenting.cores import SOLID_SHARE, core_of
from stromata.lab.segmenting.pieces import (
    SPECK_CELLS,
    depth_in,
    distance_to,
    enlarged,
    filled,
    hull_of,
    largest,
    pieces_of,
    touching,
    window,
    without_specks,
)
from stromata.support.arrays import Array

# In cells: gaps that are bridged between nuclei, half the width of an edge, and the widest faint object.
BRIDGE_CELLS, EDGE_CELLS, FAINT_CELLS = 2.0, 0.6, 3.0
# The edge's level is found on a copy of about this many pixels a side.
COARSE_SIDE = 180
# Slopes are weighted by this power, which finds the steepest to a part of a pixel.
STEEPNESS_POWER = 6
# An outer edge counts if it has this share of the strongest one's height, and is this convex.
LEAST_OUTER_EDGE, LEAST_CONVEX = 0.12, 0.92
# A faint cell stands out by this many standard deviations of the noise, and this share of the spheroid's edge.
FAINT_NOISES, FAINT_SHARE = 5.5, 0.04
# Narrower than this, it is a ripple of JPEG compression.
LEAST_FAINT_PIXELS = 2.4
# In cells: the blur that brings a cell out of noise, and the widest halo.
FAINT_BLUR_CELLS, HALO_CELLS = 0.2, 3.0
# The spheroid ends this far up the halo's inner slope.
HALO_LEVEL = 0.7


@attrs.frozen(eq=False)
class Edge:
    """The outline of the main body. The signal rises by `height` there, and is at `level` half way up.

    `spread` is the share by which the radius changes as the level goes from 0.7 to 1.3 times that.
    `coverage` is the share of the body that is above the level, and `noise` the background's standard deviation.
    `inner_level` belongs to a much stronger edge further in, if there is one.
    """

    level: float
    height: float
    radius: float
    centre: Array
    spread: float
    coverage: float
    noise: float
    inner_level: float | None


def find_edge(signal: Array, cell: float, noise: float) -> Edge | None:
    """Lower a level over the main body of a 2D signal, and find where its radius grows least."""
    step = max(round(min(max(signal.shape) / COARSE_SIDE, cell / 1.5)), int(cell / 4), 1)
    coarse = ndimage.maximum_filter(signal, step)[::step, ::step]  # The maximum keeps a thin rim closed.
    body = _main_body(ndimage.grey_closing(coarse, window(BRIDGE_CELLS * cell / step, 2)), cell / step)
    levels = np.sort(body, axis=None)[::-1]
    radii = np.arange(0, np.sqrt(levels.size / np.pi), 0.5)
    profile = levels[(np.pi * radii**2).astype(int)]
    reach = max(EDGE_CELLS * cell / step, 1.5)
    within, beyond = np.interp(radii - reach, radii, profile), np.interp(radii + reach, radii, profile)
    heights, middles = within - beyond, (within + beyond) / 2
    peaks = np.flatnonzero(heights == ndimage.maximum_filter(heights, window(6 * reach, 1)))
    peaks = peaks[(middles[peaks] > 2 * noise) & (heights[peaks] > 0)]
    if not len(peaks):
        return None
    strongest = chosen = peaks[(heights * np.sqrt(radii))[peaks].argmax()]
    for peak in peaks[peaks > strongest]:
        inside = body > middles[peak]
        is_clear = heights[peak] > max(LEAST_OUTER_EDGE * heights[strongest], 4 * noise)
        if is_clear and inside.sum() > LEAST_CONVEX * hull_of(inside).sum():
            chosen = peak
    level, inside = float(middles[chosen]), body > middles[chosen]
    coverage = float(np.mean(signal[::step, ::step][inside] > level))
    if coverage > SOLID_SHARE:
        level = _steepest_level(signal, enlarged(inside, step, signal.shape) > 0.5, level, cell)
    wide, narrow = (np.sqrt(np.count_nonzero(body > share * level)) for share in (0.7, 1.3))
    return Edge(
        level,
        float(heights[chosen]),
        step * float(np.sqrt(inside.sum() / np.pi)),
        step * np.argwhere(inside).mean(axis=0),
        float((wide - narrow) / np.sqrt(inside.sum())),
        coverage,
        noise,
        float(middles[strongest]) if heights[chosen] < 0.4 * heights[strongest] else None,
    )


def _steepest_level(signal: Array, body: Array, level: float, cell: float) -> float:
    """A ball that glows throughout fades towards its outline. That lies at the steepest place, below half way up."""
    body = filled(touching(signal > level, body))
    distance = np.where(body, 0.5 - depth_in(body), distance_to(body) - 0.5)
    is_near = (distance > -2) & (distance < EDGE_CELLS * cell + 2)
    rings = (distance[is_near] + 2).astype(int)
    profile = np.bincount(rings, signal[is_near]) / np.maximum(np.bincount(rings), 1)
    falls = np.maximum(-np.diff(profile), 0) ** STEEPNESS_POWER
    return min(level, float(np.average(profile[1:] + profile[:-1], weights=falls)) / 2) if falls.any() else level


def _main_body(signal: Array, cell: float) -> Array:
    """Return the signal with its hollows filled, and no hill but the most massive that is wider than a cell."""
    from skimage.morphology import reconstruction

    signal = reconstruction(np.pad(np.full(signal.shape, signal.max()), 1), np.pad(signal.clip(0), 1), "erosion")[
        1:-1, 1:-1
    ]
    wide = ndimage.grey_opening(signal, window(2 * cell, 2))
    wide = wide if wide.max() > signal.max() / 10 else signal
    wide = (wide - np.median(wide[wide <= wide.mean()])).clip(0)
    labels, _ = pieces_of(wide >= wide.max() / 6)
    main = labels == 1 + np.bincount(labels.ravel(), wide.ravel())[1:].argmax()
    top = largest(main & (wide >= np.percentile(wide[main], 75)))
    return reconstruction(np.where(top, signal, 0), signal)


def faint_cells(signal: Array, cell: Array, edge: Edge, clear: Array) -> Array:
    """Return the small objects that stand out from their own surroundings, each cut at half its height."""
    found = np.zeros(signal.shape, bool)
    for blur in (0, FAINT_BLUR_CELLS):
        smooth = ndimage.gaussian_filter(signal, blur * cell).clip(0)
        rise = ndimage.white_tophat(smooth, window(FAINT_CELLS * cell, signal.ndim))
        least = max(FAINT_NOISES * float(np.percentile(rise[clear], 97.7)) / 2, FAINT_SHARE * edge.height)
        # Beside something brighter, the blur of its edge is no cell.
        highest = ndimage.maximum_filter(smooth, window(cell, signal.ndim)) - (smooth - rise)
        objects = touching(2 * rise > np.maximum(least, highest), rise > least)
        found |= without_specks(objects, np.maximum(cell, LEAST_FAINT_PIXELS / SPECK_CELLS))
        if least < 2 * FAINT_SHARE * edge.height:
            break
    return found


def within_halo(signal: Array, cell: Array, edge: Edge) -> Array | None:
    """Return what a thin bright ring holds, if the edge belongs to one."""
    ring = signal > edge.level
    (box,) = ndimage.find_objects(ring.view(np.uint8)) or [None]
    if box is None:
        return None
    depth = np.zeros(signal.shape, np.float32)
    depth[box] = depth_in(core_of(ring[box], cell, None))
    rings = np.rint(depth).astype(int).ravel()
    profile = np.bincount(rings, signal.ravel()) / np.maximum(np.bincount(rings), 1)
    profile = profile[1 : int(min(HALO_CELLS * cell.mean(), depth.max() / 2)) + 3]
    crest = profile.argmax()
    floor = profile[crest:].min()
    if profile[crest] < edge.level or floor > profile[crest] / 3:
        return None
    falling = np.minimum.accumulate(profile[crest:])
    level = floor + HALO_LEVEL * (profile[crest] - floor)
    inside = depth > 1 + crest + np.interp(-level, -falling, np.arange(len(falling)))
    return inside if inside.any() else None
