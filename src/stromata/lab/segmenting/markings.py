"""Find what a camera or a program drew on a 2D image: frames, edge lines, scale bars and captions."""

import numpy as np
from scipy import ndimage

from stromata.lab.segmenting.pieces import filled, flattened, pieces_of
from stromata.support.arrays import Array

# As shares of the image's side: how far in a frame may reach, a scale bar may lie, and a caption may run.
FRAME_REACH, MARGIN, CORNER = 0.15, 0.25, 0.4
# A frame's edge is a step along this share of a side, of at least this share of the image's range.
STRAIGHT_SHARE, LEAST_STEP = 0.7, 0.03
# In pixels: how far the blur or JPEG ripples of a frame reach, and how wide they make a line of ink.
FRAME_BLUR, INK_BLUR = 6, 8
# A bar's label lies within this share of the image's shorter side from it, or within so many pixels.
LABEL_REACH, LABEL_PIXELS = 0.06, 24
LEAST_BAR_ASPECT, LEAST_BAR_CELLS, LEAST_LETTER_PIXELS = 3.0, 2.0, 6
# A letter's width over its height, the share of its box that it inks, and the share of its surroundings that others do.
LETTER_ASPECT, MOST_INK, MOST_CLUTTER = 0.7, 0.7, 0.025


def inside_frame(values: Array) -> tuple[slice, slice]:
    """Return what is left without straight lines and margins along the sides, unless that is nothing."""
    least = LEAST_STEP * (float(values.max()) - float(values.min()))
    top, bottom, left, right = (_frame_width(side, least) for side in (values, values[::-1], values.T, values.T[::-1]))
    inside = slice(top, len(values) - bottom), slice(left, values.shape[1] - right)
    return inside if values[inside].size and values[inside].min() < values[inside].max() else (slice(None), slice(None))


def _frame_width(rows: Array, least: float) -> int:
    rows = rows[: int(FRAME_REACH * len(rows)) + 2].astype(np.float32)
    steps = rows[1:] - rows[:-1]
    least = max(least, 1.5 * float(np.median(np.abs(np.diff(rows[-1])))))  # Above the noise.
    straight = np.maximum((steps > least).mean(axis=1), (steps < -least).mean(axis=1)) >= STRAIGHT_SHARE
    return int(np.flatnonzero(straight)[-1]) + 1 + FRAME_BLUR if straight.any() else 0


def white_lettering(values: Array, cell: float) -> Array:
    """Return the lettering that has an image's highest value, with its soft edges."""
    usual, white = float(np.median(values)), float(values.max())
    pure, soft = (flattened(values >= usual + share * (white - usual)) > 0 for share in (0.9, 0.4))
    if not (ink := lettering(pure, cell)).any():
        return ink
    return ink | lettering(soft, cell)


def lettering(mask: Array, cell: float) -> Array:
    """Return the pieces that are scale bars, the text beside those, and captions. All lie near a side."""
    mask = mask.T[::-1]  # From x and y to the rows of a page.
    labels, count = pieces_of(mask)
    found = np.zeros(count + 1, bool)
    windows = ndimage.find_objects(labels)
    boxes = np.array([[[part.start, part.stop] for part in each] for each in windows]).reshape(count, 2, 2)
    lows, highs, shape = boxes[..., 0], boxes[..., 1], np.array(mask.shape)
    sizes = highs - lows
    outer = np.flatnonzero(((highs <= MARGIN * shape) | (lows >= (1 - MARGIN) * shape)).any(axis=1))
    areas = np.bincount(labels.ravel())[1:]
    is_stroke = areas < MOST_INK * sizes.prod(axis=1)
    corner = ((highs <= CORNER * shape) | (lows >= (1 - CORNER) * shape)).all(axis=1)
    letters = _in_line(outer[(corner & is_stroke & (sizes[:, 0] >= LEAST_LETTER_PIXELS))[outer]], lows, highs, 3)
    for index in outer[sizes[outer].max(axis=1) >= max(LEAST_BAR_CELLS * cell, 2 * LEAST_LETTER_PIXELS)]:
        if _is_bar(labels[windows[index]] == index + 1):
            # Small or cramped letters are not told by their shapes.
            found[1:] |= _within(index, max(LABEL_REACH * shape.min(), LABEL_PIXELS) * np.array([1, 2]), lows, highs)
            near = _within(index, max(sizes[index].max() / 2, shape.min() / 8), lows, highs)
            letters = np.union1d(letters, _in_line(np.flatnonzero(near), lows, highs, 2))
    # Nuclei line up by chance too, but have more of their kind above or below them.
    others = mask & ~found[labels] & ~np.isin(labels, 1 + letters)
    for index in letters:
        low, high = np.maximum(lows[index] - 2 * sizes[index, 0], 0), highs[index] + 2 * sizes[index, 0]
        above, below = slice(low[0], lows[index, 0]), slice(highs[index, 0], high[0])
        if sum(others[rows, low[1] : high[1]].sum() for rows in (above, below)) < MOST_CLUTTER * (high - low).prod():
            found[1:] |= _within(index, np.array([0.6, 2.5]) * sizes[index, 0], lows, highs)
    return found[labels][::-1].T


def _within(index: int, reach: Array | float, lows: Array, highs: Array) -> Array:
    """Tell which pieces lie wholly within reach of this one."""
    return ((lows >= lows[index] - reach) & (highs <= highs[index] + reach)).all(axis=1)


def _is_bar(piece: Array) -> bool:
    """A bar is a long rectangle, perhaps with ticks. A box with text in it is a rectangle with holes."""
    piece = piece if piece.shape[1] >= piece.shape[0] else piece.T
    solid = filled(piece)
    if solid.mean() > 0.95 and piece.mean() < 0.9:
        return True
    covered = piece.mean(axis=1)
    is_full = covered >= 0.92
    blurred_rows = np.count_nonzero(~is_full & (covered > 0.3))
    is_long = piece.shape[1] >= LEAST_BAR_ASPECT * max(is_full.sum() + blurred_rows, piece.shape[0] / 2)
    return bool(is_long and is_full.any() and blurred_rows <= min(is_full.sum() / 3, 2))


def _in_line(chosen: Array, lows: Array, highs: Array, least: int) -> Array:
    """Return those of the chosen pieces that stand close together on one baseline, as letters do."""
    chosen = chosen[:500]
    (top, left), (bottom, right) = lows[chosen].T, highs[chosen].T
    height = bottom - top
    gaps = np.maximum(left[:, None] - right, left - right[:, None])
    beside = (np.abs(bottom[:, None] - bottom) <= 1) & (gaps <= 1.5 * np.maximum(height[:, None], height))
    letters = np.maximum(np.rint((right - left) / height / LETTER_ASPECT), 1)  # Neighbours often touch.
    return chosen[beside[(beside.sum(axis=1) > 1) & (beside @ letters >= least)].any(axis=0)]
