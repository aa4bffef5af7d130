"""Turn a micrograph into a signal: its lighting and lettering taken off, smoothed, and with the cells positive."""

import attrs
import numpy as np
from scipy import ndimage

from stromata.lab.segmenting.background import Background
from stromata.lab.segmenting.contrast import Edge, find_edge, within_halo
from stromata.lab.segmenting.markings import INK_BLUR, lettering
from stromata.lab.segmenting.pieces import filled, flattened, grown, through
from stromata.support.arrays import Array
from stromata.support.errors import InputError

# In cells: the blurs that are tried in turn, and the one that evens out a texture.
BLURS, TEXTURE_BLUR = (0.1, 0.2, 0.4), 0.35
# In standard deviations of the noise: the least height of an edge, and of one that is beyond doubt.
LEAST_EDGE, CLEAR_EDGE = 3.0, 6.0
MOST_SPREAD = 0.15
# In phase contrast, at least this share of what the halo holds is darker than the background.
LEAST_DARK = 0.12
NO_EDGE = "the spheroid has no clear edge, so its size depends on the threshold; set one, or try another channel"
HALO_ONLY = "a thin bright ring was taken for a halo around the spheroid; if it is its rim, set the polarity to bright"


@attrs.frozen(eq=False)
class Signal:
    """`values` is the image less its background, times `sign`. `halo_body` is what a halo holds, if there is one."""

    values: Array
    sign: int
    edge: Edge
    doubts: tuple[str, ...]
    halo_body: Array | None = None


def signal_of(values: Array, cell: Array, background: Background, polarity: str) -> Signal:
    off = values - through(background.level, values)
    if off.ndim == 3:  # Deeper planes are darker.
        off -= np.median(off[background.clear], axis=0)
    off = _without_hot_pixels(off, cell) * through(background.field & ~_inked(flattened(off), background, cell[0]), off)
    for blur in BLURS:
        smooth = ndimage.gaussian_filter(off, blur * cell)
        edges = {sign: _edge(sign * smooth, cell, background) for sign in ((1,) if polarity == "bright" else (1, -1))}
        found = {sign: edge for sign, edge in edges.items() if edge}
        main = max(found, key=lambda sign: found[sign].height * found[sign].radius ** 3, default=0)
        if main and found[main].height > 2 * CLEAR_EDGE * found[main].noise:
            break
    if 1 in found and polarity != "bright" and (haloed := _haloed(smooth, cell, background, found[1], found[main])):
        return haloed
    sign = -1 if polarity == "dark" else main
    if sign not in found:
        raise InputError("nothing stands out from the noise; check the channel, the polarity and the pixel size")
    signal, edge = sign * smooth, found[sign]
    if polarity == "auto" and -sign in found and _are_one_texture(edge, found[-sign]):
        roughness = ndimage.gaussian_filter(np.abs(ndimage.gaussian_filter(off, BLURS[0] * cell)), TEXTURE_BLUR * cell)
        roughness -= np.median(roughness[background.clear])
        if rough_edge := _edge(roughness, cell, background):
            signal, edge = roughness, rough_edge
    is_vague = edge.spread > MOST_SPREAD or edge.height < CLEAR_EDGE * edge.noise
    return Signal(signal, sign, edge, (NO_EDGE,) if is_vague else ())


def _edge(signal: Array, cell: Array, background: Background) -> Edge | None:
    """In a stack, the edge is found in the fullest plane."""
    plane = signal if signal.ndim == 2 else signal[..., signal.clip(0).sum(axis=(0, 1)).argmax()]
    edge = find_edge(plane, cell[:2].mean(), float(plane[background.clear].std()))
    return edge if edge and edge.height > LEAST_EDGE * edge.noise else None


def _haloed(smooth: Array, cell: Array, background: Background, bright: Edge, main: Edge) -> Signal | None:
    """In phase contrast the spheroid ends where a bright halo begins. A stained rim lies on black instead."""
    if smooth.ndim == 3 or bright.height < main.height / 3 or bright.radius < 0.6 * main.radius:
        return None
    is_lit = np.median(background.level) > 0.7 * bright.height
    least = max(2 * bright.noise, bright.height / 10)
    if not (is_lit or smooth.min() < -2 * least) or (body := within_halo(smooth, cell, bright)) is None:
        return None
    is_dark = bool(np.mean(smooth[body] < -least) > LEAST_DARK)
    edge = attrs.evolve(bright, inner_level=None)
    doubts = (() if is_dark else (HALO_ONLY,)) + ((NO_EDGE,) if edge.height < CLEAR_EDGE * edge.noise else ())
    return Signal(-smooth, -1, edge, doubts, body) if is_dark or is_lit else None


def _are_one_texture(one: Edge, other: Edge) -> bool:
    """Whether bright and dark patches make up the same body."""
    is_same_place = np.linalg.norm(one.centre - other.centre) + abs(one.radius - other.radius) < 0.3 * one.radius
    return bool(is_same_place and 0.4 < one.height / other.height < 2.5 and one.coverage < 0.6)


def _without_hot_pixels(off: Array, cell: Array) -> Array:
    around = np.ones((3,) * off.ndim, bool)
    around[(1,) * off.ndim] = False
    if cell.max() < 3:  # A cell may be one pixel.
        return off
    highest = ndimage.maximum_filter(off, footprint=around)
    return np.where(off > 3 * np.maximum(highest, 2 * np.median(np.abs(off))), highest, off)


def _inked(off: Array, background: Background, cell: float) -> Array:
    """Return where bright or dark lettering covers a 2D image. It is sharp, so it is sought before any smoothing."""
    least = max(3.5 * float(off[background.clear].std()), 0.1 * float(np.abs(off[background.field]).max()))
    ink = np.zeros(off.shape, bool)
    for signal in (off, -off):
        ink |= filled(lettering(signal > np.maximum(ndimage.maximum_filter(signal, 7) / 2, least), cell))
    return grown(ink, INK_BLUR)
