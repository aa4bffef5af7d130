"""A rule's rate for one cell, and the weights of its neighbours."""

import numpy as np

from stromata.kernel.clock.layout import NONE, Tissue
from stromata.kernel.formulas.machine import read_column, value_at
from stromata.support.bundles import at_address
from stromata.support.compiling import compiled_callee, compiled_in_place, signed

# exp of anything larger would overflow in a sum.
MOST_EXPONENT = 500.0


@compiled_in_place
def checked_value(tissue: Tissue, formula: int, site: int) -> float:
    """A value beyond its key's limits is a fault, and counts as 0 until the loop has stopped."""
    value = value_at(tissue, formula, site)
    if tissue.formulas[formula].low <= value <= tissue.formulas[formula].high:
        return value
    tissue.status.fault, tissue.status.fault_value = formula, value
    return 0.0


@compiled_in_place
def multiplier(tissue: Tissue, index: int, site: int) -> float:
    """What turns the formula's value into the cell's rate. For diffusion, this leaves the jumps in `weights`."""
    rule = tissue.rules[index]
    factor = weigh_neighbours(tissue, index, site) if rule.diffuses else 1.0
    return factor * at_address(rule.factors, np.float64)[site] if rule.factors else factor


@compiled_callee
def weigh_neighbours(tissue: Tissue, index: int, site: int) -> float:
    """Write each neighbour's weight, whether it is free or not, and return their sum."""
    rule, first, total = tissue.rules[index], tissue.starts[site], 0.0
    here = _lure(tissue, index, site)
    for entry in range(first, tissue.stops[site]):
        weight = np.float64(tissue.jump_rates[entry]) if rule.diffuses else 1.0
        rise = _lure(tissue, index, signed(tissue.neighbours[entry])) - here
        if rise != 0 and rule.diffuses:
            # Scharfetter and Gummel's weight gives both the drift and Boltzmann's distribution, on any slope.
            weight *= -rise / np.expm1(min(-rise, MOST_EXPONENT))
        elif rise != 0:
            weight *= np.exp(min(max(rise / 2, -MOST_EXPONENT), MOST_EXPONENT))
        if rule.biases:
            weight *= at_address(rule.biases, np.float64)[entry]
        tissue.weights[entry - first] = weight
        total += weight
    return total


@compiled_in_place
def _lure(tissue: Tissue, index: int, site: int) -> float:
    total = 0.0
    for number in range(tissue.rules[index].first_pull, tissue.rules[index].last_pull):
        pull = tissue.pulls[number]
        cleared = 0.0 if pull.cleared == NONE else read_column(tissue, pull.cleared, site)
        total += pull.strength * (read_column(tissue, pull.column, site) + cleared)
    return total
