"""The cell types that a treatment or a metric means when it is given none."""

import numpy as np

from stromata import Array, World


def living_tumor_types(world: World) -> tuple[str, ...]:
    return tuple(kind.name for kind in world.cell_types if kind.living and (kind.bulk or kind.invasive))


def are_of(world: World, cells: Array, *types: str) -> Array:
    """Like `world.is_type`, for types that a scenario may lack."""
    present = [name for name in types if name in world]
    return world.is_type(cells, *present) if present else np.zeros(len(cells), bool)
