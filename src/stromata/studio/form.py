"""A draft's form: a section for each table, and each fault beside its key."""

import json
from collections.abc import Callable, Sequence

from stromata.studio.dialogs import Dialogs
from stromata.studio.draft import Draft
from stromata.studio.sections import About, Constants, Section
from stromata.studio.widgets import box, focus, text
from stromata.support.errors import Fault

BIOLOGY = ("constants", "rules", "substances", "cells", "ecm", "fibres", "nutrient", "tumor")
GROUPS = (*BIOLOGY, "run", "geometry", "metrics", "about")
FOLDED = ("cells", "geometry", "metrics", "about")
FIRST_STEPS = "Press Add. Begin with a cell type, then give it rules."


class Form:
    def __init__(self, draft: Draft, on_change: Callable[[], None]) -> None:
        self._draft, self._on_change = draft, on_change
        self.dialogs = Dialogs(draft, self._rebuilt)
        self._fault, self._hint, self._box = text("", "fault"), text("", "first-steps"), box("sections")
        self._sections: dict[str, Section] = {}
        self.follow()

    def follow(self) -> None:
        """Bring it up to date with the draft. A section whose table has not changed is left alone."""
        draft, outline = self._draft, self._draft.outline
        tables = [*(["constants"] if outline.constants else []), *outline.tables, "about"]
        tables.sort(key=lambda table: GROUPS.index(table.partition(".")[0]))
        for table in self._sections.keys() - tables:
            self._sections.pop(table).element.delete()
        for place, table in enumerate(tables):
            if table not in self._sections:
                with self._box:
                    kind = {"constants": Constants, "about": About}.get(table, Section)
                    section = self._sections[table] = kind(table, draft, self.dialogs, self._on_change)
                section.element.move(target_index=place)
                section.expansion.value = table.partition(".")[0] not in FOLDED
            self._sections[table].follow()
        self._hint.text = "" if any(table.startswith("rules.") for table in tables) else FIRST_STEPS
        offers = {"site": list(outline.offers()), "stop": list(outline.offers(to_stop=True))}
        self._hint.props["data-names"] = json.dumps(offers)

    def _rebuilt(self, name: str, is_new: bool) -> None:
        """A dialog has added or changed the table or the key of this name."""
        self.follow()
        self._on_change()
        if name in self._sections and is_new:
            self._sections[name].begin()
        else:
            self.go_to(name)

    def go_to(self, name: str) -> None:
        if name in self._sections:
            focus(self._box, f"Change {name}")
        else:
            if section := self._section_of(name):
                section.expansion.open()
            focus(self._box, name)

    def _section_of(self, key: str) -> Section | None:
        return next((each for table, each in self._sections.items() if f"{key}.".startswith(f"{table}.")), None)

    def show(self, faults: Sequence[Fault]) -> None:
        self.follow()
        places = [self._section_of(fault.key) for fault in faults]
        for section in self._sections.values():
            section.show(
                [(fault.key, fault.message) for fault, place in zip(faults, places, strict=True) if place is section]
            )
        others = [fault for fault, place in zip(faults, places, strict=True) if not place]
        self._fault.text = "\n".join(": ".join(filter(None, fault[1:])) for fault in others)
