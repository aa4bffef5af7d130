import stromata
from stromata.testing import check_component, small_scenario


def test_the_rule_conforms():
    check_component("example-rule", {"most_divisions": 2})


def test_the_limit_slows_growth():
    def cells(limit):
        scenario = small_scenario("example-rule", {"most_divisions": limit})
        return len(stromata.Simulation(scenario).run().world.cells())

    assert cells(0) < cells(1) < cells(100)
