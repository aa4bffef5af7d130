"""The runs that `validate` makes, and what it measures in each beyond the usual metrics."""

from pathlib import Path
from typing import Any

import numpy as np

from stromata import Array, Scenario, Simulation

LAYERS = ("necrotic", "quiescent", "proliferative")
# In spacings: an invasive cell this near the primary tumor is part of its shell.
SHELL = 5
TRAILS: dict[str, Any] = {
    "plugins": [str(Path(__file__).with_name("trails.py"))],
    "rules.trails.use": "validation-trails",
}
PAPER_SCENARIOS = (
    "noninvasive",
    "motility-1",
    "motility-2",
    "motility-3",
    "rigid-ecm",
    "random-ecm",
    "sine-ecm-motility-1",
    "sine-ecm-motility-3",
    "spheroid",
)
NO_PATHS = "motility-3-healing"
# Homogeneous ECM of the same mean density: 1/2 for the random one, and (1/2)² for the sine.
EVEN = {"random-ecm": "even-0.5", "sine-ecm-motility-1": "even-0.25-motility-1", "sine-ecm-motility-3": "even-0.25"}
# Each name's bundled scenario, and what is added to it. A control ends on the last day that a finding looks at.
RUNS: dict[str, tuple[str, dict[str, Any]]] = {name: (name, {}) for name in PAPER_SCENARIOS} | {
    "motility-3": ("motility-3", TRAILS),
    NO_PATHS: ("motility-3", TRAILS | {"rules.trails.healing": True, "run.days": 100}),
    EVEN["random-ecm"]: ("motility-3", {"ecm.density": 0.5, "run.days": 100}),
    EVEN["sine-ecm-motility-1"]: ("motility-1", {"ecm.density": 0.25}),
    EVEN["sine-ecm-motility-3"]: ("motility-3", {"ecm.density": 0.25, "run.days": 80}),
}
# Those that the paper draws, and the days on which it does.
GALLERIES = {
    "motility": ("noninvasive", "motility-1", "motility-2", "motility-3"),
    "ecm": ("rigid-ecm", "random-ecm", "sine-ecm-motility-1", "sine-ecm-motility-3"),
}
DAYS = (50, 80, 100, 120)


def observe(scenario: Scenario) -> dict[str, Array]:
    """Measure every 10 days from day 50, or in a short run after every step. When it is measured changes no run."""
    simulation, run = Simulation(scenario), scenario.run
    times = (
        np.arange(50, run.days + 1, 10)
        if run.days >= 50
        else np.arange(run.days * run.steps_per_day + 1) / run.steps_per_day
    )
    rows = [_observations(simulation.run(day)) for day in times.tolist()]
    return {column: np.array([row[column] for row in rows], float) for column in rows[0]}


def _observations(simulation: Simulation) -> dict[str, float]:
    world, metrics = simulation.world, simulation.measure()
    lattice, centroid = world.lattice, world.centroid()
    depths = [lattice.distance(world.cells(layer), centroid) for layer in LAYERS]
    layered = all(map(len, depths)) and bool((np.diff([depth.mean() for depth in depths]) > 0).all())
    invasive = world.cells("invasive")
    beyond = lattice.distance(invasive, centroid) - metrics["tumor_radius_mm"]
    cleared = np.flatnonzero(world["degraded"])
    offsets = lattice.positions[np.concatenate([invasive, cleared])] - centroid
    return metrics | {
        "layered": float(layered),
        "longest_branch_mm": float(beyond.max(initial=0)),
        "shell_share": float((beyond < SHELL * lattice.spacing).mean()) if len(invasive) else np.nan,
        # 1 if all branches lie along the x and y axes, 0 if they favour no direction.
        "axis_alignment": float(np.cos(4 * np.arctan2(offsets[:, 1], offsets[:, 0])).mean())
        if len(offsets)
        else np.nan,
        "followed_share": float(world["followed_moves"] / max(int(world["moves"]), 1)) if "moves" in world else np.nan,
    }
