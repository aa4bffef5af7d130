from typing import Annotated

from cyclopts import Parameter

import stromata
from stromata.cli.console import reporting
from stromata.cli.options import Assignments, Switch, Workers, settings_from

Name = Annotated[str, Parameter(help="A bundled scenario or study (see `stromata list`), or a TOML file.")]


def command(
    scenario: Name,
    /,
    *,
    assignments: Assignments = None,
    convergence: Switch = False,
    replicates: int | None = None,
    workers: Workers = None,
) -> None:
    """Check a scenario or a study without running it; or check a scenario's step.

    Args:
        convergence: Run replicates at the step and at half of it, and name the metrics that move.
        replicates: How many at each step; by default 8.
    """
    from stromata.scenario.idle import warn_of_idle_settings
    from stromata.scenario.layers import names_a_study
    from stromata.scenario.memory import memory_needed
    from stromata.scenario.scenario import model_of
    from stromata.support.machine import gigabytes

    if not convergence and (replicates, workers) != (None, None):
        raise stromata.InputError("--replicates and --workers need --convergence")
    with reporting():
        if not convergence and names_a_study(scenario):
            from stromata.studies.checking import check_study

            print(check_study(scenario, settings_from(assignments)))
            return
        loaded = stromata.load_scenario(scenario, settings_from(assignments))
        if not convergence:  # Its runs give the same warnings.
            warn_of_idle_settings(loaded)
        geometry, memory = model_of(loaded).geometry, memory_needed(model_of(loaded))
        size = f"about {geometry.site_count():,.0f} sites in {geometry.dimensions}D ({gigabytes(memory)})"
        print(f"{scenario} is valid: {loaded.run.days} days, {size}", flush=True)
        if convergence:
            given = {} if replicates is None else {"replicates": replicates}
            print(stromata.check_convergence(loaded, workers=workers, **given))
