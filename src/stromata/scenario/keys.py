"""The keys of a scenario's tables: describe them, and read their values."""

import functools
import math
import numbers
import operator
import os
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import cattrs

from stromata.kernel.expressions import Expression
from stromata.kernel.parameters import CellTypeName, FieldName, Limits
from stromata.scenario.layers import MergedValue
from stromata.support.errors import suggestion


@attrs.frozen
class Parameter:
    name: str
    kind: Any
    default: Any
    help: str = ""
    unit: str = ""
    limits: Limits = attrs.Factory(Limits)
    advanced: bool = False

    @property
    def required(self) -> bool:
        return self.default is attrs.NOTHING

    @property
    def accepts(self) -> str:
        """The type and range in words."""
        return ", ".join(filter(None, [_kind_in_words(self.kind), str(self.limits)]))

    @property
    def needs_reading(self) -> bool:
        """Whether its default stands as in a file, and is not yet of its type."""
        is_rich = self.kind is Expression or typing.get_origin(self.kind) in (dict, typing.Union)
        return is_rich and self.default is not None

    def read(self, value: object, constants: Mapping[str, float] | None = None) -> Any:
        """Return the value as its declared type, or raise ValueError with the reason."""
        result = _converter.structure(value, self.kind)
        self.limits.check(result)
        return self._bound(result, self.name, constants or {})

    def _bound(self, value: Any, key: str, constants: Mapping[str, float]) -> Any:
        if isinstance(value, dict):
            return {name: self._bound(item, f"{key}.{name}", constants) for name, item in value.items()}
        if isinstance(value, tuple):
            return tuple(self._bound(item, key, constants) for item in value)
        return Expression(value.source, constants, key, self.limits) if isinstance(value, Expression) else value


# A study loads a scenario for every run, and working these out afresh would double that time.
_type_hints = functools.lru_cache(maxsize=256)(typing.get_type_hints)


def parameters_of(cls: type) -> dict[str, Parameter]:
    """Advanced ones come last. Raise TypeError if the class has a field that a scenario could not set."""
    hints, found = _type_hints(cls), {}
    for field in attrs.fields(cls):
        kind = hints.get(field.name)
        if isinstance(kind, types.UnionType) or typing.get_origin(kind) is typing.Union:
            kinds = [option for option in typing.get_args(kind) if option is not type(None)]
            kind = functools.reduce(operator.or_, kinds)
        if not _kind_in_words(kind):
            raise TypeError(
                f"parameter '{field.name}' must be annotated as bool, int, float, str, Path, a Literal,"
                " Expression, CellTypeName, FieldName, tuple[X, ...], dict[CellTypeName, X] or X | None"
            )
        notes = {key: field.metadata[key] for key in ("help", "unit", "limits", "advanced") if key in field.metadata}
        found[field.name] = Parameter(field.name, kind, field.default, **notes)
    return dict(sorted(found.items(), key=lambda item: item[1].advanced))


def plain_values(instance: Any) -> dict[str, Any]:
    """Return the parameters as TOML values. TOML has no null, so unset ones are left out."""
    values = {name: getattr(instance, name) for name in parameters_of(type(instance))}
    return {name: plain_value(value) for name, value in values.items() if value is not None}


def plain_value(value: object) -> object:
    if isinstance(value, tuple | list):
        return [plain_value(item) for item in value]
    if isinstance(value, dict):
        return {name: plain_value(item) for name, item in value.items()}
    return value.source if isinstance(value, Expression) else str(value) if isinstance(value, Path) else value


def references(instance: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield (key, kind, value) for each `CellTypeName`, `FieldName` and `Expression` among the parameters."""

    def within(kind: Any, value: Any) -> Iterator[tuple[Any, Any]]:
        if isinstance(value, Expression):
            yield Expression, value
        elif kind in (CellTypeName, FieldName) and value is not None:
            yield kind, value
        elif isinstance(value, dict) and _is_formula_or_other(kind):
            yield from within(typing.get_args(kind)[-1], value)
        elif isinstance(value, tuple | dict) and (kinds := typing.get_args(kind)):
            for item in value:
                yield from within(kinds[0], item)
                yield from within(kinds[1], value[item]) if isinstance(value, dict) else ()

    for key, parameter in parameters_of(type(instance)).items():
        yield from ((key, *found) for found in within(parameter.kind, getattr(instance, key)))


_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a file's path"}
_NAMES: dict[Any, str] = {CellTypeName: "a cell type", FieldName: "a field"}


def _kind_in_words(kind: Any) -> str:
    arguments = typing.get_args(kind)
    if typing.get_origin(kind) is Literal:
        return " or ".join(f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in arguments)
    if typing.get_origin(kind) is tuple and arguments[1:] == (...,) and _kind_in_words(arguments[0]):
        return f"a list, each {_kind_in_words(arguments[0])}"
    if typing.get_origin(kind) is dict and arguments[0] in (str, *_NAMES) and arguments[1] is not Path:
        return f"a table, each {_kind_in_words(arguments[1])}" if _kind_in_words(arguments[1]) else ""
    if _is_formula_or_other(kind):
        return ", or ".join(map(_kind_in_words, arguments))
    return "a number or formula" if kind is Expression else _NAMES.get(kind) or _WORDS.get(kind, "")


def _is_formula_or_other(kind: Any) -> bool:
    """As in `Expression | Literal["closed"]`, which may have `| dict[str, X]` too."""
    options = typing.get_args(kind) if typing.get_origin(kind) is typing.Union else ()
    others = [typing.get_origin(option) for option in options[1:]]
    return others in ([Literal], [Literal, dict]) and options[0] is Expression


def _wrong_type(value: object, kind: Any) -> ValueError:
    shown = "a table" if isinstance(value, dict) else str(value).lower() if isinstance(value, bool) else repr(value)
    return ValueError(f"must be {_kind_in_words(kind)}, not {shown[:80]}")


def _strict(value: Any, kind: type) -> Any:
    """cattrs would turn 2.7 into 2, and "no" into true."""
    accepted: Any = {bool: bool, int: numbers.Integral, float: numbers.Real, str: str, Path: str | os.PathLike}[kind]
    if not isinstance(value, accepted) or (isinstance(value, bool) and kind is not bool):
        raise _wrong_type(value, kind)
    if kind in (int, float) and not (abs(value) < 1e300 and math.isfinite(value)):
        raise ValueError(f"must be a finite number, not {str(value)[:80]}")
    return kind(value)


def _choice(value: object, kind: Any) -> object:
    choices = typing.get_args(kind)
    if any(type(value) is type(choice) and value == choice for choice in choices):
        return value
    hint = suggestion(str(value), map(str, choices))
    raise ValueError(f"{_wrong_type(value, kind)}" + (f"; {hint}" if hint.endswith("?") else ""))


def _items(value: object, kind: Any) -> tuple[object, ...]:
    if not isinstance(value, list | tuple):
        raise _wrong_type(value, kind)
    return tuple(_converter.structure(item, typing.get_args(kind)[0]) for item in value)


def _entries(value: object, kind: Any) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise _wrong_type(value, kind)
    entries = {}
    for name, item in sorted(value.items()):
        try:
            entries[name] = _converter.structure(
                item.value if isinstance(item, MergedValue) else item, typing.get_args(kind)[1]
            )
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return entries


def _formula(value: Any, kind: Any) -> object:
    if kind is not Expression:
        _, words, *table = typing.get_args(kind)
        if table and isinstance(value, Mapping):
            return _entries(value, table[0])
        if value in typing.get_args(words):
            return value
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Expression):
        raise _wrong_type(value, kind)
    return (
        value
        if isinstance(value, Expression)
        else Expression(value if isinstance(value, str) else _strict(value, float))
    )


def _has_origin(origin: object) -> Callable[[object], bool]:
    return lambda kind: typing.get_origin(kind) is origin


_converter = cattrs.Converter(detailed_validation=False)
_converter.register_structure_hook_func(_has_origin(Literal), _choice)
_converter.register_structure_hook_func(_has_origin(tuple), _items)
_converter.register_structure_hook_func(_has_origin(dict), _entries)
_converter.register_structure_hook_func(lambda kind: kind is Expression or _is_formula_or_other(kind), _formula)
_converter.register_structure_hook_func(_NAMES.__contains__, lambda value, _: _strict(value, str))
for _kind in _WORDS:
    _converter.register_structure_hook(_kind, _strict)
