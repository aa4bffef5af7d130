"""A nutrient that diffuses from the region's boundary and from vessels, and that living cells take up."""

import logging

import attrs

from stromata import Field, Geometry, InputError, NutrientModel, Substance, World, parameter
from stromata_extra.substances.reaction_diffusion import BYTES_PER_SITE
from stromata_extra.substances.vessels import CONTACT, DENSITY_HELP, VESSEL, place_vessels, vessel_bytes, vessel_radius

log = logging.getLogger("stromata")
SECONDS_A_DAY = 86_400


@attrs.frozen
class Diffusion(NutrientModel):
    """The steady state of ∇²c = c / L² in living cells and ∇²c = 0 elsewhere, with c = 1 at the sources.

    It is a preset of `reaction-diffusion`, with L = √(diffusivity / uptake rate).
    """

    bytes_per_site = BYTES_PER_SITE
    setup_keys = ("vessels_per_mm2", "vessel_radius_um")

    penetration_um: float = parameter(
        250.0, unit="µm", minimum=1e-3, maximum=1e9, help="L: the depth of tissue over which it falls by a factor e"
    )
    fed_by_boundary: bool = parameter(True, help="If false, nothing crosses the region's boundary")
    vessels_per_mm2: float = parameter(0.0, unit="1/mm²", minimum=0, maximum=1000, help=DENSITY_HELP)
    vessel_radius_um: float = vessel_radius()

    def __str__(self) -> str:
        boundary = "at the boundary and " if self.fed_by_boundary else ""
        own = f"; it adds {self.vessels_per_mm2:g} vessels per mm², of radius {self.vessel_radius_um:g} µm"
        fall = f"falls by a factor e over {self.penetration_um:g} µm of living tissue"
        return f"{self.field_name} is 1 {boundary}in any vessels, and {fall}{own if self.vessels_per_mm2 else ''}"

    @property
    def provides(self) -> tuple[Field, ...]:
        return (VESSEL, CONTACT) if self.vessels_per_mm2 else (VESSEL,)

    def check(self, geometry: Geometry) -> None:
        if not (self.fed_by_boundary or self.vessels_per_mm2):
            raise ValueError("the nutrient has no source; set fed_by_boundary or vessels_per_mm2")

    def bytes_needed(self, geometry: Geometry) -> float:
        return super().bytes_needed(geometry) + vessel_bytes(geometry, self.vessels_per_mm2)

    def initial(self, world: World) -> float:
        place_vessels(world, self.vessels_per_mm2, self.vessel_radius_um)
        if not (self.fed_by_boundary or world["vessel"].any()):
            raise InputError("no vessel crosses the region; raise vessels_per_mm2")
        if self.vessels_per_mm2 and not world["vessel"].any():
            table = "nutrient" if self.field_name == "nutrient" else f"substances.{self.field_name}"
            log.warning(f"{table}.vessels_per_mm2: no effect: it is too small for any vessel to cross the region")
        return 1.0

    @property
    def actions(self) -> tuple[Substance, ...]:
        nutrient = Substance(
            self.field_name,
            steady=True,
            diffusivity_um2_per_s=self.penetration_um**2 / SECONDS_A_DAY,  # Only its ratio to the uptake matters.
            uptake_per_day={"*": 1},
            boundary=1 if self.fed_by_boundary else None,
            at_vessels=1,
        )
        return (nutrient,)
