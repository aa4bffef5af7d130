"""Measure speed and memory, as ratios within this one run. The figures are in docs/performance.md.

Usage: python tests/benchmarks/run.py [NAME...]     (all of them take about twenty-five minutes)
"""

import importlib.util
import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scaling as ten_times
from scipy.spatial import Delaunay

import stromata
from stromata.runs.lattices import build_lattice, forget_lattice
from stromata.scenario.scenario import model_of
from stromata.support.threads import thread_limit

HERE = Path(__file__).resolve().parent
NO_METRICS = {"metrics.morphology": False}
HAL_MODEL = HERE / "birth-death-move.toml"
HAL_SETTINGS = {2: {}, 3: {"geometry.dimensions": 3, "geometry.size_mm": 1.0, "tumor.cells": 113_000, "run.days": 50}}
HAL_TARGETS = {
    2: ("≤ 1.6 Q, 220 MB; HAL 2.9 Q, 72 MB", "≤ 0.65 Q; HAL 2.6 Q"),
    3: ("≤ 2.5 Q, 220 MB; HAL 5.0 Q, 94 MB", "≤ 1.05 Q; HAL 4.8 Q"),
}
BENCHMARKS = {}


def benchmark(function):
    BENCHMARKS[function.__name__.replace("_", "-")] = function
    return function


def seconds(action, prepare=lambda: None, repeats=5):
    """The best of several: other work on the machine can only add time."""
    times = []
    for _ in range(repeats):
        prepared = prepare()
        start = time.perf_counter()
        action() if prepared is None else action(prepared)
        times.append(time.perf_counter() - start)
    return min(times)


def process(*arguments, **environment):
    """Return the wall time and peak memory (GB) of a stromata command, or of Python code after -c."""
    command = [sys.executable, *([] if arguments[0] == "-c" else ["-m", "stromata"]), *map(str, arguments)]
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def row(work, measured, target=""):
    print(f"| {work} | {measured} | {target} |", flush=True)


def in_q(time_taken):
    """Q is measured afresh each time, since a shared machine's speed drifts."""
    points = np.random.default_rng(0).random((100_000, 2))
    return f"{time_taken / seconds(lambda: Delaunay(points), repeats=3):.3g} Q ({time_taken:.3g} s)"


def box_of(sites, dimensions):
    size = 0.0158 * sites ** (1 / dimensions)
    return {"run.days": 0, "geometry.dimensions": dimensions, "geometry.size_mm": size, "geometry.region": "box"}


def new_lattice(sites, dimensions, use="rsa-voronoi"):
    forget_lattice()
    settings = {"geometry.use": use} | box_of(sites, dimensions)
    return build_lattice(model_of(stromata.load_scenario("motility-3", settings)), 1)


def stepping(settings, name="motility-3", repeats=9):
    scenario = stromata.load_scenario(name, settings if name == HAL_MODEL else NO_METRICS | settings)
    return seconds(stromata.Simulation.run, lambda: stromata.Simulation(scenario), repeats)


@benchmark
def lattice_2d():
    row("2D lattice, 100,000 sites", in_q(seconds(lambda: new_lattice(1e5, 2).volumes)), "≤ 0.5 Q")


@benchmark
def lattice_3d():
    ours, lattice = seconds(lambda: new_lattice(1e6, 3).volumes, repeats=2), new_lattice(1e6, 3)
    scipy = seconds(lambda: Delaunay(lattice.positions), repeats=1)
    row("3D lattice, 1,000,000 sites", f"{ours / scipy:.2f} of SciPy's Delaunay ({ours:.1f} s, {scipy:.1f} s)", "≤ 0.5")
    if not shutil.which("voro++"):
        return row("its tessellation alone", "voro++ is not installed")

    def tessellate(threads):
        with thread_limit(threads):
            return seconds(
                lambda: stromata.Lattice(lattice.positions, lattice.inside, lattice.box, lattice.spacing).volumes,
                repeats=2,
            )

    def voro(box):
        command = ["voro++", "-c", "%v %s", *map(str, box.T.ravel()), "points"]
        return seconds(lambda: subprocess.run(command, check=True), repeats=1)

    np.savetxt("points", np.column_stack([np.arange(len(lattice)), lattice.positions]), fmt=["%d"] + ["%.9f"] * 3)
    theirs = voro(lattice.box) - voro(lattice.box + 100)  # In a box without the points, it only reads the file.
    both, one = tessellate(None), tessellate(1)
    row(
        "its tessellation alone",
        f"{both / theirs:.2f} of voro++ ({both:.1f} s, {theirs:.1f} s); on one thread {one / theirs:.2f}",
        "< 1",
    )


@benchmark
def lattice_scaling():
    code = "import stromata; stromata.Simulation(stromata.load_scenario('motility-3', {}))"
    for dimensions, sizes in ((2, (1e6, 4e6, 16e6)), (3, (1e6, 4e6))):
        idle_time, idle_memory = process("-c", code.format(box_of(1e3, dimensions)))
        costs = [(sites, *process("-c", code.format(box_of(sites, dimensions)))) for sites in sizes]
        shown = (
            f"{n / 1e6:g} M: {(t - idle_time) / n * 1e6:.1f} µs, {(m - idle_memory) / n * 1e9:.0f} B"
            for n, t, m in costs
        )
        row(f"{dimensions}D set-up, time and peak memory a site", "; ".join(shown), "constant")


@benchmark
def steps():
    row("`motility-3`, 120 steps, no metrics", in_q(stepping({})), "≤ 0.1 Q")
    released = HERE.parent / "released" / "cells" / "motility-3.toml"
    row("the same with the components' defaults", in_q(stepping({}, released)))


@benchmark
def regular():
    for use, dimensions in itertools.product(("square", "hexagonal"), (2, 3)):
        time_taken = seconds(lambda kind=(dimensions, use): new_lattice(1e6, *kind).volumes, repeats=3)
        row(f"{use} {dimensions}D lattice, 1,000,000 sites", in_q(time_taken))


@benchmark
def hal():
    """HAL is not on PyPI. Its figures, in the targets, were taken on one thread of this kind of machine."""
    for dimensions, settings in HAL_SETTINGS.items():
        flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        command = ["run", HAL_MODEL, "--no-render", "--out", "hal", "--force", "--threads", 1, *flags]
        time_taken, memory = min(process(*command) for _ in range(5))
        measured = f"{in_q(time_taken)}, {memory * 1000:.0f} MB"
        row(f"HAL's model in {dimensions}D, whole process, one thread", measured, HAL_TARGETS[dimensions][0])


@benchmark
def hal_steps():
    for dimensions, settings in HAL_SETTINGS.items():
        cells = stromata.Simulation(stromata.load_scenario(HAL_MODEL, settings)).run().metrics["cancer"]
        work = (
            f"its steps alone in {dimensions}D: {cells[:-1].sum() / 1e6:.1f} million updates, to {cells[-1]:,.0f} cells"
        )
        row(work, in_q(stepping(settings, HAL_MODEL, 5)), HAL_TARGETS[dimensions][1])


@benchmark
def mesa():
    if not importlib.util.find_spec("mesa"):
        return row("HAL's model in Mesa", "Mesa is not installed")
    script = f"import runpy; runpy.run_path({str(HERE / 'mesa_model.py')!r}, run_name='__main__')"
    for arguments in ((2, 1000, 200, 100), (3, 100, 30, 50)):
        time_taken, memory = process("-c", script, *arguments)
        row(f"HAL's model in {arguments[0]}D, in Mesa", f"{in_q(time_taken)}, {memory * 1000:.0f} MB")


@benchmark
def saving():
    def cost(days):
        settings = {"run.days": days, "run.save_every_days": 1, "geometry.size_mm": 0.3}
        scenario = stromata.load_scenario("small-tumor", settings)
        time_taken = seconds(lambda: stromata.run(scenario, "saving", render=False, force=True), repeats=2)
        return np.array([time_taken, sum(path.stat().st_size for path in Path("saving").rglob("*"))])

    time_ratio, size_ratio = cost(3000) / cost(300)
    row("ten times the days, each saved", f"{time_ratio:.1f} times the time, {size_ratio:.1f} the bytes", "linear")


@benchmark
def domain():
    # From 300 cells the tumor's size hardly depends on the seed, and stiff ECM keeps its branches off the walls.
    same = {"tumor.cells": 300, "run.days": 60, "ecm.density": 0.85}
    ratio = np.median([stepping(same | {"geometry.size_mm": 5 * 10**0.5}) / stepping(same) for _ in range(3)])
    row("a step with ten times the sites", f"{ratio:.2f} times", "≤ 1.5")


@benchmark
def stress():
    added = {"rules.stress": {"use": "stress-invasion", "escape_rate": 0}}
    for name in ("motility-3", "noninvasive"):
        cost = np.median([stepping(added, name, 1) / stepping({}, name, 1) for _ in range(15)]) - 1
        row(f"`stress-invasion` in the steps of `{name}`, with no cell set moving", f"{cost:+.0%}", "≤ 25%")


@benchmark
def walkers():
    def walking(geometry, share, **keys):
        tables = {
            "run": {"days": round(0.6 / share), "seed": 1, "measure_every_days": 99},
            "geometry": geometry,
            "cells": {"cancer": {"colour": "red"}},
            "tumor": {"type": "cancer", "cells": 0},
            "fibres": {"use": "random"},
            "rules": {
                "fill": {"use": "fill", "type": "cancer", "share": share},
                "roam": {"use": "walk", "cells": ["cancer"], "diffusivity_um2_per_day": 5000, **keys},
            },
        }
        return seconds(stromata.Simulation.run, lambda: stromata.Simulation(tables), repeats=3)

    for use, (dimensions, size) in itertools.product(("rsa-voronoi", "square"), ((2, 4.0), (3, 0.7))):
        geometry = {"use": use, "dimensions": dimensions, "size_mm": size}
        ratios = [
            walking(geometry, share, persistence_days=0.1, along_fibres=0.5) / walking(geometry, share)
            for share in (0.02, 0.3)
        ]
        work = f"persistent walkers on fibres over plain ones, {use}, {dimensions}D, on 2% and on 30% of the sites"
        row(work, " and ".join(f"{ratio:.1f}" for ratio in ratios), "≤ 3")


@benchmark
def first_runs():
    for name, target in {"motility-3": "≤ 13 Q", "stem-cells": "", "cell-cycle": ""}.items():
        time_taken = process("run", name, NUMBA_CACHE_DIR=f"cold-{name}")[0]
        row(f"the very first run of `{name}`, with its picture", in_q(time_taken), target)


@benchmark
def commands():
    def best(*arguments):
        return in_q(min(process(*arguments)[0] for _ in range(5)))

    row("`stromata --help`", best("--help"), "≤ 0.5 Q")
    row("`stromata run motility-3 --no-render`", best("run", "motility-3", "--no-render"), "≤ 1.5 Q")
    row(
        "`stromata run diffusing-nutrient --no-render`",
        f"{process('run', 'diffusing-nutrient', '--no-render')[0]:.1f} s",
        "≤ 10 s",
    )


def growing_tumor(dimensions, sites, **keys):
    """100,000 cells on square sites of 10 µm, in oxygen with BioFVM's usual constants."""
    oxygen = {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1667, "boundary": 38, "initial": 38}
    oxygen |= {"decay_per_day": 144, "uptake_per_day": {"proliferative": 14400}, **keys}
    size = 0.01 * (sites ** (1 / dimensions) + 0.5)
    tables = {
        "run": {"steps_per_day": 24, "seed": 1},
        "geometry": {"use": "square", "region": "box", "dimensions": dimensions, "size_mm": size, "spacing_um": 10},
        "tumor": {"cells": 100_000},
        "substances": {"oxygen": oxygen},
        "rules": {"grow": {"use": "divide", "cells": ["proliferative"], "rate_per_day": 0.7}},
    }
    return stromata.Simulation(tables)


def an_hour(simulation, hours=8, repeats=3):
    """A mean, since the far field is solved in only some of the hours."""
    return seconds(lambda: [simulation.step() for _ in range(hours)], repeats=repeats) / hours


@benchmark
def substances():
    with thread_limit(1):
        row("`diffusing-nutrient`, 120 steps, no metrics", in_q(stepping({}, "diffusing-nutrient", 5)), "≤ 1 Q")
        row("`melanoma-spheroid`, its steps", in_q(stepping({}, "melanoma-spheroid", 5)), "≤ 0.3 Q")
        for dimensions, target in ((2, "≤ 0.04 Q"), (3, "≤ 0.06 Q")):
            simulation, work = growing_tumor(dimensions, 1e6), f"of oxygen, a million {dimensions}D square sites"
            row(f"the first three hours {work}", in_q(3 * an_hour(simulation, 3, 1)))
            row(f"a later hour {work}", in_q(an_hour(simulation)), target)


@benchmark
def substance_region():
    """From the boundary alone, next to none reaches the tumor in the wider 2D region. So the tissue supplies it too."""
    for dimensions, (supply, source) in itertools.product((2, 3), {"boundary": 0, "tissue": 144 * 38}.items()):
        keys = {"steady": True, "source_per_day": source}
        with thread_limit(1):
            small, large = (an_hour(growing_tumor(dimensions, sites, **keys)) for sites in (1e6, 1e7))
        work = f"an hour of steady oxygen from the {supply} in {dimensions}D, with ten times the sites"
        row(work, f"{large / small:.1f} times: {in_q(large)}", "≤ 3")


@benchmark
def substance_threads():
    slow = {"diffusivity_um2_per_s": 10, "initial": 0, "decay_per_day": 1}
    for work, keys, hours in (("oxygen", {"steady": True}, 4), ("a drug that soaks in", slow, 1)):
        twins, ratios = [growing_tumor(3, 2e6, **keys).run(0.25) for _ in range(2)], []
        for _ in range(9):
            with thread_limit(1):
                one = an_hour(twins[0], hours, 1)
            ratios.append(one / an_hour(twins[1], hours, 1))
        row(f"an hour of {work} on 2 million sites, two threads to one", f"{np.median(ratios):.2f} times", "≥ 1.6")


@benchmark
def clones():
    for count in (10_000, 100_000):
        tables = {
            "run": {"days": 50, "seed": 1, "steps_per_day": 2},
            "geometry": {"use": "rsa-voronoi", "size_mm": 0.0158 * (count / 20) ** 0.5, "region": "box"},
            "cells": {"cancer": {"colour": "red"}},
            "tumor": {"type": "cancer", "cells": 0},
            "rules": {
                "fill": {"use": "fill", "type": "cancer"},
                "grow": {"use": "divide", "cells": ["cancer"], "rate_per_day": 1.5},
                "die": {"use": "remove", "cells": ["cancer"], "rate_per_day": 0.45},
                "evolve": {"use": "mutate", "cells": ["cancer"], "probability": 1},
            },
            "metrics": {"clones": {"use": "clones"}},
        }
        time_taken = seconds(lambda tables=tables: stromata.run(tables, "clones", render=False, force=True), repeats=2)
        run = stromata.open_run("clones")
        disk = sum(path.stat().st_size for path in run.folder.rglob("*")) / 1e6
        drawing = seconds(lambda run=run: stromata.draw(run, "muller.png", muller=True), repeats=1)
        measured = f"{in_q(time_taken)}, {disk:.1f} MB; its Muller plot {drawing:.1f} s"
        row(f"a run that makes {len(run.tables['clones']['clone']):,} clones", measured, "in proportion")


@benchmark
def scaling():
    for words in ten_times.rows():
        row(*words)


@benchmark
def validate():
    row(
        "`stromata validate --no-figures`",
        in_q(process("validate", "--out", "validation", "--no-figures")[0]),
        "≤ 40 Q",
    )


@benchmark
def workers():
    def sweep(count):
        return process("sweep", "sweep-example", "--out", "sweep", "--force", "--workers", count)[0]

    def unrelated(count):
        runs = "import stromata\nfor _ in range(100): stromata.Simulation('motility-3').run(100)"
        with ThreadPoolExecutor(count) as threads:
            return max(time_taken for time_taken, _ in threads.map(process, ["-c"] * count, [runs] * count)) / count

    one, two, alone, together = np.median([[sweep(1), sweep(2), unrelated(1), unrelated(2)] for _ in range(3)], axis=0)
    row("a 200-run sweep, two workers against one", f"{one / two:.2f} times ({one:.0f} s, {two:.0f} s)", "≥ 1.7")
    row("the machine's limit for that: two unrelated processes", f"{alone / together:.2f} times")


@benchmark
def paper_3d():
    time_taken, memory = process("run", "paper-3d", "--out", "paper-3d-run", "--no-render")
    disk = sum(path.stat().st_size for path in Path("paper-3d-run").rglob("*")) / 1e9
    row("`paper-3d`", f"{in_q(time_taken)}, {memory:.2f} GB, {disk:.2f} GB on disk", "≤ 80 Q, 2 GB, 1 GB")
    time_taken, memory = process("render", "paper-3d-run")
    row("a picture of it", f"{time_taken:.0f} s, {memory:.1f} GB", "≤ 60 s, 4 GB")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from: {', '.join(BENCHMARKS)}")
    print("| work | measured | target |\n| --- | --- | --- |", flush=True)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for scenario in ("spheroid", "motility-3-3d", "diffusing-nutrient"):  # Warms the compile cache.
            process("run", scenario, "--set", "run.days=2")
        for name in sys.argv[1:] or BENCHMARKS:
            # A child's peak memory starts from its parent's, so each benchmark gets a parent of its own.
            own = multiprocessing.get_context("spawn").Process(target=BENCHMARKS[name])
            own.start()
            own.join()
            if own.exitcode:
                sys.exit(f"{name} failed")
