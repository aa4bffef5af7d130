"""Turn TOML into a `Scenario`, or report all of its faults at once."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from stromata.kernel.consistency import faults_between
from stromata.kernel.errors import InputError, suggestion
from stromata.kernel.layers import Branch, Source, Value, merge, nest, read_layers
from stromata.kernel.parameters import Parameter, parameters_of
from stromata.kernel.registry import Plugin, Registry, explain, local_plugin
from stromata.kernel.scenario import Choice, RunSettings, Scenario
from stromata.kernel.toml_files import Table

# In the order of set-up.
SINGLE_TABLES = ("geometry", "ecm", "tumor", "nutrient")
GROUP_TABLES = ("rules", "metrics")
TOP_KEYS = ("description", "extends", "plugins", "run", *SINGLE_TABLES, *GROUP_TABLES)
DEFAULT_TUMOR = "ball"


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Load and check a scenario. This runs the code of any local plugin file that it names.

    `source` is a bundled name, a TOML file, another scenario, or nested dicts laid out like the file.
    `settings` override dotted keys: `load_scenario("motility-3", {"run.days": 30})`.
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
    return _Loader().load(name, [*layers, *((table, overrides) for table in nest(settings or {}))])


class Checker:
    """Reads tables into attrs classes, and collects the faults."""

    def __init__(self) -> None:
        self.faults: list[str] = []

    def fault(self, source: Source, key: str, message: object) -> None:
        self.faults.append(f"{source.name}: {key}: {message}")

    def finish(self) -> None:
        if self.faults:
            raise InputError("\n".join(self.faults))

    def table(self, node: Branch | Value, key: str) -> Branch | None:
        if isinstance(node, Branch):
            return node
        self.fault(node.source, key, f"must be a table, as in [{key}], not {str(node.value)[:80]}")
        return None

    def value(self, node: Branch | Value, key: str, parameter: Parameter) -> Any:
        """Return the checked value, with paths made absolute, or None after a fault."""
        try:
            return _anchored(parameter.read(node.value if isinstance(node, Value) else node), node.source.folder)
        except ValueError as error:
            self.fault(node.source, key, error)
            return None

    def build(self, cls: type, table: Branch, prefix: str, *, skip: tuple[str, ...] = ()) -> Any:
        """Return an instance, or None after a fault."""
        parameters, values, faults_before = parameters_of(cls), {}, len(self.faults)
        for key, node in table.items():
            if key in parameters:
                values[key] = self.value(node, f"{prefix}.{key}".lstrip("."), parameters[key])
            elif key not in skip and node.source.rank >= table.fresh_from_rank:
                hint = suggestion(key, [*parameters, *skip])
                self.fault(node.source, f"{prefix}.{key}".lstrip("."), f"unknown key; {hint}")
        for key, parameter in parameters.items():
            if parameter.required and key not in table:
                self.fault(table.source, f"{prefix}.{key}".lstrip("."), f"is required: {parameter.accepts}")
        if len(self.faults) > faults_before:
            return None
        try:
            return cls(**values)
        except Exception as error:
            self.fault(table.source, prefix or "top level", error if isinstance(error, ValueError) else explain(error))
            return None


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, tuple):
        return tuple(_anchored(item, folder) for item in value)
    if not isinstance(value, Path):
        return value
    path = folder / value.expanduser()
    try:
        if path.is_file():
            return path.resolve()
    except OSError as error:
        raise ValueError(f"{error.strerror}: {str(path)[:200]}") from None
    raise ValueError(f"no such file: {path}")


class _Loader(Checker):
    def load(self, name: str, layers: list[tuple[Table, Source]]) -> Scenario:
        root = Branch()
        files: dict[Path, Plugin] = {}
        merge(root, {"run": {}, "tumor": {"use": DEFAULT_TUMOR}}, Source(layers[0][1].name, Path(), bundled=True))
        for table, source in layers:
            merge(root, table, source)
            if "plugins" in table:  # They add up, since a parent's tables still need the parent's plugins.
                files |= self._local_plugins(Value(table["plugins"], source))
        for key in root.keys() - TOP_KEYS:
            self.fault(root[key].source, key, f"unknown key; {_where_it_belongs(key)}")
        if "extends" in root:
            self.fault(root["extends"].source, "extends", "can only be set in a scenario file")
        description = ""
        if "description" in root:
            description = self.value(root["description"], "description", Parameter("description", str, ""))
        run_table = self.table(root["run"], "run")
        run: Any = None if run_table is None else self.build(RunSettings, run_table, "run")
        if "geometry" not in root:
            last_file = next(source for _, source in layers[::-1] if source.name != "--set")
            self.fault(last_file, "geometry", 'is missing; add the table, or a line such as extends = "motility-3"')

        registry, tables = Registry(files.values()), self._component_tables(root)
        found = [self._choose(registry, key, table) for key, table in tables.items()]
        choices = tuple(sorted(filter(None, found), key=_running_order))
        for key, message in faults_between(choices, complete=all(found) and "geometry" in tables):
            self.fault(tables[key].source, key, message)
        self.finish()
        return Scenario(name, description, run, choices, tuple(files))

    def _local_plugins(self, node: Value) -> dict[Path, Plugin]:
        plugins = {}
        for path in self.value(node, "plugins", Parameter("plugins", tuple[Path, ...], ())) or ():
            try:
                plugins[path] = local_plugin(path)
            except InputError as error:
                self.fault(node.source, "plugins", error)
                continue
            if plugins[path].fault:
                self.fault(node.source, "plugins", f"plugin '{path.name}' failed to load: {plugins[path].fault}")
        return plugins

    def _component_tables(self, root: Branch) -> dict[str, Branch]:
        nodes = {key: root[key] for key in SINGLE_TABLES if key in root}
        for group in GROUP_TABLES:
            for label, node in ((group in root and self.table(root[group], group)) or {}).items():
                if not re.fullmatch(r"[\w-]+", label):
                    self.fault(node.source, f"{group}.{label}", "a table's name is letters, digits, _ and -")
                elif not (isinstance(node, Value) and node.value is False):
                    nodes[f"{group}.{label}"] = node
        tables = {key: self.table(node, key) for key, node in nodes.items()}
        return {key: table for key, table in tables.items() if table is not None}

    def _choose(self, registry: Registry, key: str, table: Branch) -> Choice | None:
        kind, _, label = key.partition(".")
        if "use" not in table:
            names = suggestion(label, {offer.name for offer in registry.offers if offer.kind == kind})
            self.fault(table.source, f"{key}.use", f"is missing (or the table's name is misspelt); {names}")
            return None
        use = self.value(table["use"], f"{key}.use", Parameter("use", str, ""))
        if use is None:
            return None
        try:
            offer = registry.find(use, kind, prefer_bundled=table["use"].source.bundled)
        except ValueError as error:
            self.fault(table["use"].source, f"{key}.use", error)
            return None
        if sum(other.name == use and other.kind == kind for other in registry.offers) > 1:
            use = offer.full_name
        component = self.build(offer.cls, table, key, skip=("use",))
        return None if component is None else Choice(key, use, offer, component)


def _where_it_belongs(key: str) -> str:
    if key in parameters_of(RunSettings):
        return f"did you mean 'run.{key}'?"
    return suggestion(key, TOP_KEYS)


def _running_order(choice: Choice) -> tuple[int, int, str, str]:
    stage = (*SINGLE_TABLES, *GROUP_TABLES).index(choice.offer.kind)
    if choice.offer.kind == "metrics":  # The bundled columns keep their places when a plugin adds more.
        return stage, not choice.offer.plugin.bundled, choice.offer.name, choice.table
    return stage, getattr(choice.component, "order", 0), choice.offer.name, choice.table
