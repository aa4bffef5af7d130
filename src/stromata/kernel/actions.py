"""What a rule can declare in `actions`. The kernel runs all of them together, in continuous time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar, Literal, TypeAlias

import attrs

from stromata.kernel.components import Part
from stromata.kernel.expressions import Expression, limited
from stromata.kernel.parameters import Limits
from stromata.kernel.world import World
from stromata.support.arrays import Array
from stromata.support.compiling import OWN_PACKAGES

# Given as a number, a text or an `Expression`, or a dict of those where the docstring says so; held as `Expression`s.
Formula: TypeAlias = Any
NOT_NEGATIVE, CHANCE = Limits(minimum=0), Limits(minimum=0, maximum=1)
FACES = ("x_min", "x_max", "y_min", "y_max", "z_min", "z_max")
EVERY_LIVING_TYPE = "*"


class FaultyAction(ValueError):
    """Its message names the keys at fault, which a rule's table has too."""


def _read(value: Any, key: str, limits: Limits | None) -> Any:
    if isinstance(value, Mapping):
        return {name: limited(each, f"{key}.{name}", limits) for name, each in value.items()}
    return None if value is None else limited(value, key, limits)


def _formula(key: str, limits: Limits | None = None, default: Any = attrs.NOTHING) -> Any:
    return attrs.field(default=default, converter=partial(_read, key=key, limits=limits))


def _as_tuple(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _types(default: Any = attrs.NOTHING) -> Any:
    return attrs.field(default=default, converter=_as_tuple)


@attrs.frozen
class Action:
    # The attributes that name fields or cell types, and the kinds of modifier that its event takes.
    _naming: ClassVar[tuple[str, ...]] = ()
    _modifiers: ClassVar[tuple[str, ...]] = ()


def formulas_of(action: Action) -> Iterator[Expression]:
    for value in attrs.astuple(action, recurse=False):
        values = value.values() if isinstance(value, Mapping) else [value]
        yield from (each for each in values if isinstance(each, Expression))


def names_in(action: Action) -> list[str]:
    """Return the fields and cell types that it uses."""
    named = [name for key in action._naming for name in _as_tuple(getattr(action, key) or ())]
    named += ["vessel"] if isinstance(action, Substance) and action.at_vessels else []
    named += [name for formula in formulas_of(action) for name in (*formula.names, *formula.types)]
    return [name for name in named if name != EVERY_LIVING_TYPE]


def has_events(part: Part) -> bool:
    """Whether a count of 0 means that it has not acted. Another plugin's phase may act on fields alone."""
    is_bundled_phase = bool(part.proposes) and part.plugin in OWN_PACKAGES
    return is_bundled_phase or any(isinstance(action, Proposed | Latch) for action in part.actions)


@attrs.frozen
class Proposed(Action):
    _modifiers: ClassVar[tuple[str, ...]] = ("scale",)

    event: str


@attrs.frozen(kw_only=True)
class OfCells(Proposed):
    cells: tuple[str, ...] = _types()

    def __attrs_post_init__(self) -> None:
        if not self.cells:
            raise FaultyAction("cells is empty, so the rule would do nothing")


@attrs.frozen(kw_only=True)
class Rated(OfCells):
    rate_per_day: Formula = _formula("rate_per_day", NOT_NEGATIVE)


@attrs.frozen(kw_only=True)
class Conversion(Rated):
    """Cells change their type. Like every action, it goes in a rule's `actions`.

    Parameters
    ----------
    event : str
        The name by which other rules can modify it, as in `scale_<event>`.
    cells : str or sequence of str
        The types that it applies to.
    rate_per_day : float, str or Expression
        For each cell: a number or a formula.
    to : str
        The new type.

    Examples
    --------
    >>> class Starving(stromata.Rule):
    ...     actions = (stromata.Conversion("death", cells="quiescent", rate_per_day="nutrient < 0.1", to="necrotic"),)
    """

    _naming = ("cells", "to")

    to: str


@attrs.frozen(kw_only=True)
class Removal(Rated):
    """Cells vanish.

    Parameters
    ----------
    event, cells, rate_per_day
        As in `Conversion`.
    collapse : bool
        Whether the bulk closes each hole, and so shrinks.

    Examples
    --------
    >>> lonely = stromata.Removal("anoikis", cells="invasive", rate_per_day="0.2 * (neighbours() == 0)")
    """

    _naming = ("cells",)

    collapse: bool = False


@attrs.frozen(kw_only=True)
class Division(Rated):
    """A daughter takes a random free neighbour of her mother's. Without one, nothing happens.

    Parameters
    ----------
    event, cells, rate_per_day
        As in `Conversion`. A `bias_<event>` weights the neighbours by exp(score).
    into : float, str or Expression, optional
        A condition on the daughter's site.
    replace : str or sequence of str
        The types that she can kill, to take their site.
    push_mm : float
        A mother without room pushes a chain of cells to the nearest free site within this reach.
    daughter : str, optional
        Her type. By default it is her mother's.
    daughter_probability : float, str or Expression
        The chance of that type, at her mother's site.

    Examples
    --------
    >>> growth = stromata.Division("division", cells="proliferative", rate_per_day=0.7, push_mm=0.05)
    """

    _naming = ("cells", "replace", "daughter")
    _modifiers = ("scale", "bias")

    into: Formula = _formula("into", default=None)
    replace: tuple[str, ...] = _types(())
    push_mm: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    daughter: str | None = None
    daughter_probability: Formula = _formula("daughter_probability", CHANCE, 1)


@attrs.frozen(kw_only=True)
class Movement(OfCells):
    """Cells jump to neighbouring sites. Give one of `rate_per_day` and `diffusivity_um2_per_day`.

    Parameters
    ----------
    event, cells
        As in `Conversion`. A `bias_<event>` weights the neighbours by exp(score).
    rate_per_day : float, str or Expression, optional
        Of jumps, each to one of the neighbours that are open.
    diffusivity_um2_per_day : float, str or Expression, optional
        A cell tries all of its neighbours, and a jump that is blocked or barred is lost.
    towards : dict
        By field, the strength of the taxis up its slope.
    into : float, str or Expression, optional
        A condition on the new site.
    swap : str or sequence of str
        The types with which it can change places.

    Examples
    --------
    >>> taxis = stromata.Movement("move", cells="invasive", diffusivity_um2_per_day=500, towards={"nutrient": 5})
    """

    _naming = ("cells", "towards", "swap")
    _modifiers = ("scale", "bias")

    rate_per_day: Formula = _formula("rate_per_day", NOT_NEGATIVE, None)
    diffusivity_um2_per_day: Formula = _formula("diffusivity_um2_per_day", NOT_NEGATIVE, None)
    towards: Mapping[str, float] = attrs.Factory(dict)
    into: Formula = _formula("into", default=None)
    swap: tuple[str, ...] = _types(())

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if (self.diffusivity_um2_per_day is None) == (self.rate_per_day is None):
            raise FaultyAction("give one of diffusivity_um2_per_day and rate_per_day")


@attrs.frozen(kw_only=True)
class Killing(Rated):
    """A cell kills one of its neighbouring targets, at random.

    Parameters
    ----------
    event, cells, rate_per_day
        As in `Conversion`. The rate is the killer's, while it has any target.
    targets : str or sequence of str
        The types that can be killed.
    to : str, optional
        What a victim becomes. By default it vanishes.
    killer_to : str, optional
        What a killer becomes once it is spent.
    spent_probability : float, str or Expression
        Of that, at each kill.

    Examples
    --------
    >>> attack = stromata.Killing("killing", cells="t_cell", rate_per_day=2, targets=["invasive"])
    """

    _naming = ("cells", "targets", "to", "killer_to")

    targets: tuple[str, ...] = _types()
    to: str | None = None
    killer_to: str | None = None
    spent_probability: Formula = _formula("spent_probability", CHANCE, 1)


@attrs.frozen(kw_only=True)
class Entry(Proposed):
    """New cells arrive on random free sites.

    Parameters
    ----------
    event : str
        As in `Conversion`.
    type : str
        Of the cells.
    rate_per_day : float, str or Expression
        Cells in all, shared among the free sites where they can enter.
    at : str
        "boundary" for the region's outermost sites, or "anywhere".
    beside : str, optional
        In place of `at`, a site field: cells enter on or beside the sites where it is not 0.

    Examples
    --------
    >>> influx = stromata.Entry("entry", type="t_cell", rate_per_day=50, beside="vessel")
    """

    _naming = ("type", "beside")

    type: str
    rate_per_day: Formula = _formula("rate_per_day", NOT_NEGATIVE)
    at: str = attrs.field(default="boundary", validator=attrs.validators.in_(("boundary", "anywhere")))
    beside: str | None = None


@attrs.frozen(kw_only=True)
class Mutation(OfCells):
    """Something befalls some daughters, of any rule's divisions. It is quicker than an `after_division` for all.

    Parameters
    ----------
    event, cells
        As in `Conversion`. The types are the daughters'.
    probability : float, str or Expression
        For each daughter.
    effect : callable
        Called with the world and those daughters, before any of them acts.

    Examples
    --------
    >>> def escape(world, mutants):
    ...     world.convert(mutants, "invasive")
    >>> rare = stromata.Mutation("mutation", cells="proliferative", probability=0.01, effect=escape)
    """

    _naming = ("cells",)

    probability: Formula = _formula("probability", CHANCE)
    effect: Callable[[World, Array], None] = attrs.field(repr=False)


@attrs.frozen
class Tally(Action):
    """Keeps a cell field counting.

    Parameters
    ----------
    field : str
        A cell field: of float64 for days, and of integers for divisions.
    counts : str
        "days", or "divisions": at each, mother and daughter both gain one.
    cells : str or sequence of str
        It counts only in cells, or for mothers, of these types. By default it does in all.

    Examples
    --------
    >>> class Ageing(stromata.Rule):
    ...     provides = (stromata.Field("age", on="cell", dtype="float64", inherited=False),)
    ...     actions = (stromata.Tally("age", "days"),)
    """

    _naming = ("field", "cells")

    field: str
    counts: Literal["days", "divisions"] = attrs.field(validator=attrs.validators.in_(("days", "divisions")))
    cells: tuple[str, ...] = _types(())


@attrs.frozen(kw_only=True)
class Latch(Action):
    """Turns a switch on or off, at the moment when a condition comes to hold.

    Parameters
    ----------
    field : str
        A field of the whole world, of booleans.
    on_when, off_when : str or Expression
        They can use counts and `day`, but nothing about a site. If both hold, it is off.

    Examples
    --------
    >>> dosing = stromata.Latch("dosing", on_when="count() > 5000", off_when="count() < 2500")
    """

    _naming = ("field",)

    field: str = attrs.field(kw_only=False)
    on_when: Formula = _formula("on_when")
    off_when: Formula = _formula("off_when")


@attrs.frozen(kw_only=True)
class Substance(Action):
    """A site field that obeys ∂c/∂t = ∇·(D ∇c) - (decay + uptake) c + secretion + source.

    All substances are solved together. Each quantity is a number or a formula, which may name any of them.

    Parameters
    ----------
    field : str
        A site field, best of float64.
    diffusivity_um2_per_s
        D.
    initial : optional
        The concentration on day 0. By default the field is left as it is.
    steady : bool
        Whether it is always at its steady state.
    decay_per_day, source_per_day
        Everywhere.
    uptake_per_day, secretion_per_day : dict
        By cell type, on the cell's own site. The key "*" stands for every living type.
    boundary : optional
        The concentration held at the region's boundary, or a dict of one for each open face, such as "x_min".
    at_vessels : optional
        The concentration in the sites of the field `vessel`.
    dose_days, half_life_days : optional
        Each dose adds `boundary` and `at_vessels` to what is held there, and then decays.

    Examples
    --------
    >>> lure = stromata.Substance("lure", diffusivity_um2_per_s=200, boundary={"x_min": 1, "x_max": 0})
    """

    _naming = ("field", "uptake_per_day", "secretion_per_day")

    field: str = attrs.field(kw_only=False)
    diffusivity_um2_per_s: Formula = _formula("diffusivity_um2_per_s", NOT_NEGATIVE)
    initial: Formula = _formula("initial", NOT_NEGATIVE, None)
    steady: bool = False
    decay_per_day: Formula = _formula("decay_per_day", NOT_NEGATIVE, 0)
    source_per_day: Formula = _formula("source_per_day", NOT_NEGATIVE, 0)
    uptake_per_day: Formula = _formula("uptake_per_day", NOT_NEGATIVE, {})
    secretion_per_day: Formula = _formula("secretion_per_day", NOT_NEGATIVE, {})
    boundary: Formula = _formula("boundary", NOT_NEGATIVE, None)
    at_vessels: Formula = _formula("at_vessels", NOT_NEGATIVE, None)
    dose_days: tuple[float, ...] = attrs.field(default=(), converter=tuple)
    half_life_days: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.gt(0))
    )

    def __attrs_post_init__(self) -> None:
        is_supplied = bool(self.boundary) or self.at_vessels is not None
        for face in set(self.boundary) - set(FACES) if isinstance(self.boundary, Mapping) else ():
            raise FaultyAction(f"boundary has no face '{face}'; they are {', '.join(FACES)}")
        if bool(self.dose_days) != (self.half_life_days is not None):
            raise FaultyAction("dose_days and half_life_days go together")
        if self.dose_days and not is_supplied:
            raise FaultyAction("a dose has no way in; set boundary or at_vessels")
        if self.diffusivity_um2_per_s.constant == 0 and (self.steady or is_supplied):
            raise FaultyAction("with no diffusivity it cannot be steady, or come from the boundary or vessels")
