"""Settings that are valid, but would have no effect. They are warnings, since such a scenario can still run."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from stromata.kernel.actions.common import formulas_of, names_in
from stromata.kernel.actions.of_cells import Movement
from stromata.kernel.actions.of_fields import Latch
from stromata.kernel.calls import errors_of
from stromata.kernel.components import Part
from stromata.kernel.declarations import FIBRE_NAMES
from stromata.kernel.expressions import parts_of
from stromata.kernel.rules import Rule
from stromata.scenario.formulas import names_used
from stromata.scenario.scenario import Scenario, model_of
from stromata.support.compiling import OWN_PACKAGES
from stromata.support.progress import log

MOST_DAYS_SHOWN = 8


def warn_of_idle_settings(scenario: Scenario, parent: Scenario | None = None, first_day: int = 0) -> None:
    """A branch gives the scenario that it leaves, and the day on which it does."""
    model = model_of(scenario)
    before = {(part.table, part.full_name): part for part in model_of(parent).parts} if parent else {}
    for part in model.parts:
        earlier = before.get((part.table, part.full_name))
        changed = [key for key in attrs.fields_dict(type(part.component)) if _value(part, key) != _value(earlier, key)]
        others = [other for other in (*model.parts, *before.values()) if other is not part]  # The parent's made cells.
        rules = [other.component for other in others if isinstance(other.component, Rule)]
        with errors_of(part, "While it was checked"):
            found = [
                (key, reason)
                for key, reason in part.component.idle_keys(model.geometry, rules)
                if key in changed and f"{part.table}.{key}" in scenario._chosen_keys
            ]
            found += _days_missed(part, earlier, first_day, scenario.run.days)
        found += _instants(part)
        if part.table == "fibres" and not _may_use_fibres(others):
            found.append(("use", "no rule feels the fibres; a `walk` does with along_fibres"))
        if earlier:
            reason = "it acts only at the start, which a branch does not repeat; a table of a new name would"
            found += [(key, reason) for key in part.component.setup_keys if key in changed]
        for key, reason in dict.fromkeys(found):
            log.warning(f"{part.table}.{key}: no effect: {reason}")


def _may_use_fibres(parts: Sequence[Part]) -> bool:
    """A walk that ignores them is taken for a control. Another plugin's code might do anything."""
    actions = [action for part in parts for action in part.actions]
    names = {name for part in parts for name in (*part.needs, *part.wants, *names_used(part.component))}
    names.update(name for action in actions for name in names_in(action))
    has_walk = any(isinstance(action, Movement) for action in actions)
    return has_walk or not names.isdisjoint(FIBRE_NAMES) or any(part.plugin not in OWN_PACKAGES for part in parts)


def _instants(part: Part) -> Iterator[tuple[str, str]]:
    """A latch keeps what an instant did to it, but a rate or a source needs some time to act."""
    for action in [action for action in part.actions if not isinstance(action, Latch)]:
        for formula in formulas_of(action):
            if parts_of(formula).tests_for_an_instant() and formula is not getattr(action, "initial", None):
                yield (
                    formula._key,
                    "`day` runs on smoothly, so == holds for an instant; for all of day 3 write day // 1 == 3",
                )


def _value(part: Part | None, key: str) -> Any:
    return getattr(part.component, key, None) if part else None


def _days_missed(part: Part, earlier: Part | None, first_day: int, last_day: int) -> Iterator[tuple[str, str]]:
    """What is set for a day happens in the step that starts then, and none starts on the last."""
    for key in part.component.day_keys:
        days = _value(part, key)
        if isinstance(days, tuple):
            changes = set(days) ^ set(_value(earlier, key) or ())
            if early := {day for day in changes if day < first_day}:
                yield key, f"the branch starts on day {first_day}, too late to change {_listed(early)}"
        else:
            days = [days] if days else []
        if late := {day for day in days if day >= last_day}:
            yield key, f"the run ends as day {last_day} begins, too soon for {_listed(late)}; raise run.days"


def _listed(days: set[float]) -> str:
    shown = ", ".join(f"{day:g}" for day in sorted(days)[:MOST_DAYS_SHOWN])
    return f"day{'s' if len(days) > 1 else ''} {shown}{' and later' if len(days) > MOST_DAYS_SHOWN else ''}"
