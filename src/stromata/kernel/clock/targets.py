"""Find the sites that an event would change. Nothing is changed yet."""

import numpy as np

from stromata.kernel.clock.layout import NONE, Tissue, normal, uniform
from stromata.kernel.clock.rates import NOW, checked_value, weigh_neighbours
from stromata.kernel.occupancy import EMPTY
from stromata.space.shoving import climb_once, next_on_ray, trace_chain
from stromata.support.bundles import at_address
from stromata.support.compiling import compiled_callee, compiled_in_place, signed

NO_ROOM = -2
# Random tries for a free gate, before all of them are looked at.
GATE_TRIES = 32


@compiled_in_place
def _is_open(tissue: Tissue, index: int, site: np.uint32) -> bool:
    return tissue.enters[index, tissue.codes[site]] & tissue.inside[site]


@compiled_in_place
def open_neighbour(tissue: Tissue, index: int, site: int) -> int:
    """Pick a neighbour that the rule can enter. Return NO_ROOM if there is none, and NONE if all are barred."""
    rule, first, found = tissue.rules[index], tissue.starts[site], 0
    for entry in range(first, tissue.stops[site]):
        neighbour = np.uint32(tissue.neighbours[np.uint64(entry)])
        tissue.path[np.uint64(found)] = neighbour
        found += _is_open(tissue, index, neighbour)
    if not found:
        return NO_ROOM
    if rule.into == NONE and not rule.biases and rule.first_pull == rule.last_pull:
        return tissue.path[np.uint64(uniform(tissue) * found)]
    return _weighted_open_neighbour(tissue, index, site)


@compiled_callee
def _weighted_open_neighbour(tissue: Tissue, index: int, site: int) -> int:
    weigh_neighbours(tissue, index, site, NOW)
    for entry in range(tissue.starts[site], tissue.stops[site]):
        if not admits(tissue, index, signed(tissue.neighbours[entry])):
            tissue.weights[entry - tissue.starts[site]] = 0.0
    return _by_weight(tissue, site)


@compiled_callee
def diffusion_step(tissue: Tissue, index: int, site: int) -> int:
    """Pick among all neighbours, by the `weights` that gave the rate. A jump that is blocked or barred is lost."""
    target = _by_weight(tissue, site)
    return target if target != NONE and admits(tissue, index, target) else NONE


@compiled_in_place
def admits(tissue: Tissue, index: int, site: int) -> bool:
    into = tissue.rules[index].into
    return _is_open(tissue, index, np.uint32(site)) and (into == NONE or checked_value(tissue, into, site) != 0)


@compiled_in_place
def _by_weight(tissue: Tissue, site: int) -> int:
    first, count, total, choice = tissue.starts[site], tissue.stops[site] - tissue.starts[site], 0.0, NONE
    for option in range(count):
        total += tissue.weights[option]
    left = uniform(tissue) * total
    for option in range(count):
        if left >= 0 and tissue.weights[option] > 0:
            choice, left = signed(tissue.neighbours[first + option]), left - tissue.weights[option]
    return choice


@compiled_callee
def free_gate(tissue: Tissue, index: int) -> int:
    """Pick among the free sites where cells enter."""
    rule = tissue.rules[index]
    gates, choice, found = at_address(rule.gate_sites, np.int64), NONE, 0
    for _ in range(GATE_TRIES if rule.gate_count else 0):
        gate = gates[int(uniform(tissue) * rule.gate_count)]
        if tissue.codes[gate] == EMPTY:
            return gate
    rule.work += rule.gate_count // GATE_TRIES
    tissue.status.work += rule.gate_count // GATE_TRIES
    for number in range(rule.gate_count):
        if tissue.codes[gates[number]] == EMPTY:
            found += 1
            choice = gates[number] if uniform(tissue) * found < 1 else choice
    return choice


@compiled_in_place
def _jitter(tissue: Tissue) -> float:
    return (2 * uniform(tissue) - 1) * tissue.status.jitter


def push_path(tissue: Tissue, index: int, site: int) -> int:
    """Write the chain from a mother to a free site to `path`, and return its length, or 0."""
    for axis in range(len(tissue.origin)):
        tissue.origin[axis] = tissue.positions[site, axis] + _jitter(tissue)
    reach, ray = tissue.rules[index].reach, (tissue.origin, tissue.direction)
    return trace_chain(
        tissue, tissue.codes, tissue.pushable, tissue.boxes, tissue.vacancies, site, reach, ray, tissue.path
    )


def exit_path(tissue: Tissue, _: int, site: int) -> int:
    """Write a cell's way out of its mass to `path`, and return its length. It is that of `Board.close_holes`."""
    origin, length, mass = tissue.origin, 1, tissue.masses[site]
    tissue.path[0] = site
    if not tissue.solid[site]:
        return length
    for axis in range(len(origin)):
        origin[axis] = tissue.positions[site, axis]
        tissue.direction[axis] = normal(tissue)
    while length < len(tissue.path):
        ahead = next_on_ray(tissue, tissue.codes, tissue.pushable, site, origin, tissue.direction)
        if ahead == NONE or not tissue.solid[ahead]:
            break
        site, tissue.path[length], length, mass = ahead, ahead, length + 1, mass or tissue.masses[ahead]
    for axis in range(len(origin)):
        origin[axis] = tissue.centres[mass, axis] + _jitter(tissue)
    while mass and length + 2 <= len(tissue.path):
        via, best = climb_once(tissue, tissue.codes, tissue.solid, tissue.pushable, site, origin)
        if best == site:
            break
        site, length = best, extended(tissue, extended(tissue, length, via), best)
    return length


@compiled_in_place
def extended(tissue: Tissue, length: int, site: int) -> int:
    """A path that comes back to a site goes on from there, so that no cell is moved twice."""
    for place in range(length):
        if tissue.path[place] == site:
            return place + 1
    tissue.path[length] = site
    return length + 1
