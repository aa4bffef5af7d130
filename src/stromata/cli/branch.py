from pathlib import Path

import stromata
from stromata.cli.console import print_summary, reporting
from stromata.cli.options import Assignments, Force, Render, Seed, Threads, settings_from


def command(
    folder: Path,
    /,
    *,
    day: int,
    out: Path,
    scenario: str | None = None,
    seed: Seed = None,
    assignments: Assignments = None,
    threads: Threads = None,
    render: Render = True,
    force: Force = False,
) -> None:
    """Go on from a saved day in a new folder, with other rules: a treatment arm.

    Args:
        folder: The run to branch from. It is not changed.
        day: One of its saved days.
        out: The folder to write.
        scenario: The arm's scenario; by default the run's own.
    """
    settings = settings_from(assignments, seed)
    with reporting():
        arm = stromata.branch(folder, day, out, scenario, settings, threads=threads, render=render, force=force)
    print_summary(arm)
