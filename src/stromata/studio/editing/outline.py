"""What a scenario's tables declare, each read on its own, so that a half-built model has its lists of names too."""

import typing
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from stromata.kernel.components import Component, Part
from stromata.kernel.declarations import LINEAGE, PI, CellType, Field, Wait
from stromata.kernel.formulas.parsing import CENSUSES, FUNCTIONS, PLACES
from stromata.kernel.model import Model
from stromata.scenario.checker import Checker
from stromata.scenario.contract import declarations_of, with_actions
from stromata.scenario.keys import Parameter, parameters_of
from stromata.scenario.layers import MergedTable, Source, merge
from stromata.scenario.loading import GROUP_TABLES, TABLES
from stromata.scenario.registry import Registry
from stromata.scenario.scenario import RunSettings
from stromata.scenario.toml_files import Toml

# As a person would write them: a thing comes before what names it.
ORDER = ("run", "geometry", "ecm", "fibres", "nutrient", "cells", "tumor", "substances", "rules", "metrics")


def tables_of(scenario: Toml) -> dict[str, Toml]:
    """Return `[run]` and each component's table, by a name such as "rules.growth"."""
    tables: dict[str, Toml] = {}
    for group in [group for group in ORDER if group in scenario]:
        if group in GROUP_TABLES:
            tables |= {f"{group}.{label}": values for label, values in scenario[group].items()}
        else:
            tables[group] = scenario[group]
    return tables


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


class Outline:
    """`whole` has the tables that have no fault of their own. The other `parts` are good only for their names."""

    def __init__(self, scenario: Toml, registry: Registry, source: Source) -> None:
        self.tables, self._source = tables_of(scenario), source
        self.constants = {name: each if is_number(each) else 1 for name, each in scenario.get("constants", {}).items()}
        self.classes: dict[str, type] = {"run": RunSettings}
        self.parts: dict[str, Part] = {}
        self.whole: set[str] = set()
        for table in [table for table in self.tables if table != "run"]:
            try:
                cls = registry.find(self.tables[table]["use"], TABLES[table.partition(".")[0]]).cls
            except ValueError:  # Kept work may name a plugin that has since gone.
                cls = Component
            self.classes[table], self.parts[table] = cls, self._part(table, cls)
        self.model = Model.of(list(self.parts.values()))

    def parameters(self, table: str) -> dict[str, Parameter]:
        """The required ones come first."""
        return dict(sorted(parameters_of(self.classes[table]).items(), key=lambda item: not item[1].required))

    def _part(self, table: str, cls: type[Component]) -> Part:
        group, _, label = table.partition(".")
        checker, merged = Checker(), MergedTable()
        checker.constants = self.constants
        merge(merged, self.tables[table], self._source)
        built = checker.build(cls, merged, table, skip=("use",))
        component = self._stand_in(cls, self.tables[table]) if built is None else built
        provided = tuple(item for part in self.parts.values() for item in part.provides)
        for name, value in {"table_name": label or TABLES[group], "declared": provided}.items():
            if getattr(cls, name, None) in ("", ()):
                object.__setattr__(component, name, value)
        declared = declarations_of(cls)
        with suppress(Exception):  # A plugin may fail on a stand-in in any way.
            declared |= {"provides": (CellType(label, "grey"),)} if group == "cells" else {}
            declared = declarations_of(component)
            if built is not None:
                declared = with_actions(declared, component, table)
                self.whole.add(table)
        use = self.tables[table]["use"]
        return Part(table, use, use, "", component, "", **declared)

    def _stand_in(self, cls: type, values: Toml) -> Any:
        component: Any = object.__new__(cls)
        for name, parameter in parameters_of(cls).items():
            container = typing.get_origin(parameter.kind)
            value = container() if container in (tuple, dict) else None
            for given in (parameter.default, values.get(name)):
                with suppress(ValueError):
                    value = parameter.read(given, self.constants)
            if container is dict and isinstance(entries := values.get(name), dict) and not value:
                value = dict.fromkeys(entries, 1)  # Its entries may be names, as traits are.
            object.__setattr__(component, name, value)
        return component

    @property
    def cell_types(self) -> list[str]:
        return [kind.name for kind in self.model.cell_types]

    @property
    def fields(self) -> list[Field]:
        """A wait is the clock's own business."""
        return [field for field in self.model.fields if not isinstance(field, Wait)]

    @property
    def names(self) -> set[str]:
        """All that a key or a formula could name."""
        return {*self.constants, *self.model.columns, *(field.name for field in self.model.fields)}

    def offers(self, *, to_stop: bool = False) -> Iterator[tuple[str, str]]:
        """Yield what a formula can use, each with a note. The condition that stops a run has other names."""
        yield from ((name, f"constant, {value:g}") for name, value in self.constants.items())
        if to_stop:
            yield from ((name, "column of the metrics") for name in self.model.columns)
        else:
            fields = {
                field.name: field
                for field in (*self.fields, *LINEAGE)
                if field != PI and not field.name.endswith("_id")
            }
            yield from ((name, field.help or "field") for name, field in fields.items())
            yield "day", "the time"
            is_flat = self.tables["geometry"].get("dimensions", 2) == 2
            yield from ((name, "the site's place") for name in PLACES if not (is_flat and name == "z_mm"))
            notes = dict(zip(CENSUSES, ("such cells beside the site", "such cells in all"), strict=True))
            yield from ((f"{census}({name})", note) for name in self.cell_types for census, note in notes.items())
        arguments = {"hill": "x, half, n", "where": "condition, yes, no", "atan2": "y, x", "min": "a, b", "max": "a, b"}
        yield from ((f"{name}(", f"{name}({arguments.get(name, 'x')})") for name in FUNCTIONS)
        yield PI.name, "3.14…"
