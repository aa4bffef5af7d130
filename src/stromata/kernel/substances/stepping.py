"""Take all substances through a step.

A sub-step is done by Euler's implicit method, once whole and once in halves. Their difference estimates the error, and
taking it off once more gives a result of the second order.
"""

import graphlib
import itertools
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NoReturn

import numpy as np

from stromata.kernel.actions.of_fields import Change, Substance
from stromata.kernel.calls import errors_of
from stromata.kernel.changes.network import Network
from stromata.kernel.components import Geometry, Part
from stromata.kernel.expressions import evaluate
from stromata.kernel.state import State
from stromata.kernel.stops import MARGIN
from stromata.kernel.substances.course import Course
from stromata.kernel.substances.equation import Equation
from stromata.kernel.substances.foreseeing import settle_with
from stromata.kernel.substances.settling import in_groups, settle, settled
from stromata.kernel.substances.stage import TOLERANCE, Solver, Stage, Unsettled, Values
from stromata.kernel.substances.timing import stops_between
from stromata.space.multigrid.solver import Accuracy
from stromata.support.arrays import Array
from stromata.support.errors import InputError

STEP_TOLERANCE = TOLERANCE / 2
# The solver's error must also be below this share of a sub-step's change, or a slow change would be lost.
SHARE_OF_CHANGE = 0.02
# A substance that has fallen below this share of its peak in the step is held to the tolerance of that level.
LEAST_SHARE = 0.01
# What cells follow changes by at most twice this share of its peak in a sub-step.
MOST_DRIFT = 0.02
# Diffusion soon wipes out an error that is local. Above this share of the tolerance, a solve to see that pays.
WORTH_SMOOTHING = 0.2
# Of its highest value: the error that a part of the region may keep, if it cannot add up from step to step. That is so
# for a steady substance, and for one that remembers at most this share of an error after a step.
LEFT_ALONE, MOST_REMEMBERED = TOLERANCE / 4, 0.25
SAFETY, MOST_GROWTH, MOST_SHRINKING = 0.85, 4.0, 0.1
SHORTEST_DAYS, MOST_TRIES = 1e-13, 20_000
TINY = 1e-30


class Substances:
    """`followed` has the fields that the clock reads. `changes` are those of the substances themselves."""

    def __init__(
        self,
        state: State,
        geometry: Geometry,
        declared: Sequence[tuple[Part, Substance]],
        followed: Collection[str],
        changes: Sequence[Change],
        network: Network | None,
    ) -> None:
        changed, self._sloped = (network.names, network.drivers) if network else ([], [])
        self._state, self._followed, self.equations = state, {*followed, *self._sloped}, []
        names = [substance.field for _, substance in declared]
        for part, substance in declared:
            with errors_of(part, "Before day 0"):
                if names.count(substance.field) > 1:
                    raise InputError(f"the substance '{substance.field}' is declared twice")
                self.equations.append(Equation(state, geometry, part, substance, names + changed, changes))
        self._groups = in_groups(self.equations)
        self._network = network if any(each.reads.intersection(changed) for each in self.equations) else None

    def set_up(self, new: Sequence[Equation]) -> None:
        """Give these their first values, each after those that its formula names."""
        initials = {each.name: each.substance.initial for each in new if each.substance.initial}
        reads = {name: set(formula.names) & set(initials) - {name} for name, formula in initials.items()}
        try:
            order = list(graphlib.TopologicalSorter(reads).static_order())
        except graphlib.CycleError as error:
            raise InputError(f"the initial values of {' and '.join(error.args[1][1:])} depend on each other") from None
        ordered = sorted((each for each in new if each.name in order), key=lambda each: order.index(each.name))
        self._write_initial(ordered)
        steady = [each for each in new if each.is_steady and each.reads <= {other.name for other in new}]
        self._bring_to_rest(in_groups(steady), self._state.day)
        if any(each.name in formula.names for each in steady for formula in initials.values()):
            self._write_initial([each for each in ordered if not each.is_steady])

    def bring_to_rest(self) -> None:
        self._bring_to_rest(in_groups([each for each in self.equations if each.is_steady]), self._state.day)

    def _write_initial(self, equations: Sequence[Equation]) -> None:
        state, region = self._state, np.flatnonzero(self._state.lattice.inside)
        for each in equations:
            with errors_of(each.part, "Before day 0"):
                state.write(each.name, region, evaluate(each.substance.initial, state, region, state.day))

    def _bring_to_rest(self, groups: Sequence[Sequence[Equation]], day: float) -> None:
        for group in groups:
            self._prepare(group)
            accuracy = Accuracy(
                TOLERANCE, SHARE_OF_CHANGE if group[0].reads else np.inf, LEFT_ALONE * (len(group) == 1)
            )
            first = {each.name: each.array for each in group}
            try:
                settle([group], Stage(day, np.inf, first, dict.fromkeys(first, accuracy)))
            except Unsettled as failure:
                reason = "no steady state was found: it may be made faster than it is lost; set steady = false"
                self._give_up(failure.equation, day, reason)
            self._check(group, day)

    def _comes_to_rest(self, group: Sequence[Equation], day: float) -> bool:
        """Take the group to the step's end, if it gets there so soon that cells would feel nothing of its course."""
        if all(each.is_steady for each in group):
            self._bring_to_rest([group], day)
            return True
        self._prepare(group)
        equation, name, length = group[0], group[0].name, 1 / self._state.steps_per_day
        if len(group) > 1 or name in equation.reads:
            return False
        with suppress(Unsettled, FloatingPointError):
            with errors_of(equation.part, f"On day {day:g}"):
                remembered = equation.share_remembered(length)
            if remembered <= MOST_REMEMBERED:
                accuracy = Accuracy(TOLERANCE - STEP_TOLERANCE / 2, np.inf, LEFT_ALONE)
                move = Solver(equation, Stage(day, length, {name: equation.array}, {name: accuracy})).improve()
                if remembered * move.size <= STEP_TOLERANCE / 2 * move.peak:
                    self._check(group, day)
                    return True
                equation.volumes.undo(equation.array)
        return False

    def _prepare(self, equations: Sequence[Equation]) -> None:
        for each in equations:
            with errors_of(each.part, f"On day {self._state.day:g}"):
                each.prepare()

    def _check(self, equations: Sequence[Equation], day: float) -> None:
        for each in equations:
            if each.reads:
                with errors_of(each.part, f"On day {day:g}"):
                    each.check(day)

    def _give_up(self, equation: Equation, day: float, reason: str) -> NoReturn:
        self._check([equation], day)  # An undefined formula is the likeliest cause.
        with errors_of(equation.part, f"On day {day:g}"):
            raise ValueError(reason)

    def advance(self, start: float, end: float) -> Course:
        """Those that change within the step are left for the course to write."""
        self._moving, changing = [], set(self._network.names if self._network else ())
        for group in self._groups:
            if is_driven := any(each.has_time or each.reads & changing for each in group):
                self._prepare(group)
            if is_driven or not self._comes_to_rest(group, start):
                self._moving.append(group)
                changing.update(each.name for each in group)
        self._stepped = [each for group in self._moving for each in group]
        self._has_time = any(each.has_time for each in self._stepped) or bool(self._network and self._network.runs_on)
        course = Course({each.name: each.array for each in self._stepped}, self._followed, self._sloped, start, end)
        if self._stepped:
            foreseen = self._network.arrays if self._network else {}
            first_values = {name: array.astype(float) for name, array in foreseen.items()}
            values = {each.name: each.array.astype(float) for each in self._stepped} | first_values
            for each in self._stepped if self._has_time else ():
                each.array[:] = np.maximum(values[each.name], TINY)  # A pulse times a substance of 0 would not show.
            stops = stops_between(self._state, self._stepped, self._network.stops if self._network else [], start, end)
            self._peaks = self._rough_peaks(values, [start, *stops] if len(stops) > 1 else [])
            self._length, self._tries = end - start, -len(stops)
            for first, last in itertools.pairwise([start, *stops]):
                values = self._cross(first, last, values, course)
            for name, array in foreseen.items():  # They are solved in earnest once the cells' course is known.
                array[:] = first_values[name]
        return course

    def _settle(self, stage: Stage, guess: Values) -> Values:
        if self._network:
            return settle_with(self._network, self._moving, stage, guess)
        return settled(self._moving, stage, guess)

    def _rough_peaks(self, values: Values, times: Sequence[float]) -> dict[str, float]:
        """Errors are judged against these. Else the faint start of a pulse would be followed closely."""
        peaks = {name: _largest(each) for name, each in values.items()}
        accuracy = dict.fromkeys(values, Accuracy(LEAST_SHARE, np.inf))
        with suppress(Unsettled):
            for first, last in itertools.pairwise(times):
                values = self._settle(Stage(last - MARGIN, last - first, values, accuracy), values)
                peaks = {name: max(peak, _largest(values[name])) for name, peak in peaks.items()}
        return peaks

    def _cross(self, first: float, last: float, values: Values, course: Course) -> Values:
        """Go from one stop to the next."""
        done, whole = 0.0, last - first
        while done < whole:
            is_last = self._length >= SAFETY * (whole - done)
            length = whole - done if is_last else self._length
            days = np.clip(first + done + np.array([length / 2, length]), first + MARGIN, last - MARGIN).tolist()
            try:
                new, means, excess, worst = self._try(values, length, whole - done - length, *days)
            except Unsettled as failure:
                excess, worst = np.inf, failure.equation
            change = float(np.clip(SAFETY / max(excess, TINY), MOST_SHRINKING, MOST_GROWTH))
            self._tries += 1
            if excess <= 1:
                values, done = new, whole if is_last else done + length
                course.add(last if is_last else first + done, length, means, values)
                self._check(self._stepped, days[1])
                self._length = max(change * length, self._length if is_last else 0)
            else:
                self._length = min(change, SAFETY * SAFETY) * length
            if self._length < SHORTEST_DAYS or self._tries > MOST_TRIES:
                self._give_up(worst, first + done, "it changes too quickly to be followed, or grows without limit")
        return values

    def _try(
        self, start: Values, length: float, left: float, halfway: float, day: float
    ) -> tuple[Values, Values, float, Equation]:
        """Return the values at the end, their means, how many times too long it was, and for which substance.

        `left` is the time that then remains to the next stop.
        """
        accuracy = dict.fromkeys(start, Accuracy(STEP_TOLERANCE, SHARE_OF_CHANGE))
        whole = self._settle(Stage(day, length, start, accuracy), start)
        sizes, changes = {}, {}
        for name, values in whole.items():
            highest = _largest(values)
            self._peaks[name] = max(self._peaks[name], highest)
            sizes[name] = max(highest, LEAST_SHARE * self._peaks[name]) + TINY
            changes[name] = _largest(values - start[name]) / sizes[name]
        if max(changes.values()) <= STEP_TOLERANCE and not self._has_time:
            return whole, {name: (start[name] + whole[name]) / 2 for name in start}, 0.0, self._stepped[0]
        for each in self._stepped:
            if not each.reads:  # These start from the whole step's result, and so may have little to change.
                accuracy[each.name] = Accuracy(min(STEP_TOLERANCE, SHARE_OF_CHANGE * changes[each.name]), np.inf)
        half = self._settle(Stage(halfway, length / 2, start, accuracy), whole)
        if not self._has_time and all(
            _largest(half[name] - whole[name]) <= STEP_TOLERANCE / 2 * sizes[name] for name in start
        ):
            return whole, whole, 0.0, self._stepped[0]  # They have come to rest within it.
        halves = self._settle(Stage(day, length / 2, half, accuracy), whole)
        new, means, excesses = {}, {}, []
        for each, name in ((each, each.name) for each in self._stepped):
            error = halves[name] - whole[name]
            self._peaks[name] = max(self._peaks[name], float(half[name].max()))
            excess = _largest(error) / sizes[name] / STEP_TOLERANCE
            if excess > WORTH_SMOOTHING and left > length / 2 and not each.is_steady:
                excess *= each.share_left(error, left)
            excess **= 0.5
            if each.is_steady or name in self._followed:
                excess = max(excess, _largest(halves[name] - half[name]) / (self._peaks[name] + TINY) / MOST_DRIFT)
            new[name], means[name] = _not_negative(each, halves[name] + error), np.maximum(half[name] + error, 0)
            each.array[:] = new[name]
            excesses.append(excess)
        worst = self._stepped[int(np.argmax(excesses))]
        if self._network:
            new |= self._network.within_limits({name: 2 * halves[name] - whole[name] for name in self._network.names})
        for name in start.keys() - means.keys():
            excesses.append((_largest(halves[name] - whole[name]) / sizes[name] / STEP_TOLERANCE) ** 0.5)
        return new, means, max(excesses), worst


def _largest(values: Array) -> float:
    return float(max(values.max(), -values.min()))


def _not_negative(equation: Equation, values: Array) -> Array:
    """A closed region keeps its total."""
    if values.min() >= 0:
        return values
    sites, volumes, kept = equation.volumes.sites, equation.volumes.volumes, np.maximum(values, 0)
    due, total = (np.einsum("i,i", volumes, each[sites]) for each in (values, kept))
    if equation.volumes.is_closed and due > 0:
        kept[sites] *= due / total
    return kept
