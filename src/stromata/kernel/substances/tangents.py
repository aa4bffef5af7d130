"""Newton's method for a substance whose reactions depend on itself, jumps included.

The reactions are read as a broken line through closely spaced concentrations. A jump, as in `(oxygen > 5)`, is then a
steep ramp, on which a site can come to rest.
"""

import math

import numpy as np

from stromata.kernel.substances.equation import Equation
from stromata.support.arrays import Array

# The spacing of the line's corners, as a share of the highest concentration.
CORNER_SHARE = 2.0**-14
MOST_BISECTIONS = 24


class Tangents:
    """Near its present values, the net gain at each of the equation's sites is `gain - sink * c`."""

    def __init__(self, equation: Equation, day: float, loss: Array, gain: Array) -> None:
        own = equation.array[equation.sites].astype(float)
        self._equation, self._day, self._own = equation, day, own
        highest = float(equation.array.max())
        self._width = CORNER_SHARE * 2.0 ** math.ceil(math.log2(highest)) if highest > 1e-200 else 1e-200
        net, fall = self._line(own)
        is_defined = np.isfinite(net)  # The next corner may be beyond where a formula is.
        # Where the net gain rises with c, a tangent could make the equation unstable.
        self.sink = np.where(is_defined & (fall > 0), fall, np.maximum(loss, 0))
        self.gain = np.where(is_defined, net, gain - loss * own) + self.sink * own

    def _net(self, values: Array) -> Array:
        equation, sites = self._equation, self._equation.sites
        equation.array[sites] = values
        net = equation.total("gain", self._day) - equation.total("loss", self._day) * values
        equation.array[sites] = self._own
        return net

    def _line(self, values: Array) -> tuple[Array, Array]:
        """Return the net gain, and how steeply it falls."""
        below = np.floor(values / self._width) * self._width
        net = self._net(below)
        fall = (net - self._net(below + self._width)) / self._width
        return net - fall * (values - below), fall

    def limited(self, solved: Array, inertia: float) -> tuple[Array, Array]:
        """Hold back each site that has gone far past a bend. Also return by how much the tangents were wrong."""
        weight, way = inertia + self.sink, np.sign(solved - self._own)

        def surplus(values: Array, net: Array) -> Array:
            """Above 0 while the site's own equation would take it further."""
            return way * (net - self.gain + self.sink * values + weight * (solved - values))

        wrong_by = np.nan_to_num(way * surplus(solved, self._line(solved)[0]), posinf=0, neginf=0)
        distance = np.abs(solved - self._own)
        too_far = (-way * wrong_by > weight * distance / 2) & (distance > self._width)
        if too_far.any():
            near, far = (np.floor(each / self._width) for each in (self._own, solved))
            near, far = near + (way < 0), far + (way > 0)
            for _ in range(min(int(np.abs(far - near)[too_far].max()).bit_length(), MOST_BISECTIONS)):
                is_open = too_far & (np.abs(far - near) > 1)
                middle = np.where(is_open, (near + far) // 2, near)
                goes_on = surplus(middle * self._width, self._net(middle * self._width)) > 0
                near, far = np.where(goes_on, middle, near), np.where(is_open & ~goes_on, middle, far)
            solved = np.where(too_far, (near + far) / 2 * self._width, solved)
        return solved, np.abs(wrong_by)
