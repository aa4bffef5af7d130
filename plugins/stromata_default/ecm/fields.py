"""The paper's three kinds of ECM."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import Array, EcmField, Geometry, Rule, World, parameter

WAVES_PER_BOX = 6


@attrs.frozen
class Homogeneous(EcmField):
    """The same density everywhere."""

    density: float = parameter(0.45, minimum=0, maximum=1, help="ρ: from 0, no ECM, to 1, the stiffest")

    def initial(self, world: World) -> float:
        return self.density


@attrs.frozen
class Random(EcmField):
    """Each site's density is drawn on its own, uniformly from 0 to 1."""

    def initial(self, world: World) -> Array:
        return world.random("density").random(len(world.lattice))


@attrs.frozen
class Sine(EcmField):
    """ρ = ∏ⱼ (1 + sin(2π xⱼ / λ)) / 2, with x measured from the box's lowest corner."""

    wavelength_mm: float | None = parameter(None, unit="mm", above=0, help="λ; if unset, a sixth of the box's width")

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if self.wavelength_mm and self.wavelength_mm <= 2 * geometry.spacing_um / 1000:
            yield "wavelength_mm", f"sites {geometry.spacing_um:g} µm apart cannot show a wave that short"

    def initial(self, world: World) -> Array:
        low, high = world.lattice.box
        wavelength = self.wavelength_mm or (high[0] - low[0]) / WAVES_PER_BOX
        return np.prod((1 + np.sin(2 * np.pi * (world.lattice.positions - low) / wavelength)) / 2, axis=1)
