"""The paper's fixed nutrient gradient."""

import attrs
import numpy as np

from stromata import Array, NutrientModel, World


@attrs.frozen
class RadialGradient(NutrientModel):
    """Rises with distance from the first tumor's centroid, to 1 at the furthest site of the region. It never changes."""

    def initial(self, world: World) -> Array:
        distance = world.lattice.distance(np.arange(len(world.lattice)), world.centroid())
        return distance / max(distance.max(where=world.lattice.inside, initial=0), world.lattice.spacing)
