"""Call components in a fixed order, and put a name and a day on whatever goes wrong in one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stromata.kernel.arrays import Array, read_only
from stromata.kernel.components import PHASES, Geometry, Metric, Rule, reactions_of
from stromata.kernel.errors import InputError, PluginError, StromataError
from stromata.kernel.registry import explain
from stromata.kernel.scenario import Choice
from stromata.kernel.state import State
from stromata.kernel.values import checked_for_field, checked_numbers
from stromata.kernel.world import Event, World

Call = tuple[Choice, Callable[..., Any], World]
SETUP_STEP = -2


def _blamed(error: BaseException, choice: Choice, when: str) -> BaseException:
    """Return the error to raise for one that came out of a component."""
    if isinstance(error.__cause__, KeyboardInterrupt):  # numba wraps one that arrives as it returns.
        return error.__cause__
    if isinstance(error, InputError):
        return InputError(f"[{choice.table}]: {error}")
    if isinstance(error, StromataError | MemoryError) or not isinstance(error, Exception | SystemExit):
        return error
    hint = '; write to a field with world["name", sites] = values' if "read-only" in str(error) else ""
    failure = PluginError(f"{when}, {choice}, failed: {explain(error)}{hint}")
    failure.__cause__ = error
    return failure


class Blaming:
    """A block in which whatever goes wrong is put down to one component. `when` is asked only then."""

    def __init__(self, choice: Choice, when: Callable[[], str]) -> None:
        self._choice, self._when = choice, when

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            raise _blamed(error, self._choice, self._when())


class Schedule:
    def __init__(
        self, choices: tuple[Choice, ...], geometry: Geometry, state: State, seed: int, steps_per_day: int
    ) -> None:
        self.geometry, self.state, self.seed, self.steps_per_day = geometry, state, seed, steps_per_day
        self.writers: dict[str, dict[int, Choice | None]] = {}
        self.reactions: dict[str, list[Call]] = {}
        self._setting_up = False
        self._calls: dict[str, list[Call]] = {name: [] for name in ("setup", *PHASES, "measure")}
        for choice in choices:
            component, world = choice.component, World(self, choice)
            if isinstance(component, Metric):
                self._calls["measure"].append((choice, component.measure, world))
            elif isinstance(component, Rule):
                for name in ("setup", *PHASES):
                    if hasattr(component, name):
                        self._calls[name].append((choice, getattr(component, name), world))
                for name in reactions_of(type(component)):
                    self.reactions.setdefault(name, []).append((choice, getattr(component, name), world))

    @property
    def stream_step(self) -> int:
        """Set-up has its own streams: sharing the first step's would make a run resumed at day 0 differ."""
        return SETUP_STEP if self._setting_up else self.state.step

    def _when(self) -> str:
        return (
            "Before day 0"
            if self._setting_up and not self.state.step
            else f"On day {self.state.step / self.steps_per_day:g}"
        )

    def setup(self, besides: frozenset[str] = frozenset()) -> None:
        self._setting_up = True
        for choice, method, world in self._calls["setup"]:
            if choice.table not in besides:
                with Blaming(choice, self._when):
                    method(world)
        self._setting_up = False

    def step(self) -> None:
        for phase in PHASES:
            for choice, method, world in self._calls[phase]:
                with Blaming(choice, self._when):
                    method(world)
        self.state.step += 1

    def scaled(self, event: str, cells: Array, targets: Array, probability: Array) -> Array:
        calls = self.reactions.get(f"scale_{event}")
        if not calls or not len(cells):
            return probability
        told = Event(read_only(cells), read_only(targets), np.broadcast_to(probability, cells.shape))
        raisers = []
        for choice, method, world in calls:
            with Blaming(choice, self._when):
                factor = checked_numbers(method(world, told), cells.shape, f"the factor from scale_{event}", low=0)
            probability = probability * factor
            raisers += [choice] * bool(factor.max() > 1)
        if raisers:
            with Blaming(raisers[0], self._when):
                others = "".join(f" and {choice}," for choice in raisers[1:])
                checked_numbers(probability, cells.shape, f"the probability of '{event}', scaled by it{others}", 0, 1)
        return probability

    def add_biases(self, event: str, cells: Array, options: Array, scores: Array) -> None:
        calls = self.reactions.get(f"bias_{event}")
        if not calls or not len(still_open := (scores > -np.inf).nonzero()[0]):
            return
        told = Event(read_only(cells[still_open]), read_only(options[still_open]))
        for choice, method, world in calls:
            with Blaming(choice, self._when):
                bias = checked_numbers(method(world, told), still_open.shape, f"the score from bias_{event}", -np.inf)
            if bias.ndim or bias:
                scores[still_open] += bias

    def announce(self, event: str, cells: Array, targets: Array) -> None:
        for choice, method, world in self.reactions.get(f"after_{event}", ()) if len(cells) else ():
            with Blaming(choice, self._when):
                method(world, Event(read_only(cells), read_only(targets)))

    def columns(self) -> list[str]:
        measured = [column for choice, _, _ in self._calls["measure"] for column in choice.component.columns]  # type: ignore[attr-defined]
        return ["day", *(cell_type.name for cell_type in self.state.cell_types), *measured]

    def measure(self) -> list[float]:
        """Return a value for each of `columns()`, NaN where it is undefined."""
        row = [self.state.step / self.steps_per_day, *map(float, self.state.occupancy.counts[1:])]
        for choice, method, world in self._calls["measure"]:
            columns = choice.component.columns  # type: ignore[attr-defined]
            world._streams_step = -1  # Measuring twice gives one answer.
            with Blaming(choice, self._when):
                values = method(world)
                if not hasattr(values, "keys") or set(values) != set(columns):
                    raise ValueError(
                        f"measure must return a dict with the keys {list(columns)}, not {str(values)[:200]}"
                    )
                for column in columns:
                    value = np.nan if values[column] is None else values[column]
                    undefined = np.ndim(value) == 0 and value != value
                    row.append(np.nan if undefined else float(checked_numbers(value, (), f"column '{column}'")))
        return row

    def check_fields(self) -> None:
        """Catch what compiled loops wrote, before it reaches a saved day."""
        for name, writers in self.writers.items():
            array = self.state.arrays[name]
            try:
                checked_for_field(self.state.fields[name], array, array.shape)
            except ValueError as error:
                raise PluginError(
                    f"{self._when()}, {error}; it is written by {' and '.join(map(str, writers.values()))}"
                ) from None
