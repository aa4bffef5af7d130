"""The paper's fixed nutrient gradient."""

import attrs
import numpy as np

from stromata import Array, NutrientModel, World


@attrs.frozen
class RadialGradient(NutrientModel):
    """A fixed gradient that rises away from the first tumor.

    It is 0 at that tumor's centroid, and 1 at the region's furthest site.
    """

    def initial(self, world: World) -> Array:
        distance = world.lattice.distance(np.arange(len(world.lattice)), world.centroid())
        return distance / max(distance.max(where=world.lattice.inside, initial=0), world.lattice.spacing)
