"""A checked scenario: the run's settings and its components."""

from pathlib import Path
from typing import Any

import attrs
import tomli_w

from stromata.kernel.components import Component
from stromata.kernel.expressions import Expression
from stromata.kernel.model import Model
from stromata.kernel.parameters import parameter
from stromata.scenario.keys import plain_values
from stromata.scenario.toml_files import Toml

LARGEST_SEED = 2**63 - 1
# The dotted keys that start so change no result.
NOTES = ("description", "sliders.")


@attrs.frozen
class RunSettings:
    """The `[run]` table."""

    days: int = parameter(120, unit="days", minimum=0, maximum=100_000, help="How long to simulate")
    seed: int | None = parameter(None, minimum=0, maximum=LARGEST_SEED, help="If unset, one is drawn and recorded")
    lattice_seed: int | None = parameter(
        None, minimum=0, maximum=LARGEST_SEED, help="Set it to keep one lattice while `seed` varies"
    )
    steps_per_day: int = parameter(1, minimum=1, maximum=1440, help="24 makes a step one hour")
    save_every_days: int = parameter(10, unit="days", minimum=1, help="The first and last day are always saved")
    measure_every_days: int = parameter(1, unit="days", minimum=0, help="0 measures after every step")
    stop_when: Expression | None = parameter(None, help="End on the first whole day on which this holds of metrics.csv")


@attrs.frozen
class Slider:
    """An entry of `[sliders]`: how the studio shows the constant of that name. It changes no result."""

    help: str = parameter("", help="What the constant means, and its unit")
    low: float | None = parameter(None, help="The slider's left end")
    high: float | None = parameter(None, help="The slider's right end")

    def __attrs_post_init__(self) -> None:
        if (self.low is None) != (self.high is None):
            raise ValueError("low and high go together")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low must be below high, not {self.low:g} and {self.high:g}")


@attrs.frozen
class Scenario:
    """Everything that defines a run. Make one with `load_scenario`, which also derives one from another.

    Attributes
    ----------
    name
        Its bundled name, or that of its file.
    description
        The text of that key.
    run
        The `[run]` table, with its keys as attributes.

    Examples
    --------
    >>> scenario = stromata.load_scenario("rigid-ecm")
    >>> scenario.run.days, scenario.components["ecm"].density
    (120, 0.85)
    """

    name: str = attrs.field(eq=False)
    description: str
    run: RunSettings
    _model: Model = attrs.field(repr=False)
    _plugin_files: tuple[Path, ...] = attrs.field(repr=False)
    _constants: tuple[tuple[str, float], ...] = attrs.field(default=(), repr=False)
    # The dotted keys that the user set, as against defaults and what bundled scenarios set.
    _chosen_keys: frozenset[str] = attrs.field(default=frozenset(), eq=False, repr=False)
    _sliders: tuple[tuple[str, Slider], ...] = attrs.field(default=(), repr=False)

    @property
    def components(self) -> dict[str, Component]:
        """The components by table, such as "geometry" or "rules.growth"."""
        return {part.table: part.component for part in self._model.parts}

    def to_table(self) -> Toml:
        """Return every key with its value, defaults included, as nested dicts."""
        table: Toml = {"description": self.description}
        if self._plugin_files:
            table["plugins"] = [str(path) for path in self._plugin_files]
        table["run"] = plain_values(self.run)
        if self._constants:
            table["constants"] = dict(self._constants)
        if self._sliders:
            table["sliders"] = {name: plain_values(slider) for name, slider in self._sliders}
        for part in self._model.parts:
            group, _, label = part.table.partition(".")
            values: dict[str, Any] = {"use": part.use, **plain_values(part.component)}
            table[group] = {**table.get(group, {}), label: values} if label else values
        return table

    def to_toml(self) -> str:
        """Return the same as the text of a scenario file."""
        return tomli_w.dumps(self.to_table())


def model_of(scenario: Scenario) -> Model:
    return scenario._model
