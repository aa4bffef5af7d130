"""Refuse a model that the machine cannot hold."""

from stromata.kernel.model import Model
from stromata.kernel.state import held_type
from stromata.support.machine import gigabytes, memory_limit

# The peak while a lattice is built, as measured by the benchmarks. Cutting all of its cells has a check of its own.
BYTES_PER_SITE = 120
MOST_SITES = 2**31 - 2


def memory_needed(model: Model) -> float:
    geometry = model.geometry
    # A field is held twice: as it is, and as it was on the first day, which saved days are compared with.
    field_bytes = sum(2 * held_type(field).itemsize for field in model.fields if field.on != "world")
    own_bytes = sum(part.component.bytes_needed(geometry) for part in model.parts)
    return geometry.site_count() * (BYTES_PER_SITE + field_bytes) + own_bytes


def check_memory(model: Model) -> None:
    geometry, needed, limit = model.geometry, memory_needed(model), memory_limit()
    sites = geometry.site_count()
    if needed > limit.size or sites > MOST_SITES:
        cause = limit if needed > limit.size else f"the limit is {MOST_SITES:,} sites"
        largest = max(model.parts, key=lambda part: part.component.bytes_needed(geometry))
        share = f", most of it for [{largest.table}]" if largest.component.bytes_needed(geometry) > needed / 2 else ""
        raise ValueError(
            f"about {sites:,.0f} sites would need {gigabytes(needed)} of memory{share}, and {cause};"
            f" make the box smaller{'' if share else ' or spacing_um larger'}"
        )
