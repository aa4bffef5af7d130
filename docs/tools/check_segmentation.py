"""Measure synthetic micrographs with no options, and write the pass rates into docs/real-data.md.

Usage: python docs/tools/check_segmentation.py FIRST_SEED IMAGES_OF_EACH_KIND
"""

import sys

import numpy as np

from micrographs import KINDS, Micrograph, micrograph, nuisances_of
from pages import replace_section
from stromata import Image, InputError
from stromata.lab.measuring.analysing import Segmentation, analyse
from stromata.lab.measuring.doubts import doubts_about
from stromata.studies.validation.writing import markdown_table

DEFAULTS = Segmentation(threshold=None, polarity="auto", core_width_um=None, cell_size_um=15.8, reach_um=None)
OUTCOMES = ("right", "right, with a warning", "wrong, with a warning or refused", "wrong, with no warning")


def nuisances_for(kind: str, seed: int) -> list[str]:
    """Even seeds take each nuisance alone, or none, in turn. Odd seeds take each with a chance of one in three."""
    choices = nuisances_of(kind)
    if seed % 2 == 0:
        return list(choices[seed // 2 % (len(choices) + 1) :][:1])
    return [
        name
        for name, draw in zip(choices, np.random.default_rng(seed).random(len(choices)), strict=True)
        if draw < 1 / 3
    ]


def outcome(truth: Micrograph) -> str:
    """Right is a core radius within 5%, and β within 0.2 or a fifth of the truth."""
    pixel = truth.pixel_um / 1000
    try:
        analysis = analyse(Image(truth.values[::-1].T, np.diag([pixel, pixel, 1])), DEFAULTS)
    except InputError:
        return OUTCOMES[2]
    is_doubted = bool(doubts_about(analysis, truth.values.size * pixel**2, DEFAULTS.cell_size_um / 1000))
    radius_error = abs(analysis.core_radius_mm / truth.radius_mm - 1)
    ratio_error = abs(analysis.columns["invasion_ratio"] - truth.invasion_ratio)
    is_right = radius_error < 0.05 and ratio_error < 0.2 * max(truth.invasion_ratio, 1)
    return OUTCOMES[is_doubted] if is_right else OUTCOMES[3 - is_doubted]


def main(first: int, count: int) -> None:
    rows, totals = [], np.zeros(len(OUTCOMES), int)
    for kind in KINDS:
        found = [outcome(micrograph(kind, nuisances_for(kind, seed), seed)) for seed in range(first, first + count)]
        counts = [found.count(name) for name in OUTCOMES]
        rows.append([kind, *map(str, counts)])
        totals += counts
    rows.append(["all", *(f"{total} ({total / totals.sum():.1%})" for total in totals)])
    replace_section("real-data.md", "pass-rates", markdown_table(["kind", *OUTCOMES], rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
