"""Turn a table's columns into a metric's values: units, products, and the radius of another size."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import attrs
import numpy as np

from stromata.lab.tables import headers, sizes
from stromata.lab.tables.growth_tables import Series
from stromata.lab.tables.sizes import Size
from stromata.support.errors import InputError
from stromata.support.progress import log

UNITS = {"mm": (1, " mm"), "mm2": (2, " mm²"), "mm3": (3, " mm³")}
PLURALS = {"radius": "radii", "diameter": "diameters", "area": "areas", "volume": "volumes"}
MAYBE_NO_RADIUS = re.compile(r"^d\b|width|length|size|perimeter|circumference")
MOST_SHOWN = 6

Named = list[tuple[str, list[Series]]]


def _unit(metric: str) -> tuple[int, str]:
    return UNITS.get(metric.rpartition("_")[2], (0, ""))


def unit_of(metric: str) -> str:
    return _unit(metric)[1]


@attrs.frozen
class Quantity:
    """`units` are the user's, by column or by metric. Both ways to combine give columns and a description."""

    file: Path
    metric: str
    units: Mapping[str, str]
    given_as: Size | None

    @staticmethod
    def is_radius(metric: str) -> bool:
        return "radius" in metric and metric.endswith("_mm")

    def side_by_side(self, named: Named) -> tuple[list[Series], str]:
        found = [self.product([each]) for each in named]
        kinds = dict.fromkeys(text.rpartition("'")[2] for _, text in found)
        shown = ", ".join(f"'{name}'" for name, _ in named[:MOST_SHOWN]) + (", ..." if len(named) > MOST_SHOWN else "")
        return [each for columns, _ in found for each in columns], shown + "".join(kinds)

    def product(self, named: Named) -> tuple[list[Series], str]:
        """If the names have replicates, the first of each are multiplied, and so on."""
        names, columns = zip(*named, strict=True)
        shown = " × ".join(f"'{name}'" for name in names if name) or "a column a day"
        if len(set(map(len, columns))) > 1:
            raise InputError(f"{self.file}: {shown}: these have different numbers of columns")
        found = [self._converted(names, factors, shown) for factors in zip(*columns, strict=True)]
        return [series for series, _ in found], shown + "".join(dict.fromkeys(kind for _, kind in found))

    def _converted(self, names: tuple[str, ...], factors: tuple[Series, ...], shown: str) -> tuple[Series, str]:
        wanted, last = _unit(self.metric)[0], len(factors) - 1
        found = [self._dimension(names[place], each, place == last) for place, each in enumerate(factors)]
        sized = {place: dimension for place, dimension in enumerate(found) if dimension}
        power, series = sum(power for power, _ in sized.values()), factors[next(iter(sized), last)]
        if len(sized) > 1 and power != wanted:
            raise InputError(
                f"{self.file}: {self.metric} would be {shown}, a product of lengths. If these are replicates,"
                f" list them under [data.replicates], and not under [data.columns]"
            )
        values = np.prod([each.values for each in factors], axis=0)
        if wanted == 1 and not sized:
            cause = f"is in '{series.unit}'" if series.unit else "has no unit"
            raise InputError(
                f"{self.file}: {shown} {cause}; put one such as um, mm, um2 or mm3 in its header, as in R (um),"
                f' or state it under [data]: units = {{{self.metric} = "um"}}'
            )
        if not (wanted and sized):
            if stated := [name for name in (*names, self.metric) if name in self.units]:
                log.warning(f"{self.file}: units.{stated[0]} changes nothing, since {self.metric} is no size in mm")
            return attrs.evolve(series, values=values), ""
        values *= math.prod(scale for _, scale in sized.values())
        if not self.is_radius(self.metric):
            if power != wanted:
                raise InputError(f"{self.file}: the unit of {shown} cannot be turned into{unit_of(self.metric)}")
            return attrs.evolve(series, values=values), ""
        size = self._size(series, power, shown)
        if len(factors) > 1 and power > 1:
            raise InputError(f"{self.file}: {shown}: the other factor could be a share of the {size} or of the radius")
        if (values < 0).any():
            day = series.days[values < 0][0]
            raise InputError(f"{self.file}: {shown} is negative on day {day:g}; leave a missing value empty")
        converted = "" if size == "radius" else ", turned into radii"
        return attrs.evolve(series, values=sizes.radius_of(values, size)), f", as {PLURALS[size]}{converted}"

    def _dimension(self, name: str, series: Series, is_last: bool) -> tuple[int, float] | None:
        stated, written = (
            self.units.get(name) or (is_last and self.units.get(self.metric)),
            sizes.dimension(series.unit),
        )
        if not stated:
            return written
        dimension, subject = sizes.dimension(stated), f"{self.file}: column '{series.title or name}'"
        if dimension is None and _unit(self.metric)[0] and is_last:
            raise InputError(f"{subject}: '{stated}' is no length, area or volume; write one such as um, mm2 or nL")
        if written and not (dimension and np.allclose(written, dimension, atol=0)):
            raise InputError(f"{subject} is in '{series.unit}' by its header, not in '{stated}'")
        return dimension

    def _size(self, series: Series, power: int, shown: str) -> Size:
        """The unit tells an area or a volume. A radius and a diameter differ only by their titles."""
        title, remedy = (
            headers.folded(series.title),
            f'under [data], set given_as = {{{self.metric} = "diameter"}} or "radius"',
        )
        if self.given_as:
            if sizes.POWERS[self.given_as] != power:
                raise InputError(
                    f"{self.file}: {shown} is given as {PLURALS[self.given_as]}, but its unit is not theirs"
                )
            return self.given_as
        if power > 1:
            return "area" if power == 2 else "volume"
        if (
            re.search(r"\b(area|volume)\b", title)
            and not sizes.RADIUS.search(title)
            and not sizes.DIAMETER.search(title)
        ):
            raise InputError(f"{self.file}: {shown} has the unit of a length; an area's is such as um2, a volume's mm3")
        says_radius, says_diameter = sizes.RADIUS.search(title), sizes.DIAMETER.search(title)
        if bool(says_radius) != bool(says_diameter):
            return "radius" if says_radius else "diameter"
        if says_diameter or sizes.DIAMETER.search(series.preamble):
            raise InputError(f"{self.file}: speaks of diameters, and {shown} may hold those or radii; {remedy}")
        if MAYBE_NO_RADIUS.search(title) or sizes.DIAMETER.search(headers.folded(self.file.stem)):
            log.warning(f"{self.file}: took {shown} for radii; {remedy}")
        return "radius"
