"""Operations on masks. A `cell` may have a value for each axis, where pixels are not square."""

import numpy as np
from scipy import ndimage

from stromata.support.arrays import Array

# In cells: anything narrower is noise.
SPECK_CELLS = 0.4


def pieces_of(mask: Array) -> tuple[Array, int]:
    """Number the pieces from 1. Pixels that share a corner are joined."""
    return ndimage.label(mask, np.ones((3,) * mask.ndim))


def largest(mask: Array) -> Array:
    labels, count = pieces_of(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def touching(mask: Array, other: Array) -> Array:
    """Return the pieces of `mask` that overlap `other`."""
    labels, count = pieces_of(mask)
    chosen = np.zeros(count + 1, bool)
    chosen[labels[mask & other]] = True
    return chosen[labels]


def filled(mask: Array) -> Array:
    """Fill the holes. This is several times as fast as `binary_fill_holes`."""
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return (labels != 1)[(slice(1, -1),) * mask.ndim]


def border_of(array: Array) -> Array:
    """In a stack, the first and last plane are left out: a spheroid often fills them."""
    return np.concatenate([array.take([0, -1], axis).ravel() for axis in (0, 1)])


def interior(shape: tuple[int, ...]) -> Array:
    """Return all but the outermost pixels."""
    return np.pad(np.ones(np.subtract(shape, 2), bool), 1)


def flattened(values: Array) -> Array:
    """Return a stack's mean plane."""
    return values if values.ndim == 2 else values.mean(axis=2, dtype=np.float32)


def through(flat: Array, values: Array) -> Array:
    """Repeat a 2D array in each plane of `values`."""
    return np.broadcast_to(flat if values.ndim == 2 else flat[..., None], values.shape)


def ball_size(width: Array | float, dimensions: int) -> float:
    return float(np.broadcast_to(width, dimensions).prod()) * np.pi / (4 if dimensions == 2 else 6)


def without_specks(mask: Array, cell: Array | float, *, corners_join: bool = True) -> Array:
    labels, _ = pieces_of(mask) if corners_join else ndimage.label(mask)
    return mask & (np.bincount(labels.ravel()) >= ball_size(SPECK_CELLS * cell, mask.ndim))[labels]


def distance_to(mask: Array, cell: Array | float = 1.0) -> Array:
    """In cells."""
    return ndimage.distance_transform_edt(~mask, 1 / cell)


def depth_in(mask: Array, cell: Array | float = 1.0) -> Array:
    """In cells."""
    return distance_to(~np.pad(mask, 1), cell)[(slice(1, -1),) * mask.ndim]


def window(width: Array | float, dimensions: int) -> tuple[int, ...]:
    """Return a filter's size: odd, so that it shifts nothing."""
    return tuple(2 * round(side / 2) + 1 for side in np.broadcast_to(width, dimensions))


def grown(mask: Array, width: Array | float) -> Array:
    """Grow by a box of this width."""
    return ndimage.maximum_filter(mask, window(width, mask.ndim))


def hull_of(mask: Array) -> Array:
    from skimage.morphology import convex_hull_image

    return convex_hull_image(mask)


def binned(values: Array, steps: Array | int) -> Array:
    """Average blocks of pixels. The last along an axis may be short."""
    for axis, step in enumerate(np.broadcast_to(steps, values.ndim)):
        if step > 1:
            starts = np.arange(0, values.shape[axis], step)
            counts = np.diff(starts, append=values.shape[axis]).astype(np.float32)
            values = np.add.reduceat(values, starts, axis, np.float32)
            values /= counts.reshape(-1, *[1] * (values.ndim - axis - 1))
    return values.astype(np.float32, copy=False)


def enlarged(values: Array, steps: Array | int, shape: tuple[int, ...]) -> Array:
    """Undo `binned`, by linear interpolation."""
    for axis, step in enumerate(np.broadcast_to(steps, values.ndim)):
        if step > 1:
            places = np.clip((np.arange(shape[axis]) + 0.5) / step - 0.5, 0, values.shape[axis] - 1)
            share = (places % 1).astype(np.float32).reshape(-1, *[1] * (values.ndim - axis - 1))
            below, above = (values.take(way(places).astype(int), axis) for way in (np.floor, np.ceil))
            values = below * (1 - share) + above * share
    return values
