import ast
import inspect
import textwrap

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from stromata import Simulation
from stromata.testing import small_scenario
from stromata_extra.extensions.stress_invasion import StressInvasion

NO_MUTATION = {"rules.invasion.mutation_rate": 0}


@pytest.mark.parametrize("dimensions", [2, 3])
def test_stiffer_ecm_drives_out_more_cells(dimensions):
    def invasive(density, component="stress-invasion"):
        scenario = small_scenario(component, dimensions=dimensions, settings=NO_MUTATION | {"ecm.density": density})
        return len(Simulation(scenario).run(25 if dimensions == 2 else 8).world.cells("invasive"))

    assert invasive(0.85, component=None) == invasive(0.15) == 0
    assert 0 < invasive(0.45) < invasive(0.85)


def test_stressed_cells_seek_soft_ecm():
    def density_crossed(preference, seed):
        settings = NO_MUTATION | {"ecm": {"use": "sine", "wavelength_mm": 0.15}, "run.seed": seed}
        parameters = {"soft_preference": preference, "escape_rate": 0.3, "threshold": 0}
        simulation = Simulation(small_scenario("stress-invasion", parameters, settings=settings))
        first = simulation.world["ecm_density"].copy()
        return np.concatenate([first[simulation.run(day).world.cells("invasive")] for day in range(8, 20)]).mean()

    choosy, indifferent = ([density_crossed(preference, seed) for seed in range(6)] for preference in (10, 0))
    assert mannwhitneyu(choosy, indifferent, alternative="less").pvalue < 0.01


def test_its_logic_is_at_most_30_lines():
    methods = [StressInvasion.fate, StressInvasion.bias_move]
    trees = [ast.parse(textwrap.dedent(inspect.getsource(method))).body[0] for method in methods]
    assert sum(tree.end_lineno - tree.lineno + 1 for tree in trees) <= 30
