"""Faults that lie between a scenario's components, found before any work."""

from collections.abc import Iterator

import numpy as np

from stromata.kernel.components import KERNEL_EVENTS, Geometry, provided_by, reactions_of
from stromata.kernel.errors import InputError, suggestion
from stromata.kernel.memory import check_memory
from stromata.kernel.registry import explain
from stromata.kernel.scenario import Choice, declarations_of

MOST_CELL_TYPES = 254
# They stand beside the declared names in tables and exports.
RESERVED_NAMES = ("day", "replicate", "seed", "cell_type", "site", "inside")

Fault = tuple[str, str]


def faults_between(choices: tuple[Choice, ...], *, complete: bool) -> Iterator[Fault]:
    """Yield (table, message). If some tables failed to load, what they would provide is not missed."""
    if choices and isinstance(choices[0].component, Geometry):
        yield from _unsuited_to_geometry(choices, choices[0].component)
    yield from _clashing_names(choices)
    if complete:
        yield from _missing_providers(choices)


def _unsuited_to_geometry(choices: tuple[Choice, ...], geometry: Geometry) -> Iterator[Fault]:
    for choice in choices:
        try:
            choice.component.check(geometry)
            if choice.component is geometry:
                box = np.asarray(geometry.box(), float)
                if box.shape != (2, geometry.dimensions) or not (np.isfinite(box).all() and (box[1] > box[0]).all()):
                    raise TypeError(f"box() must give the lowest and the highest corner, not {box.tolist()}")
                check_memory(choices)
        except Exception as error:
            expected = type(error) in (ValueError, InputError)
            yield choice.table, str(error) if expected else f"{choice}: {explain(error)}"
            if choice.component is geometry:
                return


def _clashing_names(choices: tuple[Choice, ...]) -> Iterator[Fault]:
    first: dict[str, tuple[Choice, object]] = {}
    for choice in choices:
        claims: list[tuple[str, object]] = [(item.name, item) for item in provided_by(type(choice.component))]
        claims += [(column, object()) for column in getattr(choice.component, "columns", ())]
        for name, claim in claims:
            owner, earlier = first.setdefault(name, (choice, claim))
            if name in RESERVED_NAMES:
                yield choice.table, f"{choice} declares '{name}', a name that is reserved"
            elif earlier != claim:
                yield choice.table, f"{choice} declares '{name}', which is already declared by {owner}"
    if len(declarations_of(choices)[1]) > MOST_CELL_TYPES:
        yield choices[-1].table, f"there are more than {MOST_CELL_TYPES} cell types"


def _missing_providers(choices: tuple[Choice, ...]) -> Iterator[Fault]:
    provided = {item.name for choice in choices for item in provided_by(type(choice.component))}
    proposed = {event for choice in choices for event in getattr(choice.component, "proposes", ())}
    for choice in choices:
        for name in choice.component.needs:
            if name not in provided:
                yield (
                    choice.table,
                    f"{choice} needs '{name}', which no component provides; {suggestion(name, provided)}",
                )
        for method in reactions_of(type(choice.component)):
            reaction, _, event = method.partition("_")
            events = KERNEL_EVENTS if reaction == "after" else proposed
            if event not in events:
                hint = suggestion(method, [f"{reaction}_{name}" for name in events])
                yield choice.table, f"{choice} defines {method}, but no rule proposes '{event}'; {hint}"
