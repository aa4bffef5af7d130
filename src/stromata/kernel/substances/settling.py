"""Solve one implicit stage of all the equations: each in turn after those that it reads, and loops by iteration."""

from collections.abc import Sequence

import numpy as np

from stromata.kernel.substances.equation import Equation
from stromata.kernel.substances.stage import TOLERANCE, Solver, Stage, Unsettled, Values
from stromata.space.multigrid.solver import Accuracy
from stromata.support.arrays import Array

# A timed stage that does not settle is tried again with a shorter step.
MOST_ROUNDS = {"steady": 800, "timed": 50}
# For the rounds after the first, of substances that read each other.
LOOP_ACCURACY = Accuracy(TOLERANCE, 0.1)
# From a first guess, steady substances take some half steps together. That leads away from an unstable state, and
# favours no name.
FIRST_ROUNDS = 8
REMEMBERED_ROUNDS, PATIENT_ROUNDS = 5, 8
# A loop is swinging about its solution if the moves of so many rounds cancel to this share. With fewer, chance would
# shorten the moves before the solution is reached.
WATCHED_ROUNDS, SWINGING = 16, 0.3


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


def settle(groups: Sequence[Sequence[Equation]], stage: Stage) -> None:
    """The state's arrays have a guess, and get the result."""
    for group in groups:
        if len(group) > 1:
            _settle_loop(group, stage)
        elif group[0].name in group[0].reads:
            _settle_alone(group[0], stage)
        else:
            Solver(group[0], stage).improve()


def settled(groups: Sequence[Sequence[Equation]], stage: Stage, guess: Values) -> Values:
    """Like `settle`, from this guess. Return each substance's values at all sites."""
    equations = [each for group in groups for each in group]
    for each in equations:
        each.array[:] = guess[each.name]
    settle(groups, stage)
    return {each.name: each.array.astype(float) for each in equations}


def _settle_alone(equation: Equation, stage: Stage) -> None:
    solver, least, last_change = Solver(equation, stage), _least_size(equation, stage), 0.0
    later = stage.accuracy[equation.name]._replace(of_largest=TOLERANCE / 8, of_change=np.inf)
    for number in range(MOST_ROUNDS["steady" if equation.is_steady else "timed"]):
        move = solver.improve(later if number else None)
        change = max(move.size, solver.doubt) / max(move.peak, least)
        # What is left to go is the change times this.
        ahead = 1 / max(1 - change / last_change, 0.05) if last_change else np.inf
        if not change or change * ahead <= TOLERANCE / 4:
            return
        last_change = change
    raise Unsettled(equation)


def _settle_loop(group: Sequence[Equation], stage: Stage) -> None:
    solvers, is_steady = [Solver(each, stage) for each in group], all(each.is_steady for each in group)
    values, mixer = np.array([each.array for each in group], float), Mixer()
    least = np.array([_least_size(each, stage) for each in group])
    for number in range(MOST_ROUNDS["steady" if is_steady else "timed"]):
        together = group[0].is_new and is_steady and number < FIRST_ROUNDS
        better = _round(group, solvers, values, LOOP_ACCURACY if number else None, together)
        sizes = np.maximum(np.maximum(better, values).max(axis=1), least)
        moves = np.maximum(np.abs(better - values).max(axis=1), [solver.doubt for solver in solvers])
        change = float((moves / sizes).max())
        # In a quick exchange each round moves very little.
        is_settled = change * max(each.stiffness for each in group) <= TOLERANCE / 4
        if not is_settled:
            better = (values + better) / 2 if together else mixer.mixed(values, better, sizes[:, None], change)
        values = np.maximum(better, 0)
        for each, own in zip(group, values, strict=True):
            each.array[:] = own
        if is_settled or mixer.is_at_rest:
            return
    raise Unsettled(group[0])


def _least_size(equation: Equation, stage: Stage) -> float:
    return float(TOLERANCE * stage.start[equation.name].max() + np.finfo(float).tiny)


def _round(
    group: Sequence[Equation], solvers: Sequence[Solver], values: Array, accuracy: Accuracy | None, together: bool
) -> Array:
    better = np.empty(values.shape)
    for place, (each, solver) in enumerate(zip(group, solvers, strict=True)):
        solver.improve(accuracy)
        better[place] = each.array
        if together:
            each.array[:] = values[place]
    return better


class Mixer:
    """Picks a loop's next guess, by Anderson's acceleration while that gains.

    Thresholds can make some sites flip for ever. Ever shorter moves then find the level that they swing about.
    """

    def __init__(self) -> None:
        self._rounds: list[tuple[Array, Array]] = []
        self._best, self._rounds_since_best = np.inf, 0
        self._share, self._moves, self.is_at_rest = 1.0, list[Array](), False

    def mixed(self, values: Array, better: Array, sizes: Array, change: float) -> Array:
        self._rounds_since_best += 1
        if change < self._best / 2:
            self._best, self._rounds_since_best = change, 0
        if self._rounds_since_best < PATIENT_ROUNDS:
            return self._blend(better - values, better, sizes)
        self._moves.append((better - values) / sizes)
        if len(self._moves) == WATCHED_ROUNDS:
            drift, swing = np.abs(np.mean(self._moves, axis=0)).max(), np.abs(self._moves).max()
            self.is_at_rest = drift <= SWINGING * swing and self._share * swing <= TOLERANCE
            self._share, self._moves = self._share / 2 if drift <= SWINGING * swing else self._share, []
        return values + self._share / 2 * (better - values)

    def _blend(self, move: Array, better: Array, sizes: Array) -> Array:
        """Return the blend of the last rounds' results whose moves cancel best."""
        earlier, self._rounds = self._rounds, [*self._rounds, (move, better)][-REMEMBERED_ROUNDS:]
        if not earlier:
            return better
        # `einsum` adds up in one order, where BLAS would depend on its threads.
        differences = np.array([((move - other) / sizes).ravel() for other, _ in earlier])
        products = np.einsum("ik,jk", differences, differences), np.einsum("ik,k", differences, (move / sizes).ravel())
        shares = np.linalg.lstsq(*products, rcond=1e-12)[0]
        return better - sum(share * (better - other) for share, (_, other) in zip(shares, earlier, strict=True))
