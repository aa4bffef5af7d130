"""ECM with patches of a set size."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from stromata import Array, EcmField, Geometry, Rule, World, parameter

GRID_POINTS_PER_LENGTH = 4
# In standard deviations of the smoothing kernel.
KERNEL_REACH = 4


@attrs.frozen
class CorrelatedRandom(EcmField):
    """A Gaussian random field, cut off at 0 and 1. Sites a distance r apart correlate as exp(-r² / 2ℓ²)."""

    mean: float = parameter(0.45, minimum=0, maximum=1, help="Before the cut-off")
    deviation: float = parameter(0.2, minimum=0, maximum=1, help="The standard deviation, before the cut-off")
    length_um: float = parameter(
        150.0, unit="µm", above=0, maximum=1e9, help="ℓ: the size of the soft and stiff patches"
    )

    def idle_keys(self, geometry: Geometry, rules: Sequence[Rule]) -> Iterator[tuple[str, str]]:
        if self.length_um < geometry.spacing_um / 4:
            yield "length_um", f"sites {geometry.spacing_um:g} µm apart cannot show patches that small"

    def initial(self, world: World) -> Array:
        from scipy import ndimage

        lattice, length = world.lattice, self.length_um / 1000
        step = max(length / GRID_POINTS_PER_LENGTH, lattice.spacing / 2)
        width = length / np.sqrt(2) / step  # Smoothing white noise by σ gives ℓ = √2 σ.
        margin = int(np.ceil(KERNEL_REACH * width))
        kernel = np.exp(-0.5 * (np.arange(-margin, margin + 1) / width) ** 2)
        shape = ((lattice.box[1] - lattice.box[0]) / step).astype(int) + 2 * margin + 2
        field = world.random("noise").standard_normal(shape, np.float32)
        for axis in range(lattice.dimensions):
            ndimage.convolve1d(field, kernel / np.sqrt((kernel**2).sum()), axis, output=field)
        # Interpolating between grid points that hardly correlate would shrink the deviation.
        smooth = length >= 2 * step
        values = ndimage.map_coordinates(
            field, ((lattice.positions - lattice.box[0]) / step + margin).T, order=int(smooth)
        )
        return np.clip(self.mean + self.deviation * values, 0, 1)
