"""Morris's and Sobol's indices of a noisy model, on SALib's designs in the unit cube.

`analyse` takes values as [replicate, point], and returns a verdict with rows of (key, index, value, low, high).
"""

from typing import Any

import numpy as np

from stromata.support.arrays import Array
from stromata.support.extras import optional_import

NOISE = "(noise)"
# What a 95% interval leaves out on each side, and the chance allowed that a verdict names an idle key.
TAIL = 0.025
MORRIS_LEVELS = 4
SHUFFLES_A_KEY = 120

Row = tuple[str, str, float, float, float]


def _problem(names: list[str]) -> dict[str, Any]:
    return {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}


def _salib(module: str) -> Any:
    return optional_import(f"SALib.{module}", "SALib", "`sensitivity`")


def _student(samples: int) -> float:
    from scipy.special import stdtrit

    return stdtrit(samples - 1, 1 - TAIL)


class Morris:
    """One more factor, which changes nothing but the seed, shows what μ* the noise alone gives."""

    def __init__(self, keys: list[str], samples: int) -> None:
        self._names, self._samples = [*keys, NOISE], samples

    def draw(self, seed: int) -> Array:
        return _salib("sample.morris").sample(_problem(self._names), self._samples, MORRIS_LEVELS, seed=seed)

    def analyse(self, shares: Array, values: Array) -> tuple[list[Row], str]:
        names, count = self._names, self._samples
        found = _salib("analyze.morris").analyze(
            _problem(names), shares, values.mean(axis=0), num_resamples=2, num_levels=MORRIS_LEVELS, seed=1
        )
        effect, mu, sigma = (np.asarray(found[index]) for index in ("mu_star", "mu", "sigma"))
        # SALib's own interval is too narrow for few trajectories. This is the variance of the absolute effects.
        variance = np.maximum(sigma**2 + (mu**2 - effect**2) * count / (count - 1), 0)
        margin = _student(count) * np.sqrt(variance / count)
        low, high = np.maximum(effect - margin, 0), _skewed_end(effect, effect + margin)
        rows = [(name, "mu_star", effect[k], low[k], high[k]) for k, name in enumerate(names)]
        rows += [
            (name, index, found[index][k], np.nan, np.nan) for index in ("mu", "sigma") for k, name in enumerate(names)
        ]
        clear = [f"{names[k]} ({effect[k]:.3g})" for k in np.argsort(-effect) if low[k] > high[-1]]
        return rows, f"μ* is above the noise's {effect[-1]:.3g} for {', '.join(clear) or 'no key'}"


class Sobol:
    """Replicates give the noise's variance, which is taken out, so that the indices are those of the mean response.

    Each index is a ratio of two means over the base samples, with Saltelli's (2010) and Jansen's (1999) terms. They are
    formed here, since SALib's intervals would take the noise that is removed for known.
    """

    def __init__(self, keys: list[str], samples: int) -> None:
        self._keys, self._samples = keys, samples

    def draw(self, seed: int) -> Array:
        return _salib("sample.sobol").sample(_problem(self._keys), self._samples, calc_second_order=False, seed=seed)

    def analyse(self, shares: Array, values: Array) -> tuple[list[Row], str]:
        # A base sample has a point A, then A with each key in turn taken from B, and then B.
        runs = ((values - values.mean()) / values.std()).reshape(len(values), self._samples, -1)
        means, variances = runs.mean(axis=0), runs.var(axis=0, ddof=1)
        noise = variances.mean(axis=1)
        whole = (runs**2).mean(axis=(0, 2)) + noise.mean() / runs.size
        share = np.clip(_ratio(noise[:, None], whole)[:, 0], 0, 1)
        rows: list[Row] = [(NOISE, "share_of_variance", share[0], share[1], share[2])]
        verdict = f"noise is {share[0]:.0%} ({share[1]:.0%} to {share[2]:.0%}) of its variance; "
        acting = [k for k in range(len(self._keys)) if self._acts(runs[..., 0], runs[..., k + 1])]
        if not acting:
            return rows, verdict + "no key stands out from it, so there are no indices"

        signal, changes = whole - noise, means[:, 1:-1] - means[:, :1]
        of_noise = (variances[:, :1] + variances[:, 1:-1]) / (2 * len(runs))
        first, total = _ratio(means[:, -1:] * changes, signal), _ratio(changes**2 / 2 - of_noise, signal)
        if np.isinf(total).any():
            names = ", ".join(self._keys[k] for k in acting)
            return rows, verdict + f"it depends on {names}, but indices need more samples"
        floor = of_noise.mean(axis=0) / signal.mean()
        total[2] = _skewed_end(total[0] + floor, total[2] + floor) - floor
        first, total = np.clip(first, 0, 1), np.clip(total, 0, 1)
        for index, found in (("first_order", first), ("total", total)):
            rows += [(key, index, value, low, high) for key, value, low, high in zip(self._keys, *found, strict=True)]
        ranked = [
            f"{self._keys[k]} {total[0, k]:.2f} ({total[1, k]:.2f} to {total[2, k]:.2f})"
            for k in sorted(acting, key=lambda k: -total[0, k])
        ]
        others = "; no other key stands out" if len(acting) < len(self._keys) else ""
        return rows, f"{verdict}total indices of the rest: {', '.join(ranked)}{others}"

    def _acts(self, before: Array, after: Array) -> bool:
        """If a key is idle, the runs before and after its change can be shuffled, whatever the noise's distribution."""
        runs, signs = np.concatenate([before, after]).T, np.repeat([1.0, -1.0], len(before))
        rng, seen, matched = np.random.default_rng(0), ((runs @ signs) ** 2).sum(), 1
        for _ in self._keys:  # More keys give more chances of a false alarm, so each must beat more shuffles.
            shuffled = rng.permuted(np.broadcast_to(runs, (SHUFFLES_A_KEY, *runs.shape)), axis=2)
            matched += int(np.count_nonzero(((shuffled @ signs) ** 2).sum(axis=1) >= seen * (1 - 1e-9)))
            if matched > TAIL * SHUFFLES_A_KEY:
                return False
        return True


def _ratio(tops: Array, bottom: Array) -> Array:
    """Return each column's mean over `bottom`'s, and Fieller's interval, which has no ends if `bottom`'s may be 0."""
    top, below, scale = tops.mean(axis=0), bottom.mean(), _student(len(bottom)) ** 2 / (len(bottom) - 1)
    a = below**2 - scale * bottom.var()
    b = top * below - scale * ((tops - top) * (bottom - below)[:, None]).mean(axis=0)
    c = top**2 - scale * tops.var(axis=0)
    if a <= 0 or below <= 0:
        return np.array([top / (below or np.nan), np.full_like(top, -np.inf), np.full_like(top, np.inf)])
    root = np.sqrt(np.maximum(b**2 - a * c, 0))
    return np.array([top / below, (b - root) / a, (b + root) / a])


def _skewed_end(value: Array, high: Array) -> Array:
    """A small sample of positive terms often lacks the rare large ones, so the upper end is taken in the logarithm."""
    return value * np.exp(np.minimum((high - value) / np.where(value > 0, value, np.inf), 10))
