"""Every call into a component, so that whatever goes wrong in one gets its name and the day."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from stromata.kernel.components import Part
from stromata.kernel.state import State
from stromata.kernel.values import checked_for_field, checked_numbers
from stromata.support.arrays import Array, read_only
from stromata.support.errors import InputError, PluginError, StromataError, explain


@attrs.frozen
class Event:
    """What a rule's `scale_`, `bias_` or `after_` method is told. Entry k of each array belongs together.

    Attributes
    ----------
    cells
        The cells that act. After a move or a removal, the sites that they left.
    targets
        The sites that they would take or have taken. For an event without any, the cells' own.
    probability
        In a `scale_` method: what was proposed, before any rule scaled it. For a rate, 1 - exp(-rate).
    rate_per_day
        In a `scale_` method: the rate, if the event has one.
    cause
        In an `after_` method: the cause that the acting rule gave, or else its table's name. It is "displaced" for
        cells that others moved, and "replaced" for those whose sites others took.
    before
        After a conversion or a removal: each cell's "cell_type" (its name) and cell fields, as they were.

    Examples
    --------
    A test can make one, to ask a rule what it would answer.

    >>> from stromata.testing import small_world
    >>> class OnlyRightwards(stromata.Rule):
    ...     def scale_division(self, world, event):
    ...         x = world.lattice.positions[:, 0]
    ...         return x[event.targets] > x[event.cells]
    >>> world = small_world()
    >>> left, right = world.lattice.positions[:, 0].argsort()[[0, -1]]
    >>> event = stromata.Event(cells=np.array([left, right]), targets=np.array([right, left]))
    >>> OnlyRightwards().scale_division(world, event)
    array([ True, False])
    """

    cells: Array
    targets: Array
    probability: Array | None = None
    rate_per_day: Array | None = None
    cause: str = ""
    before: Mapping[str, Array] = attrs.Factory(dict)


Listeners = Mapping[str, Sequence[tuple[Part, Callable[[Event], Any]]]]


@contextmanager
def errors_of(part: Part, when: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        raise _attributed(error, part, when)  # noqa: B904  (It sets the cause.)


def _attributed(error: BaseException, part: Part, when: str) -> BaseException:
    if isinstance(error.__cause__, KeyboardInterrupt):  # numba wraps one that arrives as it returns.
        return error.__cause__
    if isinstance(error, InputError):
        return InputError(f"[{part.table}]: {error}")
    if isinstance(error, StromataError | MemoryError) or not isinstance(error, Exception | SystemExit):
        return error
    hint = '; write to a field with world["name", sites] = values' if "read-only" in str(error) else ""
    failure = PluginError(f"{when}, {part}, failed: {explain(error)}{hint}")
    failure.__cause__ = error
    return failure


class Calls:
    """`reactions` has the methods to call for a name such as "scale_division". `offered` has the names that came up."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.reactions: Listeners = {}
        self.offered: set[str] = set()
        self._running: Part | None = None
        self._lent_sites: list[tuple[str, Any]] = []
        self._lent_whole: dict[str, set[str]] = {}

    def call(self, part: Part, method: Callable[..., Any], *arguments: Any) -> Any:
        self._check_lent()  # A fault of the caller's must not surface in the one that it calls.
        caller = self._running, self._lent_sites
        self._running, self._lent_sites = part, []
        try:
            result = method(*arguments)
            self._check_lent()
            return result
        except BaseException as error:
            state = self._state
            when = "Before day 0" if state.setting_up and not state.step else f"On day {state.day:g}"
            raise _attributed(error, part, when)  # noqa: B904
        finally:
            self._running, self._lent_sites = caller

    def lend(self, name: str, sites: Array | None) -> None:
        """Note that the running component may write to a field unchecked. It might keep a whole array for later."""
        if self._running and sites is None:
            self._lent_whole.setdefault(self._running.table, set()).add(name)
        elif self._running:
            self._lent_sites.append((name, sites))

    def _check_lent(self) -> None:
        lent = self._lent_sites
        if self._lent_whole and self._running:
            lent = [*lent, *((name, ...) for name in sorted(self._lent_whole.get(self._running.table, ())))]
        for name, where in lent:
            field, values = self._state.fields[name], self._state.arrays[name][where]
            if field.on == "cell":  # Writing them again also resets the empty sites.
                self._state.write(name, where, values)
            else:
                checked_for_field(field, values, values.shape)

    def scaled(self, event: str, cells: Array, targets: Array, value: Array, *, is_rate: bool = False) -> Array:
        """Return the probability or the rate after every `scale_<event>`."""
        self.offered.add(name := f"scale_{event}")
        if name not in self.reactions or not len(cells):
            return value
        given = np.broadcast_to(value, cells.shape)
        told = Event(read_only(cells), read_only(targets), *((-np.expm1(-1.0 * given), given) if is_rate else [given]))
        raisers = []
        for part, method in self.reactions[name]:
            factor = self.call(part, _checked_result, method, told, f"the factor from {name}", 0)
            value = value * factor
            if factor.max() > 1:
                raisers.append(part)
        if raisers and not is_rate:
            what = f"the probability of '{event}', scaled by it" + "".join(f" and {part}," for part in raisers[1:])
            self.call(raisers[0], checked_numbers, value, cells.shape, what, 0, 1)
        return value

    def rate_factors(self, event: str, cells: Array, rates: Array) -> Array:
        """Return the product of every `scale_<event>`, for cells that have these rates."""
        told, product = Event(read_only(cells), read_only(cells), -np.expm1(-rates), rates), np.ones(len(cells))
        for part, method in self.reactions[name := f"scale_{event}"]:
            product *= self.call(part, _checked_result, method, told, f"the factor from {name}", 0)
        return product

    def biased(self, event: str, cells: Array, options: Array, scores: Array) -> Array:
        """Return the scores after every `bias_<event>`, which is not asked about options that are ruled out."""
        self.offered.add(name := f"bias_{event}")
        if name not in self.reactions or not len(still_open := (scores > -np.inf).nonzero()[0]):
            return scores
        told, scores = Event(read_only(cells[still_open]), read_only(options[still_open])), scores.copy()
        for part, method in self.reactions[name]:
            scores[still_open] += self.call(part, _checked_result, method, told, f"the score from {name}", -np.inf)
        return scores

    def count_events(self, count: int) -> None:
        """They are the running rule's."""
        if count and self._running and not self._state.setting_up:
            counts, table = self._state.event_counts, self._running.table
            counts[table] = counts.get(table, 0) + count

    def announce(
        self, change: str, cells: Array, targets: Array, cause: str, listeners: Listeners | None = None, **details: Any
    ) -> None:
        """By default, to every reaction."""
        methods = (self.reactions if listeners is None else listeners).get(f"after_{change}", ())
        for part, method in methods if len(cells) else ():
            self.call(part, method, Event(read_only(cells), read_only(targets), cause=cause, **details))


def _checked_result(method: Callable[[Event], Any], event: Event, what: str, lowest: float) -> Array:
    return checked_numbers(method(event), event.cells.shape, what, lowest)
