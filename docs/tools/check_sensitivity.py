"""Measure the false alarms and the coverage of `sensitivity` on toy functions, for docs/studies.md.

It takes about three minutes.

Usage: python docs/tools/check_sensitivity.py [TRIALS]
"""

import itertools
import sys
from collections.abc import Callable

import numpy as np

from pages import replace_section
from stromata import Array
from stromata.studies.sensitivity.indices import NOISE, Morris, Sobol
from stromata.studies.validation.writing import markdown_table

KEYS, REPLICATES = ["first", "second", "third"], 2
NOISE_SHARES = (0.05, 0.3, 0.6, 0.8)
Noise = Callable[[np.random.Generator, Array], Array]


def line(shares: Array) -> Array:
    return 2 * shares[:, 0] + shares[:, 1]


def ishigami(shares: Array) -> Array:
    x, y, z = (2 * np.pi * shares[:, :3] - np.pi).T
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def normal(rng: np.random.Generator, shares: Array) -> Array:
    return rng.normal(size=(REPLICATES, len(shares)))


def skewed(rng: np.random.Generator, shares: Array) -> Array:
    """Its variance is 1 overall, and grows with the first key."""
    return (rng.exponential(size=(REPLICATES, len(shares))) - 1) * np.sqrt(3) * shares[:, 0]


# Each function's variance, first-order indices and total indices.
TOYS: dict[Callable[[Array], Array], tuple[float, tuple[float, ...], tuple[float, ...]]] = {
    line: (5 / 12, (0.8, 0.2, 0), (0.8, 0.2, 0)),
    ishigami: (13.8446, (0.3139, 0.4424, 0), (0.5576, 0.4424, 0.2437)),
}


def false_alarms(method: Morris | Sobol, designs: list[Array], noise: Noise, rng: np.random.Generator) -> float:
    """Return the share of verdicts on pure noise that name a key."""
    verdicts = [method.analyse(shares, noise(rng, shares))[1] for shares in designs]
    return float(np.mean([any(key in verdict for key in KEYS) for verdict in verdicts]))


def sobol_hits(
    method: Sobol,
    designs: list[Array],
    toy: Callable[[Array], Array],
    noise: Noise,
    share: float,
    rng: np.random.Generator,
) -> dict[str, list[bool]]:
    """Return, for each kind of index, whether each interval that was given holds the truth."""
    variance, first, total = TOYS[toy]
    truths = {"share_of_variance": {NOISE: share}}
    truths |= {"first_order": dict(zip(KEYS, first, strict=True)), "total": dict(zip(KEYS, total, strict=True))}
    hits: dict[str, list[bool]] = {index: [] for index in truths}
    for shares in designs:
        values = toy(shares) + np.sqrt(variance * share / (1 - share)) * noise(rng, shares)
        for key, index, _, low, high in method.analyse(shares, values)[0]:
            hits[index].append(low <= truths[index][key] <= high)
    return hits


def morris_hits(
    method: Morris, designs: list[Array], toy: Callable[[Array], Array], noise: Noise, rng: np.random.Generator
) -> list[bool]:
    """The true μ* is that of all the designs' trajectories together."""
    found = np.array(
        [[row[2:] for row in method.analyse(each, toy(each) + noise(rng, each))[0][:4]] for each in designs]
    )
    truth = found[..., 0].mean(axis=0)
    return ((found[..., 1] <= truth) & (truth <= found[..., 2])).ravel().tolist()


def coverage(cases: list[list[bool]]) -> str:
    """Over all the intervals, and for the worst toy that gave a hundred or more."""
    worst = min((np.mean(hits) for hits in cases if len(hits) >= 100), default=np.nan)
    return f"{np.mean(np.concatenate(cases)):.0%} ({worst:.0%})"


def main(trials: int) -> None:
    rng, rows = np.random.default_rng(0), []
    methods: list[tuple[Morris | Sobol, int]] = [(Sobol(KEYS, samples), samples) for samples in (8, 16, 64, 256)]
    methods += [(Morris(KEYS, samples), samples) for samples in (4, 10, 40)]
    for method, samples in methods:
        designs = [method.draw(seed + 1) for seed in range(trials)]
        alarms = max(false_alarms(method, 3 * designs, noise, rng) for noise in (normal, skewed))
        cases = list(itertools.product(TOYS, (normal, skewed)))
        if isinstance(method, Sobol):
            hits = [
                sobol_hits(method, designs, toy, noise, share, rng) for toy, noise in cases for share in NOISE_SHARES
            ]
            covered = [coverage([each[index] for each in hits]) for index in hits[0]]
        else:
            covered = ["", "", coverage([morris_hits(method, designs, toy, noise, rng) for toy, noise in cases])]
        rows.append([type(method).__name__, str(samples), f"{alarms:.1%}", *covered])
        print(rows[-1], flush=True)
    header = ["method", "`samples`", "false alarms", "noise's share", "first order", "total, or μ*"]
    replace_section("studies.md", "sensitivity", markdown_table(header, rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
