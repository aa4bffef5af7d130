"""Order points along a Hilbert curve, so that sites close in number are close in space."""

import math

import numpy as np

from stromata.space.bins import Axes
from stromata.support.arrays import Array
from stromata.support.compiling import compiled_in_place
from stromata.support.threads import parallel_map, spans

INDEX_BITS = 31
INDEX_MASK = (1 << INDEX_BITS) - 1
POINTS_PER_TASK = 1 << 15


def in_hilbert_order(points: Array, box: Array, spacing: float) -> Array:
    """Return the points sorted. Ties keep their given order, and a point given twice is a ValueError."""
    width = float((box[1] - box[0]).max())
    bits = min(max(math.ceil(math.log2(width / spacing)), 1), 32 // points.shape[1])
    keys, axes = np.arange(len(points), dtype=np.int64), tuple(range(points.shape[1]))
    parts, ordered = [slice(*span) for span in spans(len(points), POINTS_PER_TASK)], np.empty_like(points)
    parallel_map(lambda part: _write_keys(points[part], axes, box[0].copy(), width, bits, keys[part]), parts)
    keys.sort()
    # In its default mode, `take` writes to a copy first.
    parallel_map(lambda part: points.take(keys[part] & INDEX_MASK, 0, ordered[part], mode="clip"), parts)
    if _has_twins(ordered, keys):
        raise ValueError("sites() gave the same point twice")
    return ordered


@compiled_in_place
def _has_twins(points: Array, keys: Array) -> bool:
    for index in range(1, len(keys)):
        other = index - 1
        while other >= 0 and keys[other] >> INDEX_BITS == keys[index] >> INDEX_BITS:
            same = True
            for axis in range(points.shape[1]):
                same &= points[index, axis] == points[other, axis]
            if same:
                return True
            other -= 1
    return False


@compiled_in_place
def _write_keys(points: Array, axes: Axes, low: Array, width: float, bits: int, keys: Array) -> None:
    """Skilling's transform (AIP Conf. Proc. 707, 381), without branches. It adds to what `keys` holds."""
    last = (1 << bits) - 1
    for point in range(len(points)):
        x = min(int((points[point, 0] - low[0]) / width * (1 << bits)), last)
        y = min(int((points[point, 1] - low[1]) / width * (1 << bits)), last)
        z = min(int((points[point, 2] - low[2]) / width * (1 << bits)), last) if len(axes) == 3 else 0
        key = parity = 0
        for bit in range(bits - 1, -1, -1):
            x, _, parity = _turn(x, x, bit, parity)
            key = (key << 1) | parity
            x, y, parity = _turn(x, y, bit, parity)
            key = (key << 1) | parity
            if len(axes) == 3:
                x, z, parity = _turn(x, z, bit, parity)
                key = (key << 1) | parity
        keys[point] += key << INDEX_BITS


@compiled_in_place
def _turn(first: int, other: int, bit: int, parity: int) -> tuple[int, int, int]:
    """If the other's bit is set, invert the first's finer bits; else exchange them with the other's."""
    finer, is_set = (1 << bit) - 1, (other >> bit) & 1
    swapped = (first ^ other) & finer & (is_set - 1)
    return first ^ (swapped | (finer & -is_set)), other ^ swapped, parity ^ is_set
