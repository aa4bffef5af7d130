"""Check that a class offered by a plugin is a usable component."""

import difflib
import inspect

import attrs

from stromata.kernel.components import (
    PHASES,
    Component,
    EcmField,
    Geometry,
    InitialTumor,
    Metric,
    NutrientModel,
    Rule,
    reactions_of,
)
from stromata.kernel.declarations import CellType, Field
from stromata.kernel.parameters import parameters_of

# A subclass comes before its base. The keys are the scenario's tables.
KINDS: dict[str, type[Component]] = {
    "geometry": Geometry,
    "ecm": EcmField,
    "nutrient": NutrientModel,
    "tumor": InitialTumor,
    "rules": Rule,
    "metrics": Metric,
}
_RESERVED = {"use", "needs", "wants", "provides", "proposes", "order", "columns", "bytes_per_site"}
_MUST_DEFINE = {"geometry": ("box", "sites"), "ecm": ("initial",), "nutrient": ("initial",), "metrics": ("measure",)}


def kind_of(cls: type[Component]) -> str:
    return next(kind for kind, base in KINDS.items() if issubclass(cls, base))


def check_class(cls: object, base: type[Component]) -> None:
    """Raise TypeError with the first fault found."""
    if not (isinstance(cls, type) and issubclass(cls, base)):
        raise TypeError(f"it must be a class derived from stromata.{base.__name__}, not {cls!r}")
    if "__attrs_attrs__" not in vars(cls):
        raise TypeError("the class must be decorated with @attrs.frozen")
    parameters = parameters_of(cls)
    for reserved in _RESERVED & set(parameters):
        raise TypeError(f"'{reserved}' cannot be a parameter: leave out its annotation, or use ClassVar")
    for name, items in {
        "needs": str,
        "wants": str,
        "proposes": str,
        "columns": str,
        "provides": Field | CellType,
    }.items():
        declared = getattr(cls, name, ())
        if not isinstance(declared, tuple | list) or not all(isinstance(item, items) for item in declared):
            wanted = "names" if items is str else "Field and CellType objects"
            raise TypeError(f"'{name}' must be a tuple of {wanted}; one item needs a comma after it")
    memory: object = cls.bytes_per_site
    if not (isinstance(memory, tuple) and len(memory) == 2 and all(isinstance(size, int | float) for size in memory)):
        raise TypeError("'bytes_per_site' must be two numbers, for 2D and for 3D")
    kind = kind_of(cls)
    for method in _MUST_DEFINE.get(kind, ()):
        if getattr(cls, method) is getattr(KINDS[kind], method):
            raise TypeError(f"it must define the method '{method}'")
    if issubclass(cls, Rule):
        _check_methods(cls)
    elif cls.provides:
        raise TypeError(f"a {KINDS[kind].__name__} cannot provide fields or cell types; a Rule can")


def _check_methods(cls: type[Rule]) -> None:
    known = ("setup", *PHASES)
    methods = [name for name, _ in inspect.getmembers(cls, inspect.isfunction) if not name.startswith("_")]
    for name in set(methods) - set(known):
        for meant in difflib.get_close_matches(name, [*known, "migrate", "divide"], n=1, cutoff=0.85):
            meant = {"migrate": "migration", "divide": "division"}.get(meant, meant)
            if not hasattr(cls, meant):
                raise TypeError(f"the method '{name}' would never be called; did you mean '{meant}'?")
    if not (set(methods) & set(known) or reactions_of(cls) or cls.provides):
        raise TypeError(f"it does nothing: define one of {', '.join(known)}, or a scale_, bias_ or after_ method")
    for name in {*attrs.fields_dict(cls)} & set(known):
        raise TypeError(f"'{name}' is the name of a phase, and cannot be a parameter")
