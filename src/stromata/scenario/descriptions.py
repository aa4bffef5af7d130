"""What exists, in words: the bundled scenarios, and the components with their parameters."""

import inspect
import textwrap
import typing
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import tomli_w

from stromata.kernel.components import Component
from stromata.kernel.rules import NutrientModel
from stromata.scenario.contract import KINDS, declarations_of, with_actions
from stromata.scenario.keys import Parameter, parameters_of, plain_value
from stromata.scenario.layers import bundled_scenarios, bundled_studies
from stromata.scenario.loading import load_scenario
from stromata.scenario.local_plugins import local_plugins
from stromata.scenario.registry import Registry, RegistryEntry
from stromata.scenario.scenario import RunSettings, Scenario
from stromata.scenario.toml_files import read_toml
from stromata.support.errors import InputError, suggestion

TABLES = {kind: f"[{kind}.*]" if kind in ("rules", "metrics") else f"[{kind}]" for kind in KINDS}
TABLES["nutrient"] = "[nutrient] or [substances.*]"
WIDTH = 100
EXAMPLE_TABLE = "name"
# Any other bundled scenario is an extension.
GROUPS = {
    "the paper": """as-printed motility-1 motility-2 motility-3 motility-3-3d noninvasive paper-3d random-ecm rigid-ecm
        sine-ecm-motility-1 sine-ecm-motility-3 small-tumor spheroid spheroid-fitted""".split(),  # noqa: SIM905
    "published models": """acid-invasion adaptive-therapy angiogenesis cell-cycle clonal-evolution fibre-invasion
        go-or-grow harsh-matrix immune-attack jamming leader-follower pressure-adhesion stem-cells""".split(),  # noqa: SIM905
}


def scenarios_by_group() -> dict[str, list[tuple[str, str]]]:
    """Return the name and description of each bundled scenario."""
    groups: dict[str, list[tuple[str, str]]] = {group: [] for group in (*GROUPS, "extensions")}
    for name, path in bundled_scenarios().items():
        group = next((group for group, names in GROUPS.items() if name in names), "extensions")
        groups[group].append((name, read_toml(path)["description"]))
    return groups


def catalogue(plugins: Iterable[str | Path] = ()) -> str:
    """List the bundled scenarios and studies, and all components, as `stromata list` does.

    Parameters
    ----------
    plugins
        Plugin files whose components to list too. This runs their code.

    Returns
    -------
    str
        The text, with a line for each.

    Examples
    --------
    >>> "motility-3" in stromata.catalogue()
    True
    """
    registry = Registry(local_plugins(plugins))
    sections = {f"Scenarios: {group}": rows for group, rows in scenarios_by_group().items()}
    sections["Studies"] = [(name, read_toml(path)["description"]) for name, path in bundled_studies().items()]
    for kind, table in TABLES.items():
        entries = sorted((entry for entry in registry.entries if entry.kind == kind), key=lambda entry: entry.name)
        sections[f"Components for {table}"] = [(entry.name, _headline(entry)) for entry in entries]
    sections["Plugins"] = [
        (plugin.name, f"FAILED TO LOAD: {plugin.fault}" if plugin.fault else plugin.version)
        for plugin in registry.plugins
    ]
    width = max(len(name) for rows in sections.values() for name, _ in rows)
    return "\n\n".join(
        "\n".join([title, *(f"  {name:{width}}  {text}" for name, text in rows)]) for title, rows in sections.items()
    )


def _headline(entry: RegistryEntry) -> str:
    text = f"BROKEN: {entry.fault}" if entry.fault else " ".join(own_docstring(entry.cls).split("\n\n")[0].split())
    text = text.partition(". ")[0].rstrip(".")
    return text if entry.plugin.bundled else f"{text} ({entry.plugin.name})"


def own_docstring(cls: type) -> str:
    return inspect.cleandoc(vars(cls).get("__doc__") or "")


def describe(name: str, plugins: Iterable[str | Path] = ()) -> str:
    """Explain a component and its parameters, the `[run]` table, or a scenario with every key resolved.

    Parameters
    ----------
    name
        A component, "run", a bundled scenario, or a TOML file.
    plugins
        Plugin files in which to look too. This runs their code.

    Returns
    -------
    str
        The text that `stromata describe` prints.

    Examples
    --------
    >>> print(stromata.describe("homogeneous").splitlines()[0])
    homogeneous: for [ecm], from the plugin stromata_default
    """
    if name == "run":
        return f"[run]\n\n{_parameter_lines(RunSettings)}"
    registry = Registry(local_plugins(plugins))
    texts = [_component_text(entry) for entry in registry.entries if name in entry.names]
    if name in bundled_scenarios() or name.lower().endswith(".toml"):
        texts.append(f"# The scenario {name}\n{annotated_toml(load_scenario(name))}")
    if not texts:
        names = {"run", *bundled_scenarios(), *(entry.name for entry in registry.entries)}
        broken = "".join(
            f"\nplugin '{each.name}' failed to load: {each.fault}" for each in registry.plugins if each.fault
        )
        raise InputError(f"nothing is called '{name}'; {suggestion(name, names)}{broken}")
    return "\n\n".join(texts)


def _component_text(entry: RegistryEntry) -> str:
    if entry.fault:
        raise InputError(f"'{entry.name}' of plugin '{entry.plugin.name}' cannot be used: {entry.fault}")
    parts = [
        f"{entry.name}: for {TABLES[entry.kind]}, from the plugin {entry.plugin.name}",
        own_docstring(entry.cls),
        "\n".join(f"{title}: {names}" for title, names in declared_in_words(entry.cls).items()),
        _parameter_lines(entry.cls) or "It has no parameters.",
    ]
    return "\n\n".join(filter(None, parts))


def declared(cls: type[Component]) -> dict[str, Sequence[str]]:
    """Where they depend on the parameters, these are for the defaults, in a table called "name".

    "red" stands in for a required value, since it serves as a name and as a colour.
    """
    try:
        example = object.__new__(cls)
        for key in parameters_of(cls).values():
            is_list = typing.get_origin(key.kind) is tuple
            default = key.read(key.default) if key.needs_reading and not key.required else key.default
            object.__setattr__(example, key.name, (() if is_list else "red") if key.required else default)
        object.__setattr__(example, "table_name", "nutrient" if issubclass(cls, NutrientModel) else EXAMPLE_TABLE)
        found = declarations_of(example)
        with suppress(Exception):  # The stand-ins may not suit its actions.
            found["proposes"] = with_actions(found, example, "example")["proposes"]
    except Exception:  # A plugin may fail on such an example in any way.
        found = declarations_of(cls)
    lists: dict[str, Sequence[str]] = {
        "Needs": found["needs"],
        "Uses if present": found["wants"],
        "Provides": [item.name for item in found["provides"]],
        "Proposes": list(found["proposes"]),
        "Columns": found["columns"],
    }
    return {title: names for title, names in lists.items() if names}


def declared_in_words(cls: type[Component], quote: str = "") -> dict[str, str]:
    def shown(name: str) -> str:
        if name == EXAMPLE_TABLE:
            return "one with its table's name"
        if name.endswith(f"_{EXAMPLE_TABLE}"):
            return f"{quote}{name.removesuffix(EXAMPLE_TABLE)}{quote} followed by its table's name"
        return f"{quote}{name}{quote}"

    return {title: ", ".join(map(shown, names)) for title, names in declared(cls).items()}


def toml_value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(toml_line(key, item) for key, item in value.items()) + "}"
    return tomli_w.dumps({"key": plain_value(value)}).removeprefix("key = ").strip()


def toml_line(key: str, value: object) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + toml_value(value)


def default_text(parameter: Parameter) -> str:
    return "required" if parameter.required else "unset" if parameter.default is None else toml_value(parameter.default)


def first_advanced(cls: type) -> str | None:
    return next((name for name, parameter in parameters_of(cls).items() if parameter.advanced), None)


def _parameter_lines(cls: type) -> str:
    lines = []
    for parameter in parameters_of(cls).values():
        if parameter.name == first_advanced(cls):
            lines += ["", "Advanced:"]
        unit = f"; in {parameter.unit}" if parameter.unit else ""
        lines.append(f"  {parameter.name} = {default_text(parameter)}    ({parameter.accepts}{unit})")
        lines += textwrap.wrap(parameter.help, WIDTH, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def annotated_toml(scenario: Scenario) -> str:
    """Return the whole scenario as TOML, each key with its help."""
    table = scenario.to_table()
    lines = [f"{key} = {toml_value(table[key])}" for key in ("description", "plugins") if key in table]
    for title in [title for title in ("constants", "sliders") if title in table]:
        lines += ["", f"[{title}]", *(toml_line(key, value) for key, value in table[title].items())]
    for key, instance in {"run": scenario.run, **scenario.components}.items():
        group, _, label = key.partition(".")
        values = table[group][label] if label else table[group]
        lines += ["", tomli_w.dumps({group: {label: {}} if label else {}}).strip()]
        if "use" in values:
            lines.append(f"use = {toml_value(values['use'])}")
        for name, parameter in parameters_of(type(instance)).items():
            if name == first_advanced(type(instance)):
                lines.append("# Advanced:")
            assignment = f"{name} = {toml_value(values[name])}" if name in values else f"# {name} ="
            note = " ".join((parameter.help + (f" ({parameter.accepts})" if '"' in parameter.accepts else "")).split())
            lines.append(f"{assignment:36}  # {note}")
    return "\n".join(lines) + "\n"
