"""How processor time and memory grow when a job is ten times as large. `run.py scaling` prints them.

Each case is a function of the scale, 1 or 10, that prepares a job and returns it. Only the job is measured.
Usage by itself, for the cases whose names hold any of the words: python tests/benchmarks/scaling.py [WORD...]
"""

import logging
import os
import sys
import tempfile
import time
import tracemalloc
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image
from scipy.spatial import KDTree

import stromata
from stromata.studies.workers.jobs import perform
from stromata.support.threads import thread_limit

SPACING_MM, SITES, CELLS = 0.0158, 20_000, 2000
CANCER = {"cells": ["cancer"]}
GROW = {"use": "divide", **CANCER, "rate_per_day": 0.3}
DIE = {"use": "remove", **CANCER, "rate_per_day": 0.2}
WALK = {"use": "walk", **CANCER, "diffusivity_um2_per_day": 500}
TIMED = {"use": "divide", **CANCER, "after_days": 4, "spread": 0.2, "staggered": True}
# Dotted keys, over a model in which cells divide and die.
MODELS = {
    "rates": {"rules.roam": WALK},
    "rates that follow counts and the day": {
        "rules.grow": GROW | {"rate_per_day": "0.3 * hill(count(cancer), 100, 1) * (1 + sin(day))"}
    },
    "waits": {"rules.grow": TIMED, "rules.die": {"use": "remove", **CANCER, "after_days": 6, "spread": 0.5}},
    "waits that follow counts": {"rules.grow": TIMED | {"after_days": "4 * hill(count(cancer), 100, 1)"}},
    "pushing at a rate": {"rules.grow": GROW | {"push_um": 200}},
    "timed division with pushing": {"rules.grow": TIMED | {"push_um": 200}},
    "timed pushing in a dense tumor": {
        "rules.grow": TIMED | {"after_days": 1, "push_um": 100},
        "rules.die": DIE | {"rate_per_day": 0.02},
    },
    "persistent walks": {"rules.roam": WALK | {"persistence_days": 0.5}},
    "guided walks": {"rules.roam": WALK | {"along_fibres": 0.8}, "fibres": {"use": "radial"}},
    "`leaves`": {
        "cells.tip": {"colour": "green", "bulk": False},
        "tumor.mix": {"tip": 0.3},
        "rules.sprout": WALK | {"cells": ["tip"], "leaves": "cancer"},
    },
    "`align`": {
        "rules.roam": WALK,
        "rules.pave": {"use": "align", **CANCER, "rate_per_day": 2},
        "fibres": {"use": "random"},
    },
    "`change` in cells": {"rules.stress": {"use": "change", **CANCER, "per_day": "neighbours() / 6 - stress"}},
    "`change` on sites": {
        "rules.digest": {"use": "change", "field": "ecm_density", "per_day": "-0.1 * neighbours() * ecm_density"}
    },
    "`draw`": {
        "rules.luck": {"use": "draw", "distribution": "normal"},
        "rules.grow": GROW | {"rate_per_day": "0.3 * exp(0.3 * luck)"},
    },
    "entering beside vessel cells": {
        "cells.stalk": {"colour": "red", "bulk": False, "vessel": True},
        "tumor.mix": {"stalk": 0.05},
        "rules.grow": GROW | {"cells": ["cancer", "stalk"]},
        "rules.arrive": {"use": "enter", "type": "cancer", "at": "vessels", "rate_per_day": 20},
    },
    "`fibre-orientation`": {"fibres": {"use": "tangential"}, "metrics.fibres": {"use": "fibre-orientation"}},
}
LONG = ("microwells", "a fit", "`reconstruct`")
# By name: what is scaled, the ratio that the job calls for, and the case.
CASES = {}


def scenario_of(settings, region=1, cells=1, days=1, dimensions=2):
    size = SPACING_MM * (SITES * region) ** (1 / dimensions)
    tables = {
        "run": {"days": 6 * days, "seed": 1},
        "geometry": {"use": "rsa-voronoi", "region": "box", "dimensions": dimensions, "size_mm": size},
        "ecm": {"use": "homogeneous", "density": 0.6},
        "cells": {"cancer": {"colour": "red"}},
        "tumor": {"type": "cancer", "cells": CELLS * cells},
        "rules": {name: rule for name, rule in {"grow": GROW, "die": DIE}.items() if f"rules.{name}" not in settings},
    }
    return stromata.load_scenario(tables, settings)


def case(name, grown, expected):
    return lambda prepare: CASES.setdefault(name, []).append((grown, expected, prepare)) or prepare


def started(scenario):
    simulation = stromata.Simulation(scenario)
    _ = simulation.world.lattice.volumes  # A large lattice would cut its cells during the steps.
    return simulation.run


for name, model in MODELS.items():
    case(name, "region", 1)(lambda scale, model=model: started(scenario_of(model, region=scale)))
    case(name, "cells", 10)(lambda scale, model=model: started(scenario_of(model, region=scale, cells=scale)))


def full_region(model, scale):
    """The number of cells hardly changes, so each day is the same job."""
    return started(scenario_of(model | {"geometry.size_mm": SPACING_MM * (1.2 * CELLS) ** 0.5}, days=scale))


for name in ("rates", "waits", "timed division with pushing", "persistent walks", "`change` in cells", "`draw`"):
    case(name, "days", 10)(partial(full_region, MODELS[name]))


@case("timed pushing in a dense tumor", "sites within reach", 10)
def reach(scale):
    """Three times as many cells can divide, and their chains are three times as long."""
    model = MODELS["timed pushing in a dense tumor"] | {"run.days": 2}
    model["rules.grow"] = model["rules.grow"] | {"push_um": 100 * scale**0.5}
    return started(scenario_of(model, region=10, cells=10))


@case("rates", "types", 1)
def types(scale):
    names = [f"kind_{number}" for number in range(3 * scale)]
    settings = {f"cells.{name}": {"colour": "blue"} for name in names}
    for name in names:
        rules = {"grow": GROW, "die": DIE, "roam": WALK}
        settings |= {f"rules.{verb}_{name}": rule | {"cells": [name]} for verb, rule in rules.items()}
    return started(scenario_of(settings | {"tumor.mix": dict.fromkeys(names, 0.9 / len(names))}, region=10, cells=10))


@case("`change` in cells", "equations", 10)
def equations(scale):
    rule = {"use": "change", **CANCER, "initial": 1}
    settings = {f"rules.v{k}": rule | {"per_day": f"neighbours() * v{max(k - 1, 0)} / 9 - v{k}"} for k in range(scale)}
    return started(scenario_of(settings))


def laying(pattern, dimensions, scale):
    scenario = scenario_of({"fibres": {"use": pattern}}, region=scale, dimensions=dimensions)
    stromata.Simulation(scenario)  # The lattice is kept.
    return partial(stromata.Simulation, scenario)


for pattern in ("parallel", "radial", "tangential", "random"):
    for dimensions in (2, 3):
        case(f"setting up {pattern} fibres", f"region in {dimensions}D", 10)(partial(laying, pattern, dimensions))


@case("setting up fibres from an image", "pixels and region", 10)
def fibre_image(scale):
    y, x = np.indices([round(400 * scale**0.5)] * 2)
    Image.fromarray(np.uint8(120 + 100 * np.sin(x / 2 + np.sin(y / 30) * 9))).save("collagen.png")
    scenario = scenario_of({"fibres": {"use": "image", "file": "collagen.png", "pixel_size_um": 5.6}}, region=scale)
    stromata.Simulation(scenario)
    return partial(stromata.Simulation, scenario)


def plate(rows, columns, days):
    rng, folder = np.random.default_rng(1), Path(tempfile.mkdtemp(dir="."))
    y, x = np.indices((90 * rows + 20, 90 * columns + 20))
    across, down = (x - 10) % 90 - 45, (y - 10) % 90 - 45
    for day in range(days):
        light = rng.normal(160, 2, x.shape) - 90 * (abs(np.hypot(across, down) - 38) < 3)
        light += rng.normal(-50, 20, x.shape) * (np.hypot(across - 6, down - 5) < 14)
        (folder / f"day{day}").mkdir()
        Image.fromarray(np.uint8(light)).save(folder / f"day{day}" / "A1.png")

    def job():
        table = stromata.measure(folder, 4, f"{folder}.csv", every_spheroid=True, force=True).tables["measurements"]
        assert len(table["file"]) == rows * columns * days

    return job


case("microwells", "wells", 10)(lambda scale: plate(*((2, 3) if scale == 1 else (6, 10)), 2))
case("microwells", "images", 10)(lambda scale: plate(1, 2, 2 * scale))


class InThisProcess:
    """A pool whose time and memory are counted."""

    def outcomes(self, jobs):
        return ((job, perform(job)) for job in jobs)


def study(function, text):
    Path("study.toml").write_text(text)

    def job():
        with mock.patch("stromata.studies.folder.open_pool", contextmanager(lambda *_: (yield InThisProcess()))):
            function("study.toml", "study", force=True)

    return job


def fit(conditions=1, runs=60, days=5):
    Path("colony.toml").write_text("""
        geometry = {use = "square", size_mm = 0.5}
        run.lattice_seed = 1
        cells.cancer.colour = "red"
        tumor = {type = "cancer", cells = 50}
        rules.grow = {use = "divide", cells = ["cancer"], rate_per_day = 0.3}
    """)
    lines = [
        f"{gel},{day},{(50 + gel + 30 * day / days) * share:.0f}"
        for gel in range(conditions)
        for day in range(1, days + 1)
        for share in (0.95, 1, 1.05)
    ]
    Path("counts.csv").write_text("\n".join(["gel,day,cancer", *lines]))
    text = f"""
        scenario = "colony.toml"
        most_runs = {runs * conditions}
        vary = {{"rules.grow.rate_per_day" = {{low = 0, high = {3 / days}}}}}
        data = {{file = "counts.csv", columns = {{cancer = "cancer"}}}}
    """
    for gel in range(conditions):
        text += f'conditions.gel{gel} = {{set = {{"tumor.cells" = {50 + gel}}}, where = {{gel = {gel}}}}}\n'
    return study(stromata.calibrate, text)


case("a fit", "conditions", 10)(lambda scale: fit(conditions=scale))
case("a fit", "runs", 10)(lambda scale: fit(runs=50 * scale))
case("a fit", "days", 10)(lambda scale: fit(days=3 * scale))


def reconstruction(replicates=50, pixels=100, days=(3, 9)):
    Path("dish.toml").write_text("""
        extends = "motility-3"
        run.lattice_seed = 1
        ecm = {use = "correlated-random", mean = 0.5, deviation = 0.2, length_um = 150}
        geometry = {size_mm = 1.0, spacing_um = 20}
        tumor.cells = 30
        rules = {growth.division_probability = 0.6, invasion.mutation_rate = 0.01}
    """)
    simulation, places = stromata.Simulation("dish.toml"), (np.indices((pixels, pixels)) + 0.5) / pixels - 0.5
    sites = KDTree(simulation.world.lattice.positions).query(np.stack([places[1], -places[0]], axis=-1))[1]
    for day in days:
        Image.fromarray(np.isin(sites, simulation.run(day).world.bulk())).save(f"{day}.png")
    files = ", ".join(f'{day} = "{day}.png"' for day in days)
    text = f"""
        scenario = "dish.toml"
        replicates = {replicates}
        outlines = {{pixel_size_um = {1000 / pixels}, files = {{{files}}}}}
    """
    return study(stromata.reconstruct, text)


case("`reconstruct`", "replicates", 10)(lambda scale: reconstruction(replicates=50 * scale))
case("`reconstruct`", "pixels", 10)(lambda scale: reconstruction(pixels=round(200 * scale**0.5)))


def timed(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def cost(prepare, scale, is_long):
    """Return the least of a few processor times, and the peak of the memory that the job asks for.

    Watching the memory slows Python, so a job is timed without that too, unless it is long.
    """
    job = prepare(scale)
    tracemalloc.start()
    times, peak = [timed(job)], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    while not is_long and len(times) < 4 and sum(times[1:]) < 0.5:
        times.append(timed(prepare(scale)))
    return np.array([min(times), peak])


def rows(words=()):
    """Yield the work, what was measured, and the ratio that the job itself calls for."""
    logging.getLogger("stromata").setLevel(logging.ERROR)
    for name in [name for name in CASES if not words or any(word in name for word in words)]:
        with thread_limit(1):
            CASES[name][0][2](1)()  # It compiles and imports.
            for grown, expected, prepare in CASES[name]:
                small, large = (cost(prepare, scale, name in LONG) for scale in (1, 10))
                times, memory = large / small
                measured = (
                    f"{times:.1f} times the time ({large[0]:.3g} s), {memory:.1f} the memory ({large[1] / 1e6:.1f} MB)"
                )
                yield f"{name}: ten times the {grown}", measured, f"about {expected}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for row in rows(sys.argv[1:]):
            print("|", " | ".join(row), "|", flush=True)
