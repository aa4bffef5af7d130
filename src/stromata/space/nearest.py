"""The nearest of a few target sites to each of many sites, exactly.

Sites are numbered along a Hilbert curve, so a run of them lies in a small box. A tree of such boxes is
walked from the top, and each box drops the targets that cannot be nearest to any point in it: the filtering
of Kanungo and others (IEEE TPAMI 24, 881). A leaf is left with a handful to try.
"""

import math
from typing import Any

import numpy as np

from stromata.support.arrays import Array
from stromata.support.compiling import compiled, compiled_in_place
from stromata.support.threads import parallel_map, spans

LEAF_SITES = 16
BRANCHES = 4
SITES_PER_TASK = 1 << 16
# Keeps a target that only rounding would drop.
MARGIN = 1 + 1e-9


def nearest_target(positions: Array, sites: Array, targets: Array) -> tuple[Array, Array]:
    """Return each site's nearest target and its distance. A tie goes to the target listed first."""
    nearest, distance = np.empty(len(sites), np.int64), np.empty(len(sites))
    if len(sites) <= SITES_PER_TASK:
        _search(positions, sites, targets, nearest, distance)
    else:
        parallel_map(
            lambda part: _search(positions, sites[part], targets, nearest[part], distance[part]),
            [slice(*span) for span in spans(len(sites), SITES_PER_TASK)],
        )
    return nearest, distance


@compiled
def _coordinates(positions: Array, sites: Array, room: int) -> Array:
    """Return x, y and z as rows, with z = 0 in 2D, and `room` columns."""
    points = np.empty((3, room))
    for index in range(len(sites)):
        site = sites[index]
        points[0, index], points[1, index] = positions[site, 0], positions[site, 1]
        points[2, index] = positions[site, 2] if positions.shape[1] == 3 else 0.0
    return points


@compiled
def _bounding_boxes(points: Array, levels: int) -> Array:
    """Return [level, node, axis, low or high]. A node of level k has LEAF_SITES * BRANCHES**k points."""
    count = points.shape[1]
    nodes = (count + LEAF_SITES - 1) // LEAF_SITES
    boxes = np.empty((levels, nodes, 3, 2))
    for node in range(nodes):
        for axis in range(3):
            low, high = math.inf, -math.inf
            for point in range(node * LEAF_SITES, min((node + 1) * LEAF_SITES, count)):
                low, high = min(low, points[axis, point]), max(high, points[axis, point])
            boxes[0, node, axis, 0], boxes[0, node, axis, 1] = low, high
    for level in range(1, levels):
        children, nodes = nodes, (nodes + BRANCHES - 1) // BRANCHES
        for node in range(nodes):
            for axis in range(3):
                low, high = math.inf, -math.inf
                for child in range(node * BRANCHES, min((node + 1) * BRANCHES, children)):
                    low, high = (
                        min(low, boxes[level - 1, child, axis, 0]),
                        max(high, boxes[level - 1, child, axis, 1]),
                    )
                boxes[level, node, axis, 0], boxes[level, node, axis, 1] = low, high
    return boxes


@compiled_in_place
def _filter(box: Array, stack: Array, names: Array, start: int, stop: int) -> int:
    """Append to the stack those of its targets `start:stop` that may be nearest in the box. Return its end."""
    x, y, z = (box[0, 0] + box[0, 1]) / 2, (box[1, 0] + box[1, 1]) / 2, (box[2, 0] + box[2, 1]) / 2
    width, depth, height = box[0, 1] - box[0, 0], box[1, 1] - box[1, 0], box[2, 1] - box[2, 0]
    best: Any = np.uint64(start)
    least = math.inf
    for slot in range(np.uint64(start), np.uint64(stop)):
        squared = (stack[0, slot] - x) ** 2 + (stack[1, slot] - y) ** 2 + (stack[2, slot] - z) ** 2
        best, least = (slot if squared < least else best), min(squared, least)
    best_x, best_y, best_z = stack[0, best], stack[1, best], stack[2, best]
    end = np.uint64(stop)
    for slot in range(np.uint64(start), np.uint64(stop)):
        target_x, target_y, target_z = stack[0, slot], stack[1, slot], stack[2, slot]
        squared = (target_x - x) ** 2 + (target_y - y) ** 2 + (target_z - z) ** 2
        gain = width * abs(target_x - best_x) + depth * abs(target_y - best_y) + height * abs(target_z - best_z)
        stack[0, end], stack[1, end], stack[2, end], names[end] = target_x, target_y, target_z, names[slot]
        end += np.uint64(squared <= (least + gain) * MARGIN)
    return int(np.int64(end))


@compiled
def _search(positions: Array, sites: Array, targets: Array, nearest: Array, distance: Array) -> None:
    count, levels, covered = len(sites), 1, LEAF_SITES
    while covered < count:
        levels, covered = levels + 1, covered * BRANCHES
    points = _coordinates(positions, sites, count)
    boxes = _bounding_boxes(points, levels)
    stack = _coordinates(positions, targets, (levels + 1) * len(targets) + 1)
    names = np.empty(stack.shape[1], np.int64)
    for slot in range(len(targets)):
        names[slot] = targets[slot]
    # The targets left at level k are ends[k + 1]:ends[k].
    ends = np.zeros(levels + 2, np.int64)
    ends[levels] = len(targets)
    for leaf in range((count + LEAF_SITES - 1) // LEAF_SITES):
        level, node = 0, leaf
        while level < levels - 1 and node % BRANCHES == 0:
            level, node = level + 1, node // BRANCHES
        while level >= 0:
            ends[level] = _filter(boxes[level, node], stack, names, ends[level + 2], ends[level + 1])
            level, node = level - 1, node * BRANCHES
        first, last = np.uint64(leaf * LEAF_SITES), np.uint64(min((leaf + 1) * LEAF_SITES, count))
        for point in range(first, last):
            distance[point] = math.inf
        for slot in range(ends[1], ends[0]):
            x, y, z, name = stack[0, slot], stack[1, slot], stack[2, slot], names[slot]
            for point in range(first, last):
                squared = (points[0, point] - x) ** 2 + (points[1, point] - y) ** 2 + (points[2, point] - z) ** 2
                nearest[point] = name if squared < distance[point] else nearest[point]
                distance[point] = min(squared, distance[point])
    for point in range(count):
        distance[point] = math.sqrt(distance[point])
