"""Find the primary tumor's holes, its outline and the tips of its branches. The cost follows the pattern's size."""

import numpy as np

from stromata.space.tessellation import Faces
from stromata.support.arrays import Array
from stromata.support.compiling import compiled, compiled_in_place

# What a site is to the pattern.
NOTHING, BRANCH, MASS, PRIMARY = range(4)


@compiled_in_place
def squared_distance(positions: Array, site: int, point: Array) -> float:
    squared = (positions[site, 0] - point[0]) ** 2 + (positions[site, 1] - point[1]) ** 2
    return squared + (positions[site, 2] - point[2]) ** 2 if len(point) == 3 else squared


@compiled
def surface_sites(faces: Faces, sites: Array, roles: Array, least_role: int) -> Array:
    """Return those of the sites that touch a wall, or a site with a role below `least_role`."""
    exposed, found = np.empty(len(sites), np.int64), 0
    for site in sites:
        lowest = PRIMARY
        for entry in range(np.uint64(faces.starts[site]), np.uint64(faces.stops[site])):
            lowest = min(lowest, roles[np.uint32(faces.neighbours[entry])])
        exposed[found] = site
        found += (lowest < least_role) | (faces.wall_areas[site] > 0)
    return exposed[:found]


def fill_holes(faces: Faces, surface: Array, roles: Array, centre: Array, seen: Array) -> Array:
    """Mark as PRIMARY, and return, the sites from which no path leads to a wall or past the primary's reach."""
    queue = np.empty(len(roles) + 1, np.int64)
    return queue[: _fill_holes(faces, surface, roles, centre, seen, queue)].copy()


@compiled_in_place
def _fill_holes(faces: Faces, surface: Array, roles: Array, centre: Array, seen: Array, queue: Array) -> int:
    """Leave them at the start of the queue, and return their number."""
    reach, holes = 0.0, 0
    for site in surface:
        reach = max(reach, squared_distance(faces.positions, site, centre))
    for site in surface:
        for entry in range(np.uint64(faces.starts[site]), np.uint64(faces.stops[site])):
            first = np.uint32(faces.neighbours[entry])
            if (roles[first] == PRIMARY) | seen[first]:
                continue
            queue[holes], seen[first], visited, end, leaks = first, True, holes, holes + 1, False
            while visited < end:
                here = queue[visited]
                visited += 1
                is_beyond = squared_distance(faces.positions, here, centre) > reach
                leaks |= is_beyond or faces.wall_areas[here] > 0
                end = end if is_beyond else _queue_gaps(faces, here, roles, seen, queue, end)
            for here in queue[holes:end]:  # Another gap may leak to the same site.
                seen[here] = squared_distance(faces.positions, here, centre) <= reach
            holes = holes if leaks else end
    for site in queue[:holes]:
        roles[site] = PRIMARY
    return holes


@compiled_in_place
def _queue_gaps(faces: Faces, site: int, roles: Array, seen: Array, queue: Array, end: int) -> int:
    """Add its new neighbours, and return the queue's end. There is no branch, as it would often be guessed wrong."""
    for entry in range(np.uint64(faces.starts[site]), np.uint64(faces.stops[site])):
        queue[np.uint64(end)] = neighbour = np.uint32(faces.neighbours[entry])
        is_gap = roles[neighbour] != PRIMARY
        end += is_gap & ~seen[neighbour]
        seen[neighbour] |= is_gap
    return end


@compiled
def outline(faces: Faces, surface: Array, roles: Array, least_role: int, centre: Array) -> tuple[Array, Array]:
    """Return the area of each face towards a role below `least_role`, and its distance from the centre.

    A face between sites is placed midway between them; one on a wall, at its site.
    """
    room = len(surface)
    for site in surface:
        room += faces.stops[site] - faces.starts[site]
    areas, distances, found = np.empty(room), np.empty(room), 0
    for site in surface:
        if faces.wall_areas[site] > 0:
            areas[found], distances[found] = (faces.wall_areas[site], squared_distance(faces.positions, site, centre))
            found += 1
        for entry in range(faces.starts[site], faces.stops[site]):
            neighbour = faces.neighbours[entry]
            if roles[neighbour] < least_role and faces.areas[entry] > 0:
                areas[found], distances[found] = faces.areas[entry], 0.0
                for axis in range(len(centre)):
                    middle = (faces.positions[site, axis] + faces.positions[neighbour, axis]) / 2
                    distances[found] += (middle - centre[axis]) ** 2
                found += 1
    for face in range(found):
        distances[face] = np.sqrt(distances[face])
    return areas[:found], distances[:found]


def branch_tips(faces: Faces, sites: Array, reach: Array, least_length: float, rank: Array) -> Array:
    """Return the furthest site of each branch. `sites` are sorted by their `reach`, the furthest first.

    Going inwards, branches are followed until they meet. The shorter of two is a branch of its own only if it
    has run for more than `least_length` by then: a bump on a branch's side is no tip.
    `rank` starts as zeros, and gets 1 + each site's index in `sites` once that is passed.
    """
    is_tip = np.empty(len(sites), np.bool_)
    _join_branches(faces, sites, reach, least_length, rank, np.empty(len(sites), np.int64), is_tip)
    return sites[is_tip]


@compiled_in_place
def _join_branches(
    faces: Faces, sites: Array, reach: Array, least_length: float, rank: Array, leader: Array, is_tip: Array
) -> None:
    for index, site in enumerate(sites):
        rank[site], leader[index], is_tip[index] = index + 1, index, True
        for neighbour in faces.neighbours[faces.starts[site] : faces.stops[site]]:
            if rank[neighbour]:
                own, other = _leader_of(leader, index), _leader_of(leader, rank[neighbour] - 1)
                if own != other:
                    shorter = max(own, other)
                    leader[shorter] = min(own, other)
                    is_tip[shorter] = reach[shorter] - reach[index] > least_length


@compiled_in_place
def _leader_of(leader: Array, index: int) -> int:
    while leader[index] != index:
        leader[index] = leader[leader[index]]
        index = leader[index]
    return index
