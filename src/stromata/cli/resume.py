from pathlib import Path

import stromata
from stromata.cli.console import print_summary, reporting
from stromata.cli.options import Assignments, Render, Threads, settings_from


def command(
    folder: Path, /, *, assignments: Assignments = None, threads: Threads = None, render: Render = True
) -> None:
    """Go on from the last saved day, or further with --set run.days=N.

    Args:
        folder: A run folder.
    """
    with reporting():
        finished = stromata.resume(folder, settings_from(assignments), threads=threads, render=render)
    print_summary(finished)
