from pathlib import Path

import stromata
from stromata.cli.console import conclude, reporting
from stromata.cli.options import Assignments, Force, ScenarioName, Scheduler, Seed, Workers, settings_from


def command(
    scenario: ScenarioName,
    /,
    *,
    replicates: int,
    out: Path,
    seed: Seed = None,
    assignments: Assignments = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Run many seeds of a scenario. Given again, it goes on where it stopped.

    Args:
        replicates: How many.
        out: The folder to write.
    """
    with reporting():
        loaded = stromata.load_scenario(scenario, settings_from(assignments, seed))
        study = stromata.ensemble(loaded, replicates, out, workers=workers, scheduler=scheduler, force=force)
    conclude(study)
