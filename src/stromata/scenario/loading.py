"""Turn TOML into a `Scenario`, or report all of its faults at once."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from stromata.kernel.actions.common import FaultyAction
from stromata.kernel.components import Part
from stromata.kernel.declarations import Declaration
from stromata.kernel.model import Model
from stromata.scenario.checker import Checker
from stromata.scenario.consistency import MOST_CELL_TYPES, faults_between, too_many_types
from stromata.scenario.contract import declarations_of, with_actions
from stromata.scenario.formulas import constant_fault, names_used, stop_faults, taken_names, unknown_names, words_used
from stromata.scenario.keys import Parameter, parameters_of, plain_value
from stromata.scenario.layers import MergedTable, MergedValue, Source, merge, nest, read_layers
from stromata.scenario.local_plugins import read_source, run_sources
from stromata.scenario.registry import Registry, RegistryEntry
from stromata.scenario.scenario import NOTES, RunSettings, Scenario, Slider
from stromata.scenario.toml_files import Toml, flat
from stromata.support.errors import InputError, explain, suggestion

# Each table, in running order, with the kind of component that it takes.
TABLES = {"geometry": "geometry", "cells": "rules", "ecm": "ecm", "tumor": "tumor", "fibres": "fibres"}
TABLES |= {"nutrient": "nutrient", "rules": "rules", "substances": "nutrient", "metrics": "metrics"}
GROUP_TABLES = ("cells", "rules", "substances", "metrics")
TOP_KEYS = ("description", "extends", "unset", "plugins", "run", "constants", "sliders", *TABLES)
CELL_TYPE = MergedValue("cell-type", Source("", Path(), bundled=True))
DEFAULT_TUMOR = "ball"
PLUGINS = Parameter("plugins", tuple[Path, ...], ())


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Load and check a scenario. This runs the code of any local plugin file that it names.

    Parameters
    ----------
    source
        A bundled name, a TOML file, another scenario, or nested dicts laid out like the file.
    settings
        Values to change, by dotted key, as with `--set`.

    Returns
    -------
    Scenario
        With every key resolved.

    Raises
    ------
    InputError
        It lists all the faults at once.

    Examples
    --------
    >>> short = stromata.load_scenario("motility-3", {"run.days": 30})
    >>> stiff = stromata.load_scenario(short, {"ecm.density": 0.85})
    >>> stiff.run.days
    30
    """
    return load_with(source, settings, Source("--set", Path.cwd()))


def load_with(
    source: str | Path | Scenario | Mapping[str, Any], settings: Mapping[str, Any] | None, origin: Source
) -> Scenario:
    """`origin` is where the settings were written."""
    if isinstance(source, Scenario):
        if not settings:
            return source
        name, layers = source.name, [(source.to_table(), Source(source.name, Path.cwd()))]
    elif isinstance(source, Mapping):
        table = dict(source)
        layers = read_layers(table.pop("extends")) if "extends" in table else []
        name, layers = "scenario", [*layers, (table, Source("scenario", Path.cwd(), len(layers)))]
    else:
        name, layers = Path(source).stem, read_layers(source)
    overrides = attrs.evolve(origin, rank=len(layers))
    changes = [(table, overrides) for table in nest(settings or {})]
    scenario = load_layers(name, [*layers, *changes])
    chosen = source._chosen_keys if isinstance(source, Scenario) else _chosen_keys(scenario, layers)
    return attrs.evolve(scenario, chosen_keys=chosen | _keys_in(changes))


def _keys_in(layers: list[tuple[Toml, Source]]) -> frozenset[str]:
    """A key whose value is a table counts too, and not only its entries."""
    paths = [key.split(".") for table, _ in layers for key in flat(table)]
    return frozenset(".".join(path[: length + 1]) for path in paths for length in range(len(path)))


def _chosen_keys(scenario: Scenario, layers: list[tuple[Toml, Source]]) -> frozenset[str]:
    """A resolved scenario spells out every default, which is no choice of the user's."""
    defaults = {
        f"{table}.{field.name}"
        for table, component in scenario.components.items()
        for field in attrs.fields(type(component))
        if plain_value(getattr(component, field.name)) == plain_value(field.default)
    }
    return _keys_in([layer for layer in layers if not layer[1].bundled]) - defaults


def load_layers(name: str, layers: list[tuple[Toml, Source]]) -> Scenario:
    """The oldest layer comes first."""
    return _Loader().load(name, layers)


class _Loader(Checker):
    def load(self, name: str, layers: list[tuple[Toml, Source]]) -> Scenario:
        root = MergedTable()
        files: dict[Path, Source] = {}
        merge(root, {"run": {}, "tumor": {"use": DEFAULT_TUMOR}}, Source(layers[0][1].name, Path(), bundled=True))
        for table, source in layers:
            self.unset(root, table, source)
            merge(root, table, source)
            if "plugins" in table:  # They add up, since a parent's tables still need the parent's plugins.
                paths = self.value(MergedValue(table["plugins"], source), "plugins", PLUGINS)
                files |= dict.fromkeys(paths or (), source)
        for key in root.keys() - TOP_KEYS:
            self.fault(root[key].source, key, f"unknown key; {_where_it_belongs(key)}")
        if "extends" in root:
            self.fault(root["extends"].source, "extends", "can only be set in a scenario file")
        description = ""
        if "description" in root:
            description = self.value(root["description"], "description", Parameter("description", str, ""))
        constants: Mapping[str, Any] = ("constants" in root and self.table(root["constants"], "constants")) or {}
        for key, node in constants.items():
            self.constants[key] = self.value(node, f"constants.{key}", Parameter(key, float, 0)) or 0.0
            if isinstance(node, MergedTable):
                self.fault(node.source, f"constants.{key}", "its help and its range go in [sliders]")
        sliders = self._sliders(root, layers)
        run_table = self.table(root["run"], "run")
        run: Any = None if run_table is None else self.build(RunSettings, run_table, "run")
        if "geometry" not in root:
            last_file = next(source for _, source in layers[::-1] if source.name != "--set")
            self.fault(last_file, "geometry", 'is missing; add the table, or a line such as extends = "motility-3"')

        registry, tables = self._registry(files), self._component_tables(root)
        if (types := sum(key.startswith("cells.") for key in tables)) > MOST_CELL_TYPES:
            self.fault(root["cells"].source, "cells", too_many_types(types))
            self.finish()
        found = [self._part(registry, key, table) for key, table in tables.items() if not key.startswith("metrics.")]
        declared = tuple(
            {
                item.name: item for part, _ in sorted(filter(None, found), key=_running_order) for item in part.provides
            }.values()
        )
        found += [
            self._part(registry, key, table, declared) for key, table in tables.items() if key.startswith("metrics.")
        ]
        model = Model.of([part for part, _ in sorted(filter(None, found), key=_running_order)])
        complete = all(found) and "geometry" in tables
        for key, message in faults_between(model, complete=complete):
            self.fault(tables[key].source, key, message)
        if complete and run_table is not None and run:
            self._check_names(model, run, {**tables, "run": run_table})
            self._drop_idle_constants(model, run, constants, layers)
        self.finish()
        numbers = tuple(sorted(self.constants.items()))
        shown = tuple((key, sliders[key]) for key, _ in numbers if key in sliders)
        return Scenario(name, description, run, model, tuple(files), numbers, sliders=shown)

    def _sliders(self, root: MergedTable, layers: list[tuple[Toml, Source]]) -> dict[str, Slider]:
        """An inherited one goes with its constant, if that is dropped."""
        ever = {key for table, _ in layers if isinstance(table.get("constants"), Mapping) for key in table["constants"]}
        sliders = {}
        for key, node in (("sliders" in root and self.table(root["sliders"], "sliders")) or {}).items():
            if key not in ever:
                self.fault(node.source, f"sliders.{key}", f"there is no such constant; {suggestion(key, ever)}")
            elif (table := self.table(node, f"sliders.{key}")) is not None:
                sliders[key] = self.build(Slider, table, f"sliders.{key}")
        return sliders

    def _check_names(self, model: Model, run: RunSettings, tables: dict[str, MergedTable]) -> None:
        for name, key, message in dict.fromkeys(unknown_names(model, self.constants)):
            self.fault(tables[name].get(key, tables[name]).source, f"{name}.{key}", message)
        for message in _read_too_soon(model, "fibres"):
            self.fault(tables["fibres"].source, "fibres", message)
        for message in stop_faults(run.stop_when, model, self.constants) if run.stop_when else ():
            self.fault(tables["run"]["stop_when"].source, "run.stop_when", message)
        tumor = next(part for part in model.parts if part.table == "tumor")
        own_types, needed = (
            [key for key in tables if key.startswith("cells.")],
            {name for part in model.parts for name in part.needs},
        )
        untyped = getattr(tumor.component, "type", "") is None and getattr(tumor.component, "cells", None) != 0
        if own_types and untyped and not needed & {item.name for item in tumor.provides}:
            hint = f'set it, as in type = "{own_types[0].removeprefix("cells.")}", or set cells = 0'
            self.fault(tables["tumor"].source, "tumor.type", f"is unset, and no rule acts on the paper's types; {hint}")

    def _drop_idle_constants(
        self, model: Model, run: RunSettings, constants: Mapping[str, Any], layers: list[tuple[Toml, Source]]
    ) -> None:
        """One that no formula uses is refused, unless its formula was inherited and has been replaced."""
        used = words_used([run, *(part.component for part in model.parts)])
        values = [each for table, _ in layers for each in flat(table).items()]
        texts = [value for key, value in values if not key.startswith(NOTES)]
        written = set(re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str))))
        taken = taken_names(model)
        for name, node in constants.items():
            idle = name not in used and (name not in written or node.source.rank == layers[-1][1].rank)
            if message := constant_fault(name, taken) or (idle and "no formula uses it"):
                self.fault(node.source, f"constants.{name}", message)
            if name not in used:
                del self.constants[name]

    def _registry(self, files: dict[Path, Source]) -> Registry:
        texts = {}
        for path, source in files.items():
            try:
                texts[path] = read_source(path)
            except InputError as error:
                self.fault(source, "plugins", error)
        plugins = run_sources(texts)
        for path, plugin in zip(texts, plugins, strict=True):
            if plugin.fault:
                self.fault(files[path], "plugins", f"plugin '{path.name}' failed to load: {plugin.fault}")
        return Registry(plugins)

    def _component_tables(self, root: MergedTable) -> dict[str, MergedTable]:
        nodes = {key: root[key] for key in TABLES if key in root and key not in GROUP_TABLES}
        for group in GROUP_TABLES:
            for label, node in ((group in root and self.table(root[group], group)) or {}).items():
                if not re.fullmatch(r"[\w-]+", label):
                    self.fault(node.source, f"{group}.{label}", "a table's name is letters, digits, _ and -")
                elif not (isinstance(node, MergedValue) and node.value is False):
                    nodes[f"{group}.{label}"] = node
        tables = {key: self.table(node, key) for key, node in nodes.items()}
        return {key: table for key, table in tables.items() if table is not None}

    def _part(
        self, registry: Registry, key: str, table: MergedTable, of_rules: tuple[Declaration, ...] = ()
    ) -> tuple[Part, RegistryEntry] | None:
        group, _, label = key.partition(".")
        kind = TABLES[group]
        if group == "cells":
            table.setdefault("use", CELL_TYPE)
        if "use" not in table:
            names = suggestion(label, {entry.name for entry in registry.entries if entry.kind == kind})
            self.fault(table.source, f"{key}.use", f"is missing (or the table's name is misspelt); {names}")
            return None
        use = self.value(table["use"], f"{key}.use", Parameter("use", str, ""))
        if use is None:
            return None
        try:
            entry = registry.find(use, kind, prefer_bundled=table["use"].source.bundled)
        except ValueError as error:
            self.fault(table["use"].source, f"{key}.use", error)
            return None
        if sum(other.name == use and other.kind == kind for other in registry.entries) > 1:
            use = entry.full_name
        component = self.build(entry.cls, table, key, skip=("use",))
        if component is None:
            return None
        for name, value in {"table_name": label or kind, "declared": of_rules}.items():
            if getattr(entry.cls, name, None) in ("", ()):  # Unless the plugin has a use of its own for the name.
                object.__setattr__(component, name, value)
        try:
            declared = with_actions(declarations_of(component), component, key)
        except FaultyAction as error:
            self.fault(table.source, key, error)
            return None
        except Exception as error:
            self.fault(table.source, key, f"'{entry.name}' of plugin '{entry.plugin.name}': {explain(error)}")
            return None
        declared["needs"] = tuple(dict.fromkeys([*declared["needs"], *names_used(component)]))
        return Part(key, use, entry.name, entry.plugin.name, component, entry.plugin.version, **declared), entry


def _read_too_soon(model: Model, table: str) -> Iterator[str]:
    """This table's formulas are worked out once, when only the tables before it have been set up."""
    ready: set[str] = set()
    for part in model.parts:
        for field in model.fields if part.table == table else ():
            if field.name in set(names_used(part.component)) - ready:
                yield f"'{field.name}' has no value yet when [{table}] is set up, just after [ecm] and [tumor]"
        ready |= {item.name for item in part.provides}


def _where_it_belongs(key: str) -> str:
    if key in parameters_of(RunSettings):
        return f"did you mean 'run.{key}'?"
    return suggestion(key, TOP_KEYS)


def _running_order(found: tuple[Part, RegistryEntry]) -> tuple[int, int, str, str]:
    part, entry = found
    stage = list(TABLES).index(part.table.partition(".")[0])
    if entry.kind == "metrics":  # The bundled columns keep their places when a plugin adds more.
        return stage, not entry.plugin.bundled, part.name, part.table
    return stage, getattr(part.component, "order", 0), part.name, part.table
