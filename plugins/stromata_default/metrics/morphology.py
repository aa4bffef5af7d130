"""The paper's five measures of shape."""

import attrs
import numpy as np

from stromata import Metric, World, measure_shape, parameter


@attrs.frozen
class Morphology(Metric):
    """The paper's R_T, α, β, s and ψ.

    The primary tumor is the largest mass. Its branches are invasive cells, cleared ECM and smaller masses.
    """

    wants = ("degraded",)
    columns = ("tumor_radius_mm", "asphericity", "invasion_ratio", "specific_surface", "angular_anisotropy")

    tip_prominence_spacings: float = parameter(
        2.0, unit="spacings", minimum=0, help="A side branch must be longer than this to have a tip of its own"
    )

    def measure(self, world: World) -> dict[str, float | None]:
        invasive = [kind.name for kind in world.cell_types if kind.invasive]
        branches = world.cells(*invasive) if invasive else np.zeros(0, int)
        if "degraded" in world:
            branches = np.concatenate([branches, np.flatnonzero(world["degraded"])])
        prominence = self.tip_prominence_spacings
        shape = measure_shape(world.lattice, world.bulk(), branches, tip_prominence_spacings=prominence)
        return dict.fromkeys(self.columns) if shape is None else shape.values
