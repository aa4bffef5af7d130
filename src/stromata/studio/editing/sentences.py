"""Say in words what a table does. The words come from the actions that it declares, which are what the engine runs."""

import ast
import functools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from stromata.kernel.actions import of_cells, of_fields
from stromata.kernel.actions.common import EVERY_LIVING_TYPE, Action
from stromata.kernel.components import Part
from stromata.kernel.declarations import Field
from stromata.kernel.expressions import Expression, parts_of
from stromata.kernel.model import reactions_of
from stromata.kernel.rules import PHASES
from stromata.scenario.contract import MODIFIERS
from stromata.scenario.descriptions import own_docstring
from stromata.scenario.formulas import words_used
from stromata.scenario.keys import parameters_of, plain_value, plain_values
from stromata.studio.editing.boxes import box_text
from stromata.studio.editing.outline import Outline

UNIT_IN_NAME = re.compile(r"_(um|mm|gy|days|deg)2?(_per_\w+)?$|_per_(day|mm2|gy2?)$")


def headline(cls: type) -> str:
    return " ".join(own_docstring(cls).split("\n\n")[0].split())


def has_own_words(part: Part) -> bool:
    """Else its sentence is only its headline and its keys. A parent's `__str__` may not be true of a subclass."""
    return bool(part.actions) or "__str__" in vars(type(part.component))


def sentence(table: str, outline: Outline) -> str:
    """Return "" while the table has a fault of its own."""
    if table not in outline.whole:
        return ""
    part = outline.parts[table]
    try:
        return _sentence(part, outline)
    except Exception:  # A plugin's own words may fail in any way, and its model still runs.
        return headline(type(part.component)) or f"It runs '{part.use}'."


def _sentence(part: Part, outline: Outline) -> str:
    cls = type(part.component)
    if "__str__" in vars(cls):
        said = [str(part.component)]
    else:
        said = ["; ".join(filter(None, _clauses(action))) for action in part.actions]
        if not said or any(hasattr(cls, phase) for phase in PHASES) or reactions_of(cls):
            said.append(headline(cls) or f"It runs '{part.use}'")
        said += ["; ".join(_other_keys(part))]
    for event in part.proposes:
        others = [each.table for kind in MODIFIERS for each in outline.model.calls.get(f"{kind}_{event}", ())]
        said += [f"Its {event} is modified by [{other}]" for other in dict.fromkeys(others)]
    constants = [name for name in outline.constants if name in words_used([part.component])]
    said += ["Here " + _listed([f"{name} = {box_text(outline.constants[name])}" for name in constants])] * any(
        constants
    )
    return " ".join(f"{words.removesuffix('.')}." for words in said if words)


def _other_keys(part: Part) -> Iterator[str]:
    """Yield those that no action has spoken of. Beside actions, only those that are not at their defaults."""
    spoken = {UNIT_IN_NAME.sub("", key) for action in part.actions for key in attrs.fields_dict(type(action))}
    spoken |= {"unit"} if any(isinstance(item, Field) and item.unit for item in part.provides) else set()
    values, opening = plain_values(part.component), "With "
    for key, parameter in parameters_of(type(part.component)).items():
        name, value = UNIT_IN_NAME.sub("", key), values.get(key)
        is_main = not (part.actions or parameter.advanced) and value not in (None, [], {}, "")
        if name not in spoken and (is_main or value != plain_value(parameter.default)):
            words, unit = box_text(value) or "none", re.sub("^1/", "per ", parameter.unit)
            words = Path(words).name if parameter.kind is Path and value else words
            label = (name if unit else key).replace("_", " ")
            yield f"{opening}{label} = {words} {'' if label.endswith(('day', 'days')) else unit}".strip()
            opening = ""


def _listed(words: Sequence[str], last: str = "and") -> str:
    words = ["living" if each == EVERY_LIVING_TYPE else each for each in words]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def _source(formula: Expression) -> str:
    return " ".join(box_text(formula.source).split())


def _amount(formula: Expression) -> str:
    return _bracketed(_source(formula))


def _bracketed(words: str) -> str:
    return f"({words})" if " " in re.sub(r"\([^()]*\)", "", words) else words


def _is_set(formula: Expression | None) -> bool:
    return formula is not None and formula.source != 0


def _factors(node: ast.expr) -> list[ast.expr]:
    is_product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
    return [*_factors(node.left), *_factors(node.right)] if is_product else [node]  # type: ignore[attr-defined]


def _per_day(formula: Expression, unit: str = "a day") -> str:
    """A factor that is 1 or 0 is a condition: "2 * (oxygen < 5)" is 2 a day where oxygen < 5."""
    factors = _factors(ast.parse(_source(formula), mode="eval").body)
    conditions: list[ast.expr] = [each for each in factors if isinstance(each, ast.Compare | ast.BoolOp)]
    if not conditions:
        return f"{_amount(formula)} {unit}"
    rest = [each for each in factors if each not in conditions] or [ast.Constant(1)]
    product = functools.reduce(lambda left, right: ast.BinOp(left, ast.Mult(), right), rest)
    both = ast.BoolOp(ast.And(), conditions) if len(conditions) > 1 else conditions[0]
    is_of_time = parts_of(formula).names == {"day"} and not parts_of(formula).censuses
    return f"{_bracketed(ast.unparse(product))} {unit} {'while' if is_of_time else 'where'} {ast.unparse(both)}"


def _timed(action: of_cells.RatedOrTimed, verb: str) -> Iterator[str]:
    start = f"{_listed(action.cells)} cells {verb}"
    if action.after_days is None:
        yield f"{start} at {_per_day(action.rate_per_day)}"
        return
    yield f"{start} after {_amount(action.after_days)} day{'' if action.after_days.source == 1 else 's'}"
    yield f"the wait has a spread of {_amount(action.spread)} times its mean" if _is_set(action.spread) else ""
    yield "the first cells start part way through" if action.staggered else ""


def _steering(who: str, towards: Mapping[str, Expression]) -> Iterator[str]:
    for field, strength in towards.items():
        way = "steered by" if not strength.constant else "drawn to" if strength.constant > 0 else "repelled by"
        yield f"{who} {way} {field}, with strength {_amount(strength)}"


def _chance(formula: Expression) -> str:
    return "" if formula.source == 1 else f" with a chance of {_amount(formula)}"


def _division(action: of_cells.Division) -> Iterator[str]:
    yield from _timed(action, "divide")
    yield f"they push others aside to reach room within {action.push_mm * 1000:g} µm" if action.push_mm else ""
    yield (
        f"a daughter can kill a neighbouring {_listed(action.replace, 'or')} cell for its site"
        if action.replace
        else ""
    )
    yield "they need a free site beside them" if not (action.push_mm or action.replace) else ""
    yield f"a daughter goes only where {_source(action.into)}" if action.into else ""
    yield from _steering("a daughter is", action.towards)
    yield f"the daughter is {action.daughter}{_chance(action.daughter_probability)}" if action.daughter else ""
    yield f"the mother turns {action.mother}" if action.mother else ""


def _movement(action: of_cells.Movement) -> Iterator[str]:
    if action.rate_per_day is None:
        yield f"{_listed(action.cells)} cells wander at {_per_day(action.diffusivity_um2_per_day, 'µm² a day')}"
    else:
        yield f"{_listed(action.cells)} cells jump to a neighbouring site at {_per_day(action.rate_per_day)}"
    yield from _steering("they are", action.towards)
    yield f"they go only where {_source(action.into)}" if action.into else ""
    yield f"they squeeze past {_listed(action.swap)} cells" if action.swap else ""
    if _is_set(action.persistence_days):
        yield f"they keep their heading for about {_amount(action.persistence_days)} days"
    yield f"fibres guide them, with strength {_amount(action.along_fibres)}" if _is_set(action.along_fibres) else ""
    yield f"they leave {action.leaves} cells in their tracks" if action.leaves else ""


def _substance(action: of_fields.Substance) -> Iterator[str]:
    yield f"{action.field} diffuses at {_per_day(action.diffusivity_um2_per_s, 'µm²/s')}"
    yield "it is always at its steady state" if action.steady else ""
    if _is_set(action.initial):
        yield f"{'the first guess is' if action.steady else 'it starts at'} {_amount(action.initial)}"
    faces = action.boundary if isinstance(action.boundary, Mapping) else {"boundary": action.boundary}
    places = {f"at the {face}{'' if face == 'boundary' else ' face'}": value for face, value in faces.items()}
    places["in the vessels"] = action.at_vessels
    held = _listed([f"{_amount(value)} {place}" for place, value in places.items() if value is not None])
    if action.dose_days:
        days = f"day{'s' if len(action.dose_days) > 1 else ''} {_listed([box_text(day) for day in action.dose_days])}"
        yield f"a dose on {days} adds {held}, which halves every {box_text(action.half_life_days)} days"
    elif held:
        yield f"it is held at {held}"
    yield "" if action.boundary else "the boundary is closed"
    yield f"it decays at {_per_day(action.decay_per_day)}" if _is_set(action.decay_per_day) else ""
    yield f"a source adds {_per_day(action.source_per_day)}" if _is_set(action.source_per_day) else ""
    for verb, rates in {"take it up at": action.uptake_per_day, "secrete": action.secretion_per_day}.items():
        alike: dict[str, list[str]] = {}
        for name, rate in rates.items():
            alike.setdefault(_per_day(rate), []).append(name)
        yield from (f"{_listed(names)} cells {verb} {rate}" for rate, names in alike.items())


def _clauses(action: Action) -> Iterable[str]:
    types = getattr(action, "cells", ())
    cells = f"{_listed(types)} cells" if types else ""
    match action:
        case of_cells.Division():
            return _division(action)
        case of_cells.Movement():
            return _movement(action)
        case of_fields.Substance():
            return _substance(action)
        case of_cells.Conversion():
            return _timed(action, f"turn {action.to}")
        case of_cells.Removal():
            return [*_timed(action, "vanish"), "the mass closes the hole" if action.collapse else ""]
        case of_cells.Killing():
            return [
                f"{cells} kill a neighbouring {_listed(action.targets, 'or')} cell at {_per_day(action.rate_per_day)}",
                f"the victim turns {action.to}" if action.to else "the victim vanishes",
                f"the killer turns {action.killer_to}{_chance(action.spent_probability)}" if action.killer_to else "",
            ]
        case of_cells.Entry():
            place = "at the boundary" if action.at == "boundary" else "anywhere"
            place = f"on or beside {action.beside} sites" if action.beside else place
            return [f"{action.type} cells arrive {place}, at {_per_day(action.rate_per_day, 'a day in all')}"]
        case of_cells.Alignment():
            return [f"{cells} turn the fibres around them to their way of travel, at {_per_day(action.rate_per_day)}"]
        case of_cells.Mutation():
            return [f"newborn {cells} mutate with a chance of {_amount(action.probability)}"]
        case of_fields.Tally(counts="days"):
            return [f"{action.field} counts the days of each cell" + (f", only in {cells}" if cells else "")]
        case of_fields.Tally():
            return [f"{action.field} counts the divisions in a lineage" + (f", only those of {cells}" if cells else "")]
        case of_fields.Draw():
            spread = "from 0 to 1" if action.distribution == "uniform" else "with mean 0 and deviation 1"
            return [f"each new cell draws its {action.field}, a {action.distribution} random number {spread}"]
        case of_fields.Latch():
            return [f"{action.field} turns on when {_source(action.on_when)}, and off when {_source(action.off_when)}"]
        case of_fields.Change():
            return [
                f"{action.field} changes by {_per_day(action.per_day)}",
                f"it does so only in or under {cells}" if cells else "",
                f"it starts at {_amount(action.initial)}" if action.initial else "",
            ]
    return [f"it has an action of the kind {type(action).__name__}"]
