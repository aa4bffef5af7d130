"""Solve one equation in one implicit stage, with the other substances held as they are."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stromata.kernel.calls import errors_of
from stromata.kernel.substances.equation import Equation
from stromata.kernel.substances.tangents import Tangents
from stromata.space.multigrid.solver import Accuracy, Move
from stromata.support.arrays import Array

# Of a substance's highest concentration: the most error that any site may be estimated to have.
TOLERANCE = 1e-3
# In the time that it takes to diffuse a spacing. So long a step reaches the steady state, and yet has a solution
# in a pocket that nothing feeds or drains.
FOREVER = 1e11
# A steady solve has failed if that step is what takes up this share of the source.
UNSPENT_SHARE = 0.01
# A wrong tangent is wrong along a whole front, so it moves a site by many times what it would alone.
DOUBT_SPREAD = 10
Values = dict[str, Array]


class Unsettled(Exception):
    def __init__(self, equation: Equation) -> None:
        self.equation = equation


class Stage(NamedTuple):
    """An implicit Euler step of `length` days from `start`, with formulas as on `day`. `accuracy` is by substance."""

    day: float
    length: float
    start: Values
    accuracy: Mapping[str, Accuracy]


class Solver:
    """One equation in one stage.

    After each round, `doubt` is how far the next round may move a site whose tangent was wrong.
    """

    def __init__(self, equation: Equation, stage: Stage) -> None:
        self._equation, self._stage, self.doubt = equation, stage, 0.0

    def improve(self, accuracy: Accuracy | None = None) -> Move:
        """Solve it in the state's own array, with its terms as they are at the values there."""
        when = f"On day {self._stage.day:g}"
        with errors_of(self._equation.part, when), np.errstate(all="ignore"), suppress(FloatingPointError):
            return self._solve(accuracy or self._stage.accuracy[self._equation.name])
        raise Unsettled(self._equation)

    def _solve(self, accuracy: Accuracy) -> Move:
        equation, stage, volumes, field = self._equation, self._stage, self._equation.volumes, self._equation.array
        held, diffusivities = equation.held(stage.day), equation.diffusivities(stage.day)
        loss, gain = equation.total("loss", stage.day), equation.total("gain", stage.day)
        _require_finite(*((loss, gain, diffusivities, *held) if equation.reads else ()))
        is_made = bool(gain.any())
        if tangents := equation.name in equation.reads and Tangents(equation, stage.day, loss, gain):
            loss, gain = tangents.sink, tangents.gain
        # A diffusivity that follows the substance itself is 0 ahead of its front, where a harmonic mean would stop it.
        in_series = equation.name not in equation.substance.diffusivity_um2_per_s.names
        volumes.set_diffusivity(diffusivities, in_series=in_series)
        inertia = (volumes.quickest_exchange or 1) / FOREVER if equation.is_steady else 1 / stage.length
        rates = equation.rates(loss, gain, stage.day, is_made=is_made)
        start = field if equation.is_steady else stage.start[equation.name]
        move = volumes.solve(field, rates, held, inertia, start, accuracy)
        _require_finite(np.array(move))
        unspent = inertia * move.rise if equation.is_steady and rates.has_source else 0
        if unspent and unspent > UNSPENT_SHARE * np.abs(rates.gain).max(initial=rates.other_gain):
            raise FloatingPointError("it is made where it is never lost")
        if equation.reads:
            most_loss = float(loss.max(initial=rates.other_loss))
            equation.stiffness = 1 / TOLERANCE if equation.is_steady else 1 + most_loss / inertia
        if tangents:
            field[equation.sites], wrong_by = tangents.limited(field[equation.sites].astype(float), inertia)
            self.doubt = float(wrong_by.max(initial=0)) / (inertia + volumes.quickest_exchange / DOUBT_SPREAD)
        equation.fill_held(held, stage.day)
        return move


def _require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array.sum()) for array in arrays):
        raise FloatingPointError("a value is undefined")
