"""Each published model shows its result against its control, on several seeds."""

import numpy as np
import pytest

from stromata import Simulation, catalogue, load_scenario
from stromata.scenario.descriptions import GROUPS
from stromata.scenario.layers import bundled_scenarios

SEEDS = (11, 12, 13)


def ends(name, settings=None, seeds=SEEDS):
    rarely = {"run.measure_every_days": 9999, **(settings or {})}
    return [Simulation(load_scenario(name, rarely | {"run.seed": seed})).run() for seed in seeds]


def last(name, settings=None):
    rows = [simulation.measure() for simulation in ends(name, settings)]
    return {column: np.array([row[column] for row in rows]) for column in rows[0]}


def test_hypoxia_gives_a_wider_sparser_tumor():
    hypoxic, control = (last("go-or-grow", {"run.days": 20, "constants.supply": supply}) for supply in (1, 10))
    assert (hypoxic["spread_radius_mm"] > 1.4 * control["spread_radius_mm"]).all()
    assert (hypoxic["packing"] < 0.6 * control["packing"]).all()


def test_migration_frees_stem_cells():
    moving, still = last("stem-cells"), last("stem-cells", {"constants.migration": 0, "geometry.size_mm": 1})
    assert (moving["progeny"] > 10 * still["progeny"]).all()
    assert np.median(moving["stem"]) > 2 * np.median(still["stem"])
    assert np.median(moving["clusters"]) >= 2 > still["clusters"].max()


def test_glycolytic_cells_invade_behind_a_gap():
    assert last("acid-invasion", {"constants.glycolysis": 0})["cancer"].tolist() == [150] * 3
    for world in (simulation.world for simulation in ends("acid-invasion")):
        assert len(world.cells("cancer")) > 1500
        surface = world.bulk()[world.nearest_edge(world.bulk())[1] < 1.5 * world.lattice.spacing]
        assert np.median(world.lattice.nearest(surface, world.cells("normal"))[1]) > 3 * world.lattice.spacing


def test_a_harsh_environment_gives_fingers_and_selects():
    harsh, mild = last("clonal-evolution"), last("clonal-evolution", {"constants.supply": 100})
    assert (harsh["specific_surface"] > 1.5 * mild["specific_surface"]).all()
    assert (harsh["clones"] < 0.7 * mild["clones"]).all()
    assert (harsh["mean_hardiness"] > mild["mean_hardiness"] + 0.04).all()


def test_adaptive_therapy_delays_progression():
    """The delay varies from none to a half, so it takes more seeds than the others."""
    adaptive, continuous = (
        np.array([run.day for run in ends("adaptive-therapy", {"constants.pause_below": share}, range(11, 27))])
        for share in (0.5, 0)
    )
    assert np.quantile(adaptive / continuous, 0.25) > 1.08


def test_lymphocytes_control_a_tumor_unless_stroma_shields_it():
    def cancer(influx, stroma=0):
        return last("immune-attack", {"run.days": 9, "constants": {"influx": influx, "stroma": stroma}})["cancer"]

    none, few, many, shielded = cancer(0), cancer(50), cancer(150), cancer(150, 0.6)
    assert ((none > few) & (few > many) & (shielded > 1.3 * many)).all()


def test_confinement_slows_growth_and_adhesion_holds_cells_back():
    confined, free = last("pressure-adhesion"), last("pressure-adhesion", {"rules.pressure.degraded_share": 1})
    assert (confined["tumor_radius_mm"] < 0.95 * free["tumor_radius_mm"]).all()
    assert (
        last("pressure-adhesion", {"rules.pressure.most_neighbours": 1})["invasive"] < confined["invasive"] / 3
    ).all()


def test_the_list_groups_the_scenarios():
    sections = {part.split("\n")[0]: part for part in catalogue().split("\n\n")}
    assert {name for names in GROUPS.values() for name in names} < set(bundled_scenarios())
    for group, name in (("the paper", "motility-3"), ("published models", "stem-cells"), ("extensions", "stroma")):
        assert f"  {name} " in sections[f"Scenarios: {group}"]


def test_spread_measures_a_disc_and_counts_separate_ones():
    tables = {"tumor.cells": 0, "rules.seed": {"use": "fill", "type": "growing", "share": "r_mm < 0.8"}}
    disc = Simulation(load_scenario("go-or-grow", tables)).measure()
    assert (disc["spread_radius_mm"], disc["packing"], disc["clusters"]) == pytest.approx((0.8, 1, 1), rel=0.025)
    assert (
        Simulation(load_scenario("go-or-grow", tables | {"rules.seed.share": "abs(x_mm) > 1"})).measure()["clusters"]
        == 2
    )
