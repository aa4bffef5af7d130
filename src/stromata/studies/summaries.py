"""Medians and intervals over replicates."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from stromata.kernel.arrays import Array

Columns = dict[str, Array]
PERCENTILES = {"median": 50, "p05": 5, "p25": 25, "p75": 75, "p95": 95}


def percentiles(values: Array, levels: Sequence[float]) -> Array:
    """Along the first axis, leaving out undefined values."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        return np.nanpercentile(values, levels, axis=0)


def summarise(replicates: Sequence[Mapping[str, Array]]) -> Columns:
    """Return a row for each metric and day: `defined` replicates had a value."""
    days, parts = replicates[0]["day"], []
    for metric in [column for column in replicates[0] if column != "day"]:
        values = np.array([replicate[metric] for replicate in replicates])
        spread = dict(zip(PERCENTILES, percentiles(values, list(PERCENTILES.values())), strict=True))
        parts.append(
            {"metric": np.full(len(days), metric), "day": days, **spread, "defined": (values == values).sum(axis=0)}
        )
    return stacked(parts)


def stacked(tables: Sequence[Mapping[str, Array]]) -> Columns:
    """A column that some tables lack is undefined in their rows."""
    columns = dict.fromkeys(column for table in tables for column in table)
    gaps = [np.full(len(next(iter(table.values()))), np.nan) for table in tables]
    return {
        name: np.concatenate([table.get(name, gap) for table, gap in zip(tables, gaps, strict=True)])
        for name in columns
    }


def labelled(labels: Mapping[str, object], table: Mapping[str, Array]) -> Columns:
    """Put constant columns in front of a table."""
    rows = len(next(iter(table.values())))
    return {**{name: np.full(rows, value) for name, value in labels.items()}, **table}
