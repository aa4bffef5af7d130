"""Hand many arrays to compiled code as one pointer, and reach arrays whose types are known only at run time.

numba passes a tuple of arrays by value, at seven words each. In a loop of small functions that is most of the work.
"""

import functools
import hashlib
from typing import Any, NoReturn

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, lower_getattr_generic, models, register_model, unbox

from stromata.support.arrays import Array

# An array's entry in a bundle's table is its address and its shape.
MOST_AXES = 3
ENTRY_WORDS = 1 + MOST_AXES
WORD = ir.IntType(64)


def record(**names_by_type: str) -> np.dtype[np.void]:
    """Return the type of a record. Each keyword is a type, with the names of that type."""
    return np.dtype([(name, kind) for kind, names in names_by_type.items() for name in names.split()], align=True)


def holds(dtype: Any, axes: int = 1) -> Any:
    """Declare a member of a `Bundle`. With no axes, compiled code sees the one record of an array."""
    item = numba.from_dtype(np.dtype(dtype))
    return _Member(np.dtype(dtype), axes, types.Array(item, axes, "C") if axes else item)


class _Member:
    def __init__(self, dtype: np.dtype[Any], axes: int, kind: Any) -> None:
        self.dtype, self.axes, self.kind = dtype, axes, kind


class Bundle:
    """A subclass declares its members with `holds`. They start empty, and may be replaced between compiled calls."""

    _members: dict[str, _Member]
    _fields: tuple[str, ...]  # As in a NamedTuple, so that the cache notices a change.
    _numba_type_: Any
    _table: Array
    _address: int

    def __init_subclass__(cls) -> None:
        found = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        cls._members = {name: value for name, value in found if isinstance(value, _Member)}
        cls._numba_type_ = _BundleType({name: member.kind for name, member in cls._members.items()})
        cls._fields = (cls._numba_type_.name,)

    def __init__(self) -> None:
        table = np.zeros((len(self._members), ENTRY_WORDS), np.int64)
        vars(self).update(_table=table, _address=table.ctypes.data, _rows=dict(zip(self._members, table, strict=True)))
        for name, member in self._members.items():
            setattr(self, name, np.zeros((0,) * member.axes, member.dtype))

    def __reduce__(self) -> NoReturn:
        raise TypeError("it holds the addresses of a run's arrays, and so cannot be copied; use stromata.branch")

    def __setattr__(self, name: str, array: Array) -> None:
        if vars(self).get(name) is array:
            return
        member = self._members[name]
        if (array.dtype, array.ndim, array.flags.c_contiguous) != (member.dtype, member.axes, True):
            raise TypeError(f"{name} must be a contiguous array of {member.dtype} with {member.axes} axes")
        vars(self)[name] = array
        vars(self)["_rows"][name][: 1 + array.ndim] = (array.ctypes.data, *array.shape)


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, members: dict[str, Any]) -> None:
        self.members = members
        # The name is part of every compiled function's symbols, where all the members would take megabytes.
        super().__init__(f"Bundle_{hashlib.sha256(str(members).encode()).hexdigest()[:16]}")


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, bundle: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(bundle, "_address")
    table = context.builder.inttoptr(context.pyapi.long_as_longlong(address), WORD.as_pointer())
    context.pyapi.decref(address)
    return NativeValue(table)


@infer_getattr
class _MemberTypes(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.members.get(name)


@lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: Any, table: Any, name: str) -> Any:
    first, member = ENTRY_WORDS * list(kind.members).index(name), kind.members[name]

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(table, [WORD(first + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # No store can change the table.
        return value

    if isinstance(member, types.Record):
        return builder.inttoptr(word(0), context.get_value_type(member))
    item, layout = context.get_data_type(member.dtype), context.data_model_manager[member]
    shape, strides = [word(1 + axis) for axis in range(member.ndim)], [WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    parts = {
        "nitems": functools.reduce(functools.partial(builder.mul, flags=["nsw"]), shape),
        "itemsize": strides[-1],
        "data": builder.inttoptr(word(0), item.as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    # numba's `populate_array` writes three times the instructions, and the loops name members a thousand times.
    array = layout.get_value_type()(None)
    for part, value in parts.items():
        array = layout.set(builder, array, value, part)
    return array


@intrinsic  # type: ignore[untyped-decorator]
def at_address(typing_context: Any, address: Any, dtype: Any) -> Any:
    """In compiled code, `at_address(array.ctypes.data, np.float32)[index]` is an entry of that array."""
    pointer = types.CPointer(dtype.instance_type)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(types.int64, dtype), generate
