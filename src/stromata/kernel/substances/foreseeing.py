"""Solve a stage of substances that read fields which are changing meanwhile.

The substances see those fields' means over the stage, so that an exchange between the two keeps its total.
"""

from collections.abc import Sequence

import numpy as np

from stromata.kernel.changes.network import Network
from stromata.kernel.substances.equation import Equation
from stromata.kernel.substances.settling import Mixer, settled
from stromata.kernel.substances.stage import Stage, Unsettled, Values
from stromata.support.arrays import Array

MOST_ROUNDS = 8
# What is left to go must be below this share of the stage's change, or of the field. Else many short stages would leak.
SHARE_OF_CHANGE, SHARE_OF_FIELD = 1e-3, 1e-7


def settle_with(network: Network, groups: Sequence[Sequence[Equation]], stage: Stage, guess: Values) -> Values:
    """Like `settled`, and return the network's fields too."""
    equations, days = [each for group in groups for each in group], (stage.day - stage.length, stage.day)
    for each in equations:
        each.array[:] = guess[each.name]
    ends, mixer, arrays = network.foresee(stage.start, *days), Mixer(), list(network.arrays.values())
    for _ in range(MOST_ROUNDS):
        guess = settled(groups, stage, guess)
        if not guess.keys() & network.drivers:
            return guess | ends
        means, ends = np.array(arrays, float), network.foresee(stage.start, *days)
        better = np.array(arrays, float)
        allowed = np.array([[_allowance(stage.start[name], ends[name])] for name in network.names])
        change = float((np.abs(better - means) / allowed).max())
        # In a quick exchange each round moves very little.
        if change * max(1.0 if each.is_steady else each.stiffness for each in equations) <= 1:
            return guess | ends
        mixed = dict(zip(network.names, mixer.mixed(means, better, allowed, change), strict=True))
        for array, values in zip(arrays, network.within_limits(mixed).values(), strict=True):
            array[:] = values
    raise Unsettled(equations[0])


def _allowance(start: Array, end: Array) -> float:
    return max(SHARE_OF_CHANGE * np.abs(end - start).max(), SHARE_OF_FIELD * np.abs(end).max(), np.finfo(float).tiny)
