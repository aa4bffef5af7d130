"""Solve one implicit stage of all the equations: each in turn after those that it reads, and loops by iteration."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stromata.kernel.calls import errors_of
from stromata.kernel.substances.equation import Equation
from stromata.kernel.substances.tangents import Tangents
from stromata.space.multigrid import Accuracy
from stromata.support.arrays import Array

# Of a substance's highest concentration: the most error that any site may be estimated to have.
TOLERANCE = 1e-3
# In the time that it takes to diffuse a spacing. So long a step reaches the steady state, and yet has a solution
# in a pocket that nothing feeds or drains.
FOREVER = 1e11
# A timed stage that does not settle is tried again with a shorter step.
MOST_ROUNDS = {"steady": 400, "timed": 40}
# A steady solve has failed if that step is what takes up this share of the source.
UNSPENT_SHARE = 0.01
# A wrong tangent is wrong along a whole front, so it moves a site by many times what it would alone.
DOUBT_SPREAD = 10
# Steady substances that read each other first take some plain half steps, which lead away from an unstable state.
PLAIN_ROUNDS, REMEMBERED_ROUNDS = 8, 5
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


def in_groups(equations: Sequence[Equation]) -> list[list[Equation]]:
    """Group those that read each other, and put each group after all that it reads."""
    upstream = {each.name: {each.name, *each.reads} for each in equations}
    for between in upstream:
        for names in upstream.values():
            names |= upstream[between] if between in names else set()
    groups: dict[frozenset[str], list[Equation]] = {}
    for each in sorted(equations, key=lambda each: len(upstream[each.name])):
        groups.setdefault(frozenset(upstream[each.name]), []).append(each)
    return list(groups.values())


def settle(groups: Sequence[Sequence[Equation]], stage: Stage, guess: Values) -> Values:
    """Return each substance's values at all sites. They are also left in the state's arrays."""
    solved: Values = {}
    for group in groups:
        if len(group) > 1 or group[0].name in group[0].reads:
            solved |= _iterate(group, stage, guess)
        else:
            solved[group[0].name] = _Solver(group[0], stage).improve(guess[group[0].name])
        for each in group:
            each.array[:] = solved[each.name]
    return solved


def _iterate(group: Sequence[Equation], stage: Stage, guess: Values) -> Values:
    solvers, is_steady = [_Solver(each, stage) for each in group], all(each.is_steady for each in group)
    values, mixer, last_change = np.array([guess[each.name] for each in group]), _Mixer(), 0.0
    least = np.array([TOLERANCE * stage.start[each.name].max() for each in group]) + np.finfo(float).tiny
    for round_ in range(MOST_ROUNDS["steady" if is_steady else "timed"]):
        for each, own in zip(group, values, strict=True):
            each.array[:] = own
        better = np.array([solver.improve(own) for solver, own in zip(solvers, values, strict=True)])
        sizes = np.maximum(np.maximum(better, values).max(axis=1), least)[:, None]
        moves = np.maximum(np.abs(better - values).max(axis=1), [solver.doubt for solver in solvers])
        change = float((moves / sizes[:, 0]).max())
        # What is left to go is the change times this. In a quick exchange each round moves very little.
        if len(group) > 1:
            ahead = max(solver.stiffness for solver in solvers)
        else:
            ahead = 1 / max(1 - change / last_change, 0.05) if last_change else np.inf
        if not change or change * ahead <= TOLERANCE / 4:
            return {each.name: own for each, own in zip(group, better, strict=True)}
        if len(group) > 1:
            is_plain = is_steady and round_ < PLAIN_ROUNDS
            better = (values + better) / 2 if is_plain else mixer.mixed(values, better, sizes)
        values, last_change = np.maximum(better, 0), change
    raise Unsettled(group[0])


class _Mixer:
    """Anderson's acceleration: the blend of the last rounds' results whose changes cancel best."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Array, Array]] = []

    def mixed(self, values: Array, better: Array, sizes: Array) -> Array:
        change, earlier = better - values, self._rounds
        self._rounds = [*earlier, (change, better)][-REMEMBERED_ROUNDS:]
        if not earlier:
            return better
        # `einsum` adds up in one order, where BLAS would depend on its threads.
        differences = np.array([((change - other) / sizes).ravel() for other, _ in earlier])
        products = (
            np.einsum("ik,jk", differences, differences),
            np.einsum("ik,k", differences, (change / sizes).ravel()),
        )
        shares = np.linalg.lstsq(*products, rcond=1e-12)[0]
        return better - sum(share * (better - other) for share, (_, other) in zip(shares, earlier, strict=True))


class _Solver:
    """One equation in one stage.

    After each round, `stiffness` is how many times its losses outweigh its inertia, and `doubt` is how far the next
    round may move a site whose tangent was wrong.
    """

    def __init__(self, equation: Equation, stage: Stage) -> None:
        self._equation, self._stage, self.stiffness, self.doubt = equation, stage, 1.0, 0.0

    def improve(self, values: Array) -> Array:
        """Solve it with its terms as they are at the state's arrays, which hold these values of its own."""
        when = f"On day {self._stage.day:g}"
        with errors_of(self._equation.part, when), np.errstate(all="ignore"), suppress(FloatingPointError):
            return self._solved(values)
        raise Unsettled(self._equation)

    def _solved(self, values: Array) -> Array:
        equation, stage, volumes = self._equation, self._stage, self._equation.volumes
        own, held, diffusivities = values[volumes.sites], equation.held(stage.day), equation.diffusivities(stage.day)
        loss, gain = equation.total("loss", stage.day), equation.total("gain", stage.day)
        _require_finite(*((loss, gain, diffusivities, *held) if equation.reads else ()))
        has_source = gain.any()
        if tangents := equation.name in equation.reads and Tangents(equation, stage.day, own, loss, gain):
            loss, gain = tangents.sink, tangents.gain
        # A diffusivity that follows the substance itself is 0 ahead of its front, where a harmonic mean would stop it.
        in_series = equation.name not in equation.substance.diffusivity_um2_per_s.names
        volumes.set_diffusivity(diffusivities, in_series=in_series)
        inertia = (volumes.quickest_exchange or 1) / FOREVER if equation.is_steady else 1 / stage.length
        start = own if equation.is_steady else stage.start[equation.name][volumes.sites]
        solved = volumes.solve(loss + inertia, gain + inertia * start, held, own.copy(), stage.accuracy[equation.name])
        _require_finite(solved)
        if not (has_source or volumes.is_closed):  # Only the solver's error could take it higher.
            np.minimum(solved, max(each.max(initial=0) for each in (start, *held)), out=solved)
        if equation.is_steady and has_source and inertia * (solved - start).max() > UNSPENT_SHARE * np.abs(gain).max():
            raise FloatingPointError("it is made where it is never lost")
        if equation.reads:
            self.stiffness = 1 / TOLERANCE if equation.is_steady else 1 + float(loss.max(initial=0)) / inertia
        if tangents:
            solved, wrong_by = tangents.limited(solved, inertia)
            self.doubt = float(wrong_by.max(initial=0)) / (inertia + volumes.quickest_exchange / DOUBT_SPREAD)
        better = values.copy()
        better[volumes.sites] = solved
        equation.fill_held(better, held, stage.day)
        return better


def _require_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array.sum()) for array in arrays):
        raise FloatingPointError("a value is undefined")
