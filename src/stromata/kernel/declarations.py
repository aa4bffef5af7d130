"""What a component adds to the state: fields and cell types."""

from typing import Any, Literal

import attrs
import numpy as np
from attrs import validators

_NAME = validators.matches_re(r"[a-z][a-z0-9_]*")
_COLOUR = validators.matches_re(r"#[0-9a-fA-F]{6}")


def _number_type(dtype: Any) -> str:
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"a field holds booleans, integers or floats, not {np.dtype(dtype)}")
    return np.dtype(dtype).name


@attrs.frozen(kw_only=True)
class Field:
    """A named array that the kernel saves, resumes, exports and draws.

    on          "site": one value a site, which stays put. "cell": one value a cell, stored at its site,
                which follows it as it moves and divides. "world": a single value.
    default     the first value; for a cell field, that of a new cell and of an empty site
    minimum, maximum    a write outside them is an error
    inherited   whether a daughter copies her mother's value of a cell field, or gets the default
    under_cell  if set, the value that a site field gets when a cell takes the site
    colour      if set, empty sites where the field is not zero are drawn in it, as "#rrggbb"
    """

    name: str = attrs.field(validator=_NAME, kw_only=False)
    on: Literal["site", "cell", "world"] = attrs.field(
        default="site", validator=validators.in_(("site", "cell", "world"))
    )
    dtype: str = attrs.field(default="float32", converter=_number_type)
    default: float = 0
    minimum: float | None = None
    maximum: float | None = None
    inherited: bool = True
    under_cell: float | None = None
    colour: str | None = attrs.field(default=None, validator=validators.optional(_COLOUR))
    unit: str = ""
    help: str = attrs.field(default="", eq=False)


@attrs.frozen
class CellType:
    """A kind of cell, counted in `metrics.csv` and drawn in its colour ("#rrggbb").

    bulk    whether it is part of the tumor's mass, which defines the centroid and the edge
    living  false for dead cells and for things that merely block a site
    """

    name: str = attrs.field(validator=_NAME)
    colour: str = attrs.field(validator=_COLOUR)
    bulk: bool = attrs.field(default=False, kw_only=True)
    living: bool = attrs.field(default=True, kw_only=True)
