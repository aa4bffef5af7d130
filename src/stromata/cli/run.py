from pathlib import Path

import stromata
from stromata.cli.console import print_summary, reporting
from stromata.cli.options import Assignments, Force, Render, ScenarioName, Seed, Threads, settings_from
from stromata.support.machine import importing


def command(
    scenario: ScenarioName,
    /,
    *,
    out: Path | None = None,
    seed: Seed = None,
    assignments: Assignments = None,
    threads: Threads = None,
    render: Render = True,
    force: Force = False,
) -> None:
    """Run a scenario, and write its folder and picture.

    Args:
        out: The folder to write; by default a new one under ./runs.
    """
    with reporting():
        with importing():
            loaded, run = stromata.load_scenario(scenario, settings_from(assignments, seed)), stromata.run
        finished = run(loaded, out, threads=threads, render=render, force=force)
    print_summary(finished)
