"""The cell or site that was clicked, and its values on any day."""

from typing import NamedTuple

import numpy as np

from stromata.kernel.declarations import LINEAGE, Field, Wait
from stromata.kernel.state import CELL_TYPE
from stromata.render.colours import label_of
from stromata.runs.clones import CLONE
from stromata.runs.reading import Snapshot
from stromata.studio.showing.painter import day_text
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.shots import Point, Shot

CELL_ID, _, BIRTH_DAY, _ = LINEAGE


class Row(NamedTuple):
    name: str
    value: str
    help: str = ""


class Facts(NamedTuple):
    """`point` is where to mark it in its run's picture."""

    title: str
    colour: str
    rows: list[Row]
    point: Point | None


class Pick(NamedTuple):
    """A cell is followed by its id as it moves. Without one, the pick stays on its site. `day` is that of the click."""

    run: Recording
    site: int
    cell_id: int
    day: float

    @classmethod
    def at(cls, shot: Shot, day: float, point: Point) -> "Pick | None":
        snapshot = shot.run.snapshot(day)
        if (site := shot.site_at(snapshot, point)) is None:
            return None
        return cls(shot.run, site, int(snapshot[CELL_ID.name][site]) if CELL_ID in shot.run.fields else 0, day)

    def facts(self, shot: Shot, day: float) -> Facts:
        run, snapshot = self.run, self.run.snapshot(day)
        sites = np.flatnonzero(snapshot[CELL_ID.name] == self.cell_id) if self.cell_id else [self.site]
        if not len(sites):
            absence = "is gone" if day > self.day else "is not there yet"
            return Facts(f"Cell {self.cell_id} {absence} on day {day_text(snapshot.day)}", "", [], None)
        site = int(sites[0])
        code, rows = snapshot[CELL_TYPE][site], []
        fields = [field for field in run.fields if field != BIRTH_DAY and (code or field.on == "site")]
        if code and BIRTH_DAY in run.fields:
            age = snapshot.day - snapshot[BIRTH_DAY.name][site]
            rows.append(Row("age", f"{age:.4g} {'day' if age == 1 else 'days'}", "Since it was born or placed"))
        rows += [_row(field, snapshot, site) for field in sorted(fields, key=_rank) if field != CELL_ID]
        place = ", ".join(str(round(1000 * along)) for along in run.lattice.positions[site].tolist())
        rows.append(Row(", ".join("xyz"[: run.lattice.dimensions]), f"{place} µm"))
        if not code:
            return Facts("Empty site", "", rows, shot.point_of(site))
        name, number = run.cell_types[code - 1].name, snapshot[CELL_ID.name][site] if CELL_ID in run.fields else ""
        title = f"{label_of(name)} cell {number}".strip()
        return Facts(title, shot.colouring.colours[name], rows, shot.point_of(site))


def _rank(field: Field) -> tuple[bool, bool, bool]:
    """What a biologist looks for comes before what the rules keep for themselves."""
    is_internal = isinstance(field, Wait) or field in LINEAGE or field.name.endswith(("_x", "_y", "_z"))
    return field.name != CLONE, is_internal, not field.trait and field.on == "cell"


def _row(field: Field, snapshot: Snapshot, site: int) -> Row:
    value = snapshot[field.name][site].item()
    if isinstance(value, bool):
        words = "yes" if value else "no"
    elif isinstance(field.categories, tuple) and 0 <= value < len(field.categories):
        words = field.categories[value]
    else:
        words = (
            str(value) if isinstance(value, int) else f"{value:,.0f}" if 9999.5 <= abs(value) < 1e9 else f"{value:.4g}"
        )
    return Row(field.name.replace("_", " ") + (f" ({field.unit})" if field.unit else ""), words, field.help)
