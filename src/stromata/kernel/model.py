"""All that the engine knows of a scenario."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeVar, cast

import attrs

from stromata.kernel.actions.common import Proposed
from stromata.kernel.actions.of_fields import Latch
from stromata.kernel.components import Geometry, Part
from stromata.kernel.declarations import LINEAGE, PI, CellType, Declaration, Field, Table, cleared_name
from stromata.kernel.rules import PHASES, Metric, Rule
from stromata.support.compiling import OWN_PACKAGES

REACTIONS = ("scale_", "bias_", "after_")
Kind = TypeVar("Kind")


@attrs.frozen
class Model:
    """`parts` are in running order, the geometry first. `calls` has, for each method's name, the parts to call."""

    parts: tuple[Part, ...]
    fields: tuple[Field, ...]
    cell_types: tuple[CellType, ...]
    tables: tuple[Table, ...]
    tracks_lineage: bool
    events: Mapping[str, Collection[str]] = attrs.field(eq=False)
    calls: Mapping[str, Sequence[Part]] = attrs.field(eq=False)

    @classmethod
    def of(cls, parts: Sequence[Part]) -> "Model":
        declared = {item.name: item for part in parts for item in part.provides}
        asked = {name for part in parts for name in (*part.needs, *part.wants)} - set(declared)
        tracks_lineage = any(field.name in asked for field in LINEAGE[:-1])
        if tracks_lineage:
            declared |= {field.name: field for field in LINEAGE}
        if PI.name in asked:
            declared[PI.name] = PI
        declared |= {field.name: field for field in _cleared_fields(parts, declared)}
        events: dict[str, set[str]] = {}
        calls: dict[str, list[Part]] = {name: [] for name in ("setup", *PHASES, "measure")}
        for part in parts:
            for event, modifiers in part.proposes.items():
                events.setdefault(event, set()).update(modifiers)
            for name in _methods_of(part):
                calls.setdefault(name, []).append(part)

        def every(kind: type[Kind]) -> tuple[Kind, ...]:
            return tuple(item for item in declared.values() if isinstance(item, kind))

        return cls(tuple(parts), every(Field), every(CellType), every(Table), tracks_lineage, events, calls)

    def with_lineage(self) -> "Model":
        """Return it with the cells' ids and days of birth, which change no result, unless their names are taken."""
        taken = {item.name for part in self.parts for item in part.provides}
        if self.tracks_lineage or any(field.name in taken for field in LINEAGE):
            return self
        return attrs.evolve(self, fields=(*self.fields, *LINEAGE), tracks_lineage=True)

    @property
    def geometry(self) -> Geometry:
        return cast(Geometry, self.parts[0].component)

    @property
    def columns(self) -> list[str]:
        """Those of `metrics.csv`."""
        measured = [column for part in self.parts for column in part.columns]
        return ["day", *(cell_type.name for cell_type in self.cell_types), *measured]


def _cleared_fields(parts: Sequence[Part], declared: Mapping[str, Declaration]) -> Iterator[Field]:
    """The hole that a cell makes in the ECM is one site wide at any spacing, and is no slope for a walk to follow."""
    for name in sorted({name for part in parts for action in part.actions for name in getattr(action, "towards", ())}):
        field = declared.get(name)
        if isinstance(field, Field) and field.on == "site" and field.under_cell is not None and "float" in field.dtype:
            yield Field(cleared_name(name), dtype="float64", unit=field.unit, help=f"What cells have cleared of {name}")


def _methods_of(part: Part) -> list[str]:
    component = part.component
    if not isinstance(component, Rule):
        return ["measure"] if isinstance(component, Metric) else []
    return [*(name for name in ("setup", *PHASES) if hasattr(component, name)), *reactions_of(type(component))]


def has_events(part: Part) -> bool:
    """Whether a count of 0 means that it has not acted. Another plugin's phase may act on fields alone."""
    is_bundled_phase = bool(part.proposes) and part.plugin in OWN_PACKAGES
    return is_bundled_phase or any(isinstance(action, Proposed | Latch) for action in part.actions)


def reactions_of(cls: type) -> list[str]:
    """Return the names of the class's `scale_`, `bias_` and `after_` methods."""
    names = [name for name in dir(cls) if name.startswith(REACTIONS) and name not in attrs.fields_dict(cls)]
    return [name for name in names if callable(getattr(cls, name))]
