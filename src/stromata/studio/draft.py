"""The scenario that a page is editing. Whatever comes from the page is loaded as a source that can name no new file."""

import copy
import tempfile
from pathlib import Path, PurePath
from typing import Any

import attrs

from stromata.runs.inputs import input_files
from stromata.runs.simulation import seeded
from stromata.scenario.keys import Parameter, parameters_of
from stromata.scenario.layers import Source, bundled_scenarios, read_layers
from stromata.scenario.loading import TABLES, load_layers, load_scenario
from stromata.scenario.local_plugins import local_plugins
from stromata.scenario.registry import Registry
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import Toml, read_toml
from stromata.support.errors import Fault, InputError, explain, suggestion


def bundled_path(name: object) -> Path:
    """Unlike the command line, this never takes the name for a file in the present folder."""
    paths = bundled_scenarios()
    if not (isinstance(name, str) and name in paths):
        raise InputError(f"{str(name)[:80]!r} is not a bundled scenario; {suggestion(str(name)[:80], paths)}")
    return paths[name]


def from_gallery(name: str) -> Scenario:
    return load_scenario(bundled_path(name))


def from_upload(file_name: str, contents: bytes) -> Scenario:
    """It may extend a bundled scenario, and name no plugin or other file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload.toml")
        path.write_bytes(contents)
        try:
            table = read_toml(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), file_name)) from None
    try:
        layers = read_layers(bundled_path(table.pop("extends"))) if "extends" in table else []
    except InputError as error:
        raise InputError(f"{file_name}: extends: {error}") from None
    source = Source(file_name, Path(), len(layers), only_files=frozenset())
    return load_layers(PurePath(file_name).stem, [*layers, (table, source)])


class Draft:
    """`scenario` is the last that passed its check. `classes` has the class of each table, such as "rules.growth"."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = seeded(scenario)
        self._table, self._chosen_keys = self.scenario.to_table(), scenario._chosen_keys
        self._source = Source(scenario.name, Path.cwd(), only_files=frozenset(input_files(scenario)))
        self._registry = Registry(local_plugins(self._table.get("plugins", ())))
        self.classes: dict[str, type] = {"run": type(scenario.run)}
        self.classes |= {table: type(component) for table, component in scenario.components.items()}
        self._constants = {name: Parameter(name, float, None) for name in self._table.get("constants", ())}
        self.tables = [*(["constants"] if self._constants else []), *self.classes]

    def parameters(self, table: str) -> dict[str, Parameter]:
        return self._constants if table == "constants" else parameters_of(self.classes[table])

    def values(self, table: str) -> Toml:
        group, _, label = table.partition(".")
        return self._table[group][label] if label else self._table[group]

    def set(self, table: str, key: str, value: Any) -> None:
        """None unsets the key."""
        self._chosen_keys |= {f"{table}.{key}"}
        self.values(table).pop(key, None)
        if value is not None:
            self.values(table)[key] = value

    def alternatives(self, table: str) -> dict[str, type]:
        """Return the components that this table could use, by name. None of them needs a file."""
        if table not in TABLES:
            return {}
        entries = [entry for entry in self._registry.entries if entry.kind == TABLES[table] and not entry.fault]
        names = [entry.name for entry in entries]
        others = {
            entry.name if names.count(entry.name) == 1 else entry.full_name: entry.cls
            for entry in entries
            if not any(key.required and key.kind is Path for key in parameters_of(entry.cls).values())
        }
        return {} if self.values(table)["use"] not in others else dict(others)

    def use(self, table: str, name: str) -> None:
        """Keys that the new component shares with the old keep their values."""
        self.classes[table] = self.alternatives(table)[name]
        values = self.values(table)
        for key in values.keys() - self.parameters(table).keys():
            del values[key]
        values["use"] = name

    def check(self) -> tuple[Fault, ...]:
        """Return the faults. If there are none, `scenario` is brought up to date."""
        try:
            loaded = load_layers(self.scenario.name, [(copy.deepcopy(self._table), self._source)])
        except Exception as error:
            return getattr(error, "faults", ()) or (Fault(self.scenario.name, "", explain(error)),)
        self.scenario = seeded(attrs.evolve(loaded, chosen_keys=self._chosen_keys))
        return ()
