"""Draw a model as a column of boxes. Rules are to their right, and what joins them to fields is to their left.

Each line has a row and a lane of its own, so that no label can cover another, however large the model is.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from stromata.kernel.actions import of_cells, of_fields
from stromata.kernel.actions.common import EVERY_LIVING_TYPE, Action, formulas_of, names_in
from stromata.kernel.components import Part
from stromata.kernel.declarations import FIBRE_ALIGNMENT
from stromata.scenario.formulas import names_used
from stromata.studio.editing.outline import Outline
from stromata.studio.editing.sentences import sentence

# In pixels.
ROW, GAP, LANE, WIDEST_BOX, LEFT, RIGHT, LETTER, NAME_LETTER = 17, 12, 8, 132, 58, 92, 5.8, 6
INK, SOFT = "#1c2430", "#5d6877"
HALO = {"stroke": "white", "stroke_width": "7", "stroke_linejoin": "round", "paint_order": "stroke"}
FIELD_COLOURS = ("#1f5fa8", "#00796b", "#8e4a9e", "#a85b00", "#ad1457")
# Each kind of rule's colour, and its sign as a path that starts at the box's edge.
STYLES = {
    "divides": ("#2e7d32", "M0 -4h9a4 4 0 0 1 0 8h-8m4 -3l-4 3l4 3"),
    "moves": (SOFT, "M0 0q3 -6 5 0t5 0h6m-4 -3l4 3l-4 3"),
    "vanishes": (INK, "M0 0h8m1 -4l8 8m0 -8l-8 8"),
    "arrives": (SOFT, "M16 0h-15m5 -4l-5 4l5 4"),
    "mutates": ("#8e4a9e", "M0 0h6m1 0l5 -5l5 5l-5 5z"),
    "turns into": (INK, "M7 -4l-6 4l6 4"),
    "gives rise to": ("#2e7d32", "M7 -4l-6 4l6 4z"),
    "kills": ("#b3261e", "M3 -5v10"),
    "involves": (SOFT, "M0 0h9a3 3 0 0 0 6 0a3 3 0 0 0 -6 0"),
}


class Arrow(NamedTuple):
    """One without a `target` concerns its source alone."""

    kind: str
    source: str
    target: str = ""
    table: str = ""


class Tie(NamedTuple):
    """`hub` is a field, and `node` a cell type or another field."""

    hub: str
    node: str
    verb: str


def arrows_of(outline: Outline) -> list[Arrow]:
    found = []
    for part in _rules(outline):
        arrows = [arrow for action in part.actions for arrow in _arrows(action)]
        arrows += [Arrow(verb, subject, other) for subject, verb, other in _sketch(part) if verb in STYLES]
        drawn = {name for action in part.actions for name in names_in(action)}
        drawn |= {name for line in _sketch(part) for name in line[::2]}
        named = [*part.needs, *names_used(part.component), *(item.name for item in part.provides)]
        arrows += [Arrow("involves", name) for name in named if name not in drawn]  # What its own code does is unknown.
        found += [arrow._replace(table=part.table) for arrow in arrows if arrow.source != arrow.target]
    return [each for each in dict.fromkeys(found) if {each.source, each.target} <= {"", *outline.cell_types}]


def _rules(outline: Outline) -> list[Part]:
    wanted = ("rules.", "substances.", "nutrient")
    return [part for table, part in outline.parts.items() if table in outline.whole and table.startswith(wanted)]


def _sketch(part: Part) -> list[tuple[str, str, str]]:
    """What a rule says that its own code does. A parent's sketch may not be true of a subclass."""
    sketch = vars(type(part.component)).get("sketch")
    return list(sketch.__get__(part.component)) if isinstance(sketch, property) else []


def _arrows(action: Action) -> Iterator[Arrow]:
    if isinstance(action, of_cells.Entry):
        yield Arrow("arrives", action.type)
    for cell in getattr(action, "cells", ()):
        match action:
            case of_cells.Division():
                if action.daughter in (None, cell) or action.daughter_probability.constant != 1:
                    yield Arrow("divides", cell)
                yield Arrow("gives rise to", cell, action.daughter or cell)
                yield Arrow("turns into", cell, action.mother or cell)
                yield from (Arrow("kills", cell, target) for target in action.replace)
            case of_cells.Movement():
                yield from (Arrow("moves", cell), Arrow("gives rise to", cell, action.leaves or cell))
            case of_cells.Conversion():
                yield Arrow("turns into", cell, action.to)
            case of_cells.Removal():
                yield Arrow("vanishes", cell)
            case of_cells.Mutation():
                yield Arrow("mutates", cell)
            case of_cells.Killing():
                for target in action.targets:
                    yield Arrow("kills", cell, "" if target == cell else target)
                    yield Arrow("turns into", target, action.to or target)
                yield Arrow("turns into", cell, action.killer_to or cell)


def ties_of(outline: Outline) -> list[Tie]:
    ties, fields = [], {field.name for field in outline.fields}
    living = [kind.name for kind in outline.model.cell_types if kind.living]
    for part in _rules(outline):
        ties += [Tie(field, subject, verb) for subject, verb, field in _sketch(part) if verb not in STYLES]
        for action in part.actions:
            field, cells = getattr(action, "field", ""), getattr(action, "cells", ())
            read = [name for formula in formulas_of(action) for name in formula.names]
            read += [*getattr(action, "towards", ()), *filter(None, [getattr(action, "beside", "")])]
            if isinstance(action, of_cells.Movement) and action._implied_names():
                read.append(FIBRE_ALIGNMENT.name)
            subjects = [field] if field else cells or [getattr(action, "type", "")]
            ties += [Tie(name, subject, "feels") for name in read for subject in subjects if name != subject]
            ties += [Tie(field, field, "")] if field else []
            if isinstance(action, of_fields.Substance):
                for verb, names in {"takes up": action.uptake_per_day, "secretes": action.secretion_per_day}.items():
                    ties += [Tie(field, name, verb) for name in (living if EVERY_LIVING_TYPE in names else names)]
            elif field or isinstance(action, of_cells.Alignment):
                ties += [Tie(field or FIBRE_ALIGNMENT.name, cell, "changes") for cell in cells]
    hubs = {tie.hub for tie in ties if tie.hub in fields}
    return [tie for tie in dict.fromkeys(ties) if tie.hub in hubs and tie.node in {*hubs, *outline.cell_types}]


def diagram(outline: Outline) -> str:
    """Return SVG, or "" if there is nothing to draw."""
    arrows, ties = arrows_of(outline), ties_of(outline)
    types = _in_order_of_flow(outline, arrows, ties)
    return _Drawing(outline, types, arrows, ties).svg() if types or ties else ""


def _in_order_of_flow(outline: Outline, arrows: list[Arrow], ties: list[Tie]) -> list[str]:
    """A type that only the first tumor declares is left out, unless something concerns it."""
    tumor = outline.tables["tumor"]
    named = {*(name for arrow in arrows for name in arrow[1:3]), *(tie.node for tie in ties), str(tumor.get("type"))}
    idle = {item.name for item in outline.parts["tumor"].provides} - named
    types = [name for name in outline.cell_types if name not in idle]
    order: list[str] = []
    waiting = sorted(types, key=lambda name: name != tumor.get("type"))
    while waiting:
        if (name := waiting.pop(0)) not in order:
            order.append(name)
            waiting[:0] = [arrow.target for arrow in arrows if arrow.source == name and arrow.target]
    return order


def _lanes(spans: list[tuple[float, float]]) -> list[int]:
    """Shorter spans get the inner lanes, and two that do not overlap share one."""
    lanes: dict[int, int] = {}
    for index in sorted(range(len(spans)), key=lambda index: spans[index][1] - spans[index][0]):
        low, high = spans[index]
        taken = {lane for other, lane in lanes.items() if spans[other][0] <= high and low <= spans[other][1]}
        lanes[index] = next(lane for lane in itertools.count() if lane not in taken)
    return [lanes[index] for index in range(len(spans))]


def _clipped(words: str, width: float) -> str:
    most = int(width / LETTER)
    return words if len(words) <= most else words[: most - 1] + "…"


class _Drawing:
    """A box's left edge is at x = 0."""

    def __init__(self, outline: Outline, types: list[str], arrows: list[Arrow], ties: list[Tie]) -> None:
        self._outline, self._root = outline, Element("svg", role="img", fill="none")
        hubs = list(dict.fromkeys(tie.hub for tie in ties))
        self._colours = dict(zip(hubs, itertools.cycle(FIELD_COLOURS), strict=False))
        drawn = {arrow.table for arrow in arrows}
        others = [part.table for part in _rules(outline) if not (part.actions or part.table in drawn)]
        self._nodes = [*types, *hubs, *(table for table in others if table.startswith("rules."))]
        self._width = min(max(len(node) for node in self._nodes) * NAME_LETTER + 38, WIDEST_BOX)
        self._rows: dict[tuple[str, tuple[str, ...]], float] = {}
        self._height = 2.0
        ties = list(dict.fromkeys([*(Tie(hub, hub, "") for hub in hubs), *ties]))
        ties = [tie for tie in ties if sum(other.hub == tie.hub for other in ties) > 1]
        for node in self._nodes:
            right = sorted((each for each in arrows if node in each[1:3]), key=lambda each: self._rank(node, each))
            self._box(node, [tie for tie in ties if tie.node == node], right)
        self._left, self._right = self._draw_ties(ties), self._draw_arrows(arrows)
        self._legend([kind for kind in STYLES if any(arrow.kind == kind for arrow in arrows)])

    def svg(self) -> str:
        width = self._right - self._left
        self._root.attrib |= {"viewBox": f"{self._left} 0 {width} {self._height}", "aria-label": "Diagram of the model"}
        self._root.set("style", f"max-width: {1.15 * width:g}px")
        return tostring(self._root, encoding="unicode")

    def _rank(self, node: str, arrow: Arrow) -> tuple[int, int]:
        """Lines that go up leave first, and the shortest leave outermost, so that few cross."""
        other = arrow.source if arrow.target == node else arrow.target or node
        distance = self._nodes.index(other) - self._nodes.index(node)
        return (distance > 0) - (distance < 0), -distance

    def _add(self, tag: str, words: str = "", hint: str = "", **attributes: object) -> None:
        element = SubElement(self._root, tag, {key.replace("_", "-"): str(each) for key, each in attributes.items()})
        element.text = words
        if hint:
            SubElement(element, "title").text = hint

    def _line(self, path: str, colour: str, x: float = 0, y: float = 0) -> None:
        self._add("path", d=path, stroke=colour, stroke_width=1.4, transform=f"translate({x} {y})")

    def _box(self, node: str, left: list[Tie], right: list[Arrow]) -> None:
        height, top = max(len(left), len(right), 1) * ROW + GAP, self._height
        middle, self._height = top + height / 2, top + height + GAP
        for side in (left, right):
            self._rows |= {(node, each): middle + (row - (len(side) - 1) / 2) * ROW for row, each in enumerate(side)}
        colour = next((kind.colour for kind in self._outline.model.cell_types if kind.name == node), None)
        ink, is_rule = self._colours.get(node, INK), node.startswith("rules.")
        shape = {"x": 0, "y": top, "width": self._width, "height": height, "rx": 0 if is_rule else 12 if colour else 4}
        look = {"stroke": "#b7c0cc" if colour else ink, "stroke_dasharray": "none" if colour or is_rule else "4 2"}
        self._add("rect", "", "", fill="white" if colour else "#f4f6f9", **shape, **look)
        if colour:
            self._add("circle", cx=13, cy=middle, r=6, fill=colour, stroke="#0005")
        indent, name = 24 if colour else 7, node.removeprefix("rules.")
        hint = sentence(node, self._outline) if is_rule else node
        self._add("text", _clipped(name, self._width - indent), hint, x=indent, y=middle + 4, fill=ink, font_size=12)

    def _draw_ties(self, ties: list[Tie]) -> float:
        rows = {hub: [self._rows[tie.node, tie] for tie in ties if tie.hub == hub] for hub, _, _ in ties}
        spans = [(min(each), max(each)) for each in rows.values()]
        margin = LEFT if any(tie.verb for tie in ties) else 2 * LANE
        lanes = {hub: -margin - LANE * lane for hub, lane in zip(rows, _lanes(spans), strict=True)}
        for (hub, x), (top, bottom) in zip(lanes.items(), spans, strict=True):
            self._line(f"M{x} {top}V{bottom}", self._colours[hub])
        for tie in ties:
            x, y, colour = lanes[tie.hub], self._rows[tie.node, tie], self._colours[tie.hub]
            head = "m-6 -3l6 3l-6 3" if tie.verb in ("feels", "takes up") else f"M{x + 8} {y - 3}l-6 3l6 3"
            self._line(f"M{x} {y}H-1{head if tie.verb else ''}", colour)
            self._add("circle", cx=x, cy=y, r=2, fill=colour)
            if tie.verb:
                hint = f"{tie.node} {tie.verb} {tie.hub}"
                self._add("text", tie.verb, hint, x=-6, y=y - 4, fill=colour, font_size=10, text_anchor="end")
        return min(lanes.values(), default=0) - 4

    def _draw_arrows(self, arrows: list[Arrow]) -> float:
        long = [arrow for arrow in arrows if arrow.target]
        ends = [(self._rows[arrow.source, arrow], self._rows[arrow.target, arrow]) for arrow in long]
        lanes = dict(zip(long, _lanes([(min(pair), max(pair)) for pair in ends]), strict=True))
        for arrow in arrows:
            (colour, sign), y = STYLES[arrow.kind], self._rows[arrow.source, arrow]
            if arrow.target:
                end, reach = self._rows[arrow.target, arrow], RIGHT + LANE * lanes[arrow] - 6
                turn = 6 if end > y else -6
                self._line(f"M0 {y}h{reach}q6 0 6 {turn}V{end - turn}q0 {turn} -6 {turn}H2", colour, self._width)
                self._line(sign, colour, self._width, end)
            else:
                self._line(sign, colour, self._width, y)
            indent = 9 if arrow.target else 21
            name = _clipped(arrow.table.partition(".")[2], RIGHT - indent)
            hint = f"[{arrow.table}] {sentence(arrow.table, self._outline)}"
            self._add("text", name, hint, x=self._width + indent, y=y + 3.5, fill=colour, font_size=11, **HALO)
        return self._width + RIGHT + LANE * max(lanes.values(), default=0) + 4

    def _legend(self, kinds: list[str]) -> None:
        x: float = self._right
        for kind in kinds:
            width = 34 + len(kind) * LETTER
            if x + width > self._right:
                x, self._height = self._left + 2, self._height + ROW
            colour, sign = STYLES[kind]
            self._line(sign + ("" if sign.startswith(("M0", "M16")) else "M2 0h14"), colour, x, self._height - 10)
            self._add("text", kind, x=x + 21, y=self._height - 7, fill=SOFT, font_size=10)
            x += width
