"""The scenario that a page is editing. Whatever comes from the page is loaded as a source that can name no new file."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from stromata.runs.inputs import input_files
from stromata.runs.simulation import seeded
from stromata.scenario.keys import parameters_of
from stromata.scenario.layers import Source
from stromata.scenario.loading import CELL_TYPE, TABLES, load_layers
from stromata.scenario.local_plugins import local_plugins
from stromata.scenario.registry import Registry, RegistryEntry
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import Toml
from stromata.studio.editing.names import keys_that_use
from stromata.studio.editing.opening import Origin
from stromata.studio.editing.outline import Outline, tables_of
from stromata.support.errors import Fault, InputError, explain

MOST_UNDOS = 100


@attrs.define
class Version:
    """`first` has the values that the scenario came with, under today's names. An emptied box goes back to them."""

    name: str
    table: Toml
    first: Toml


def values_in(scenario: Toml, table: str) -> Toml:
    """Return a table by its dotted name, or an empty one."""
    for name in table.split(".") if table else ():
        scenario = scenario.get(name, {})
    return scenario


class Draft:
    """`versions` is its history, in which it is `at` one. `scenario` is the last that passed its check."""

    def __init__(
        self, versions: list[Version], origin: Origin, files: Iterable[Path], chosen_keys: Iterable[str] = ()
    ) -> None:
        self.versions, self.at, self.origin = versions, len(versions) - 1, origin
        self.files, self.chosen_keys = frozenset(files), frozenset(chosen_keys)
        self.scenario: Scenario | None = None
        self._passed: Version | None = None
        self._source = Source(self.name, Path.cwd(), only_files=self.files)
        plugins = [Path(name) for name in self.version.table.get("plugins", ())]
        if not self.files.issuperset(plugins):
            raise InputError("plugins: names a file, which only a scenario given on the command line may do")
        self._registry = Registry(local_plugins(plugins))
        self._outlined: tuple[Version, Outline] | None = None

    @classmethod
    def of(cls, scenario: Scenario, origin: Origin | None = None) -> "Draft":
        scenario = seeded(scenario)
        version = Version(scenario.name, scenario.to_table(), scenario.to_table())
        draft = cls([version], origin or Origin(), input_files(scenario), scenario._chosen_keys)
        draft.scenario, draft._passed = scenario, version
        return draft

    @property
    def version(self) -> Version:
        return self.versions[self.at]

    @property
    def name(self) -> str:
        return self.version.name

    @property
    def is_valid(self) -> bool:
        """Whether `scenario` is of this very version."""
        return self._passed is self.version

    @property
    def outline(self) -> Outline:
        version, known = self.version, self._outlined
        if not (known and known[0] is version):
            known = self._outlined = version, self.outline_of(version.table)
        return known[1]

    def outline_of(self, scenario: Toml) -> Outline:
        return Outline(scenario, self._registry, self._source)

    @property
    def table(self) -> Toml:
        return self._in_use(self.version, self.outline)

    def _in_use(self, version: Version, outline: Outline) -> Toml:
        """A constant is made before the formula that uses it, and a scenario file would refuse it until then."""
        scenario = copy.deepcopy(version.table)
        for name in [name for name in outline.constants if not keys_that_use(outline, [name])]:
            del scenario["constants"][name]
            scenario.get("sliders", {}).pop(name, None)
        return scenario

    def values(self, table: str) -> Toml:
        return values_in(self.version.table, table)

    def first_value(self, table: str, key: str) -> Any:
        return copy.deepcopy(values_in(self.version.first, table).get(key))

    @contextmanager
    def editing(self) -> Iterator[Version]:
        """Give a copy to change. Unless the block fails or changes nothing, it is one step of the history."""
        version = copy.deepcopy(self.version)
        yield version
        if version != self.version:
            versions = [*self.versions[: self.at + 1], version][-MOST_UNDOS - 1 :]
            self.at = min(self.at, len(versions) - 1)  # A check on another thread may look at any moment.
            self.versions, self.at = versions, len(versions) - 1

    def step(self, steps: int) -> bool:
        """Undo by -1, or redo by 1. Return whether it could."""
        possible = 0 <= self.at + steps < len(self.versions)
        self.at += steps if possible else 0
        return possible

    def set(self, table: str, key: str, value: Any) -> None:
        """None unsets the key."""
        with self.editing() as version:
            values = version.table
            for name in table.split(".") if table else ():
                values = values.setdefault(name, {})
            if value is None:
                values.pop(key, None)
            else:
                values[key] = value

    def set_name(self, name: str) -> None:
        with self.editing() as version:
            version.name = name

    def components(self, group: str) -> dict[str, RegistryEntry]:
        """Return those that a table of this group could use, by name. None of them needs a file."""
        entries = [entry for entry in self._registry.entries if entry.kind == TABLES[group] and not entry.fault]
        names = [entry.name for entry in entries]
        return {
            entry.name if names.count(entry.name) == 1 else entry.full_name: entry
            for entry in entries
            if not any(key.required and holds_a_path(key.kind) for key in parameters_of(entry.cls).values())
            if (entry.plugin.bundled and entry.name == CELL_TYPE.value) == (group == "cells")
        }

    def load(self, scenario: Toml, layers: Sequence[tuple[Toml, Source]] = ()) -> Scenario:
        source = attrs.evolve(self._source, rank=len(layers))
        return load_layers(self.name, [*layers, (copy.deepcopy(scenario), source)])

    def check(self) -> tuple[Fault, ...]:
        """Return the faults. If there are none, `scenario` is brought up to date."""
        version = self.version
        try:
            has_constants = version.table.get("constants")
            table = self._in_use(version, self.outline_of(version.table)) if has_constants else version.table
            loaded = self.load(table)
        except Exception as error:
            return getattr(error, "faults", ()) or (Fault(self.name, "", explain(error)),)
        changed = {
            f"{table}.{key}"
            for table, values in tables_of(version.table).items()
            for key in values
            if values[key] != values_in(version.first, table).get(key)
        }
        self.scenario, self._passed = attrs.evolve(loaded, chosen_keys=self.chosen_keys | changed), version
        return ()


def holds_a_path(kind: Any) -> bool:
    return kind is Path or any(map(holds_a_path, getattr(kind, "__args__", ())))
