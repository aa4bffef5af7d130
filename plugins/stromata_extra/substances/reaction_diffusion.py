"""Any substance that diffuses, decays, and is taken up and secreted by cells."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from stromata import CellTypeName, Expression, Field, Geometry, NutrientModel, Rule, Substance, World, parameter
from stromata_extra.idle import all_bundled

# The peak while the solver is set up, with all of the lattice's cells, in 2D and 3D.
BYTES_PER_SITE = (620, 1400)
# An even number, so that none is at the middle of a face, where a ball touches it.
FACE_POINTS = 100


@attrs.frozen
class ReactionDiffusion(NutrientModel):
    """A substance: ∂c/∂t = ∇·(D ∇c) - (decay + uptake) c + secretion + source.

    In `[substances.oxygen]` it is the field `oxygen`, in a unit of your choice. Uptake and secretion act on a cell's
    own site. Any term may depend on `day` and on any substance, and all substances are solved together.
    """

    bytes_per_site = BYTES_PER_SITE
    day_keys = ("dose_days",)
    setup_keys = ("initial",)

    diffusivity_um2_per_s: Expression = parameter(unit="µm²/s", minimum=0, help="D; about 2,000 for oxygen")
    # As a key, it takes the place of the method.
    initial: Expression = parameter(0, minimum=0, help="The concentration on day 0; if steady, only a first guess")  # type: ignore[assignment]
    boundary: Expression | Literal["closed"] | dict[str, Expression] = parameter(
        "closed",
        minimum=0,
        help="The concentration held at the region's boundary. In a box it can be one for each face, as in"
        " {x_min = 1, x_max = 0}; a face that is not named is closed",
    )
    steady: bool = parameter(False, help="True if it settles much faster than cells change, as oxygen does")
    decay_per_day: Expression = parameter(0, unit="1/day", minimum=0, help="The rate at which it is lost everywhere")
    uptake_per_day: dict[CellTypeName, Expression] = parameter(
        {}, unit="1/day", minimum=0, help="By cell type: the rate at which it is lost on the cell's site"
    )
    secretion_per_day: dict[CellTypeName, Expression] = parameter(
        {}, unit="1/day", minimum=0, help="By cell type: the concentration added on the cell's site"
    )
    source_per_day: Expression = parameter(0, unit="1/day", minimum=0, help="The concentration added everywhere")
    at_vessels: Expression | None = parameter(None, minimum=0, help="The concentration in the blood of the vessels")
    dose_days: tuple[float, ...] = parameter(
        (), unit="days", minimum=0, help="If set, each dose adds `boundary` and `at_vessels` to what is held there"
    )
    half_life_days: float | None = parameter(None, unit="days", minimum=1e-3, help="Of a dose, in the blood")
    unit: str = parameter("", help="Of the concentration, for pictures")

    @property
    def provides(self) -> tuple[Field, ...]:
        first = self.initial.constant or 0
        return (Field(self.field_name, dtype="float64", default=first, minimum=0, unit=self.unit, help="A substance"),)

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        faces = self.boundary.values() if isinstance(self.boundary, dict) else [self.boundary]
        supplies = (*faces, self.at_vessels, self.initial, self.source_per_day, *self.secretion_per_day.values())
        if all_bundled(rules) and all(each.constant == 0 for each in supplies if isinstance(each, Expression)):
            yield "diffusivity_um2_per_s", "nothing supplies the substance, so it stays 0"

    def check(self, geometry: Geometry) -> None:
        for face in self.boundary if isinstance(self.boundary, dict) else ():
            if not _touches(geometry, "xyz".index(face[0]), face.endswith("max")):
                raise ValueError(f'boundary.{face}: the region has no such face; a box (region = "box") has them all')

    def setup(self, world: World) -> None:
        """The action has the first values."""

    @property
    def actions(self) -> tuple[Substance, ...]:
        keys: dict[str, Any] = {key: getattr(self, key) for key in attrs.fields_dict(Substance) if key != "field"}
        keys["boundary"] = None if self.boundary == "closed" else self.boundary
        return (Substance(self.field_name, **keys),)


def _touches(geometry: Geometry, axis: int, is_high: bool) -> bool:
    """Whether the region lies against that face of its box, at more than a point."""
    if axis >= geometry.dimensions:
        return False
    ticks = [np.linspace(low, high, FACE_POINTS + 2)[1:-1] for low, high in geometry.box().T]
    low, high = geometry.box()[:, axis]
    ticks[axis] = np.array([high - (high - low) * 1e-6 if is_high else low + (high - low) * 1e-6])
    return bool(geometry.contains(np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, geometry.dimensions)).any())
