from pathlib import Path

import stromata
from stromata.cli.console import conclude, reporting
from stromata.cli.options import Assignments, Force, Scheduler, Workers, settings_from


def command(
    *,
    out: Path,
    replicates: int = 25,
    seed: int = 1,
    assignments: Assignments = None,
    figures: bool = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Compare the bundled scenarios with the paper's values and findings.

    Args:
        out: The folder to write.
        replicates: For each scenario.
        seed: The replicates' seeds derive from it.
        figures: Redraw the paper's figures.
    """
    settings = settings_from(assignments)
    with reporting():
        study = stromata.validate(
            out,
            replicates=replicates,
            seed=seed,
            settings=settings,
            figures=figures,
            workers=workers,
            scheduler=scheduler,
            force=force,
        )
    conclude(study)
