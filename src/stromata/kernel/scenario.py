"""A checked scenario: the run's settings and its components."""

from pathlib import Path
from typing import Any, cast

import attrs
import tomli_w

from stromata.kernel.components import Component, Geometry, provided_by
from stromata.kernel.declarations import CellType, Field
from stromata.kernel.parameters import parameter, plain_values
from stromata.kernel.registry import Offer
from stromata.kernel.toml_files import Table

LARGEST_SEED = 2**63 - 1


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


@attrs.frozen
class Choice:
    """The component that a table such as `rules.growth` picks. `use` is the name that finds it again."""

    table: str
    use: str
    offer: Offer
    component: Component

    def __str__(self) -> str:
        return f"'{self.offer.name}' of plugin '{self.offer.plugin.name}', in [{self.table}]"


@attrs.frozen
class Scenario:
    """Everything that defines a run. Make one with `load_scenario`, which also derives one from another."""

    name: str = attrs.field(eq=False)
    description: str
    run: RunSettings
    _choices: tuple[Choice, ...] = attrs.field(repr=False)
    _plugin_files: tuple[Path, ...] = attrs.field(repr=False)

    @property
    def components(self) -> dict[str, Component]:
        """The components by table, such as "geometry" or "rules.growth"."""
        return {choice.table: choice.component for choice in self._choices}

    def to_table(self) -> Table:
        """Return every key with its value, defaults included, as nested dicts."""
        table: Table = {"description": self.description}
        if self._plugin_files:
            table["plugins"] = [str(path) for path in self._plugin_files]
        table["run"] = plain_values(self.run)
        for choice in self._choices:
            group, _, label = choice.table.partition(".")
            values: dict[str, Any] = {"use": choice.use, **plain_values(choice.component)}
            table[group] = {**table.get(group, {}), label: values} if label else values
        return table

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_table())


def choices_of(scenario: Scenario) -> tuple[Choice, ...]:
    """In the order that they are set up and run."""
    return scenario._choices


def geometry_of(scenario: Scenario) -> Geometry:
    return cast(Geometry, scenario._choices[0].component)


def declarations_of(choices: tuple[Choice, ...]) -> tuple[list[Field], list[CellType]]:
    by_name = {item.name: item for choice in choices for item in provided_by(type(choice.component))}
    return (
        [item for item in by_name.values() if isinstance(item, Field)],
        [item for item in by_name.values() if isinstance(item, CellType)],
    )
