"""Building a model, without a browser."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stromata
from stromata.scenario.layers import bundled_scenarios
from stromata.studio.draft import Draft
from stromata.studio.editing import tables
from stromata.studio.editing.boxes import box_text, typed_value
from stromata.studio.editing.diagram import Arrow, arrows_of, diagram
from stromata.studio.editing.names import with_names
from stromata.studio.editing.opening import Origin, empty_dish, from_gallery
from stromata.studio.editing.sentences import headline, sentence
from stromata.studio.editing.writing import TEXTS, short_text
from support import dish, with_rule

MODEL = {
    "geometry.size_mm": 0.4,
    "run": {"days": 2, "stop_when": "a == 0 or mean_e5 > 1e5 * exp(k)"},
    "constants.k": 2,
    "sliders.k.help": "A rate",
    "tumor.mix": {"b": 0.2},
    "substances.food": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1, "secretion_per_day": {"a": "k"}},
    "rules.age": {"use": "counter", "counts": "days"},
    "rules.evolve": {"use": "mutate", "cells": ["a"], "probability": 0.5, "factors": {"e5": 0.9}},
    "rules.grow": {
        "use": "divide",
        "cells": ["a", "b"],
        "rate_per_day": "k * e5 * (age < 1e5)",
        "towards": {"food": 1},
    },
    "rules.turn": {"use": "convert", "cells": ["a"], "to": "b", "rate_per_day": "food * neighbours(a, b) / count(a)"},
    "metrics.clones.use": "clones",
}


def bundled(name):
    return Draft.of(from_gallery(name), Origin(name))


def loaded(text):
    Path("written.toml").write_text(text, encoding="utf-8")
    return stromata.load_scenario("written.toml")


def test_every_bundled_scenario_is_told_and_drawn_and_passes_through_unchanged():
    for name in bundled_scenarios().keys() - {"paper-3d"}:
        draft = bundled(name)
        before = draft.scenario
        assert (draft.check(), draft.scenario, loaded(TEXTS["Whole"](draft))) == ((), before, before), name
        assert short_text(draft) == f'extends = "{name}"\n\n[run]\nseed = {before.run.seed}\n'
        for table, part in draft.outline.parts.items():
            words = sentence(table, draft.outline)
            assert words and (not part.actions or words != headline(type(part.component))), (name, table)
        assert ElementTree.fromstring(diagram(draft.outline)).findall("rect"), name


def test_every_component_can_be_added_and_says_what_it_lacks():
    draft = Draft.of(dish({"ecm.use": "random"}))
    for group in ("rules", "substances", "metrics", "fibres"):
        for use in draft.components(group):
            tables.add(draft, table := group if group == "fibres" else f"{group}.new", use)
            required = {f"{table}.{name}" for name, key in draft.outline.parameters(table).items() if key.required}
            keys = {fault.key for fault in draft.check()}
            assert required <= keys and all(key.startswith(table) for key in keys), use
            assert diagram(draft.outline) and short_text(draft) and draft.step(-1)


def test_renaming_follows_every_use_and_gives_the_same_cells():
    def cells(scenario):
        simulation = stromata.Simulation(scenario)
        simulation.run()
        return [simulation.world.cells(kind.name).tolist() for kind in simulation.world.cell_types]

    draft = Draft.of(dish(MODEL))
    before = cells(draft.scenario)
    for table, new in {"cells.a": "alive", "substances.food": "a", "constants.k": "sin", "rules.age": "aged"}.items():
        tables.rename(draft, table, new)
    tables.rename_entry(draft, "rules.evolve", "factors", "e5", "vigour")
    assert draft.check() == () and cells(draft.scenario) == before and all(before)
    assert draft.values("run")["stop_when"] == "alive == 0 or mean_vigour > 1e5 * exp(sin)"
    assert draft.values("rules.turn")["rate_per_day"] == "a * neighbours(alive, b) / count(alive)"
    assert draft.first_value("rules.grow", "rate_per_day") == "sin * vigour * (aged < 1e5)"
    assert list(draft.values("sliders")) == ["sin"]


def test_a_formula_is_renamed_by_its_tokens():
    formula = "sin(sin) + sin2 + my_sin + 2.e5 * e5 + sin (1) + (sin"
    renamed = with_names(stromata.Expression, formula, {"sin": "x", "e5": "y", "si": "z"})
    assert renamed == "sin(x) + sin2 + my_sin + 2.e5 * y + sin (1) + (x"


def test_an_unfinished_table_keeps_its_names():
    draft = Draft.of(dish(MODEL))
    draft.set("rules.evolve", "factors", {"e5": ""})
    draft.set("cells.a", "colour", "no colour")
    tables.rename_entry(draft, "rules.evolve", "factors", "e5", "vigour")
    tables.rename(draft, "cells.a", "alive")
    assert draft.values("run")["stop_when"] == "alive == 0 or mean_vigour > 1e5 * exp(k)"


def test_a_type_that_was_invasive_by_its_name_stays_so():
    draft = bundled("fibre-invasion")
    tables.rename(draft, "cells.invasive", "roaming")
    assert [kind.invasive for kind in draft.outline.model.cell_types] == [False, True] and draft.check() == ()


@pytest.mark.parametrize("name", ["b", "food", "k", "day", "pi", "hill", "in", "clones", "T cell", "a.b", "", "x" * 41])
@pytest.mark.parametrize("table", ["cells.a", "rules.age"])
def test_a_bad_name_is_refused_and_changes_nothing(table, name):
    draft = Draft.of(dish(MODEL))
    for change in (tables.rename, tables.duplicate):
        with pytest.raises(stromata.InputError):
            change(draft, table, name)
    assert len(draft.versions) == 1


def test_a_name_that_a_plugin_needs_is_kept():
    changes = {"substances.food": {"use": "reaction-diffusion", "diffusivity_um2_per_s": 1}}
    draft = Draft.of(with_rule("needs = ('food',)\ndef fate(self, world): pass", changes))
    with pytest.raises(stromata.InputError, match=r"\[rules.mine\] knows 'food'"):
        tables.rename(draft, "substances.food", "drink")
    assert tables.users(draft, "substances.food") == ["rules.mine"]


def test_removing_says_where_a_thing_is_used():
    draft = Draft.of(dish(MODEL))
    turn = ["rules.turn.to", "rules.turn.rate_per_day"]
    assert tables.users(draft, "cells.b") == ["tumor.mix", *turn, "rules.grow.cells"]
    assert tables.users(draft, "rules.evolve") == ["run.stop_when", "rules.grow.rate_per_day", "metrics.clones"]
    assert len(tables.users(draft, "constants.k")) == 3 and tables.users(draft, "rules.turn") == []


def test_a_constant_waits_for_its_formula():
    draft = Draft.of(empty_dish())
    tables.add(draft, "cells.a")
    tables.add(draft, "constants.k")
    assert draft.check() == () and "constants" not in short_text(draft)
    tables.add(draft, "rules.die", "remove")
    draft.set("rules.die", "rate_per_day", "k")
    assert draft.check() == () and loaded(short_text(draft)).components["tumor"].type == "a"


EDITS = [
    lambda draft: draft.set("rules.hunt", "towards", {}),
    lambda draft: draft.set("rules.kill", "spent_probability", None),
    lambda draft: draft.set("rules.grow", "push_um", 0),
    lambda draft: draft.set("rules.arrive", "rate_per_day", 5),
    lambda draft: draft.set("sliders", "stroma", {"help": 'a "b"\n[c]\\'}),
    lambda draft: draft.set("", "description", ""),
    lambda draft: tables.use(draft, "geometry", "square"),
    lambda draft: tables.add(draft, "fibres", "radial"),
    lambda draft: tables.rename(draft, "cells.exhausted", "spent"),
    lambda draft: tables.rename(draft, "constants.influx", "flow"),
    lambda draft: tables.duplicate(draft, "rules.age", "die"),
    lambda draft: tables.remove(draft, "rules.shell"),
    lambda draft: (
        tables.remove(draft, "rules.shell"),
        tables.add(draft, "rules.shell", "vessels"),
        draft.set("rules.shell", "per_mm2", 3),
    ),
]


@settings(max_examples=12)
@given(st.lists(st.sampled_from(EDITS), min_size=1, max_size=3, unique=True))
def test_the_short_text_is_the_same_model_and_undo_goes_all_the_way_back(edits):
    draft = bundled("immune-attack")
    first = draft.scenario
    for edit in edits:
        edit(draft)
    assert draft.check() == () and loaded(text := short_text(draft)) == draft.scenario != first
    assert 'extends = "immune-attack"' in text
    while draft.step(-1):
        pass
    assert draft.check() == () and draft.scenario == first


@pytest.mark.parametrize(
    ("kind", "words", "value"),
    [
        *(
            (tuple[float, ...], words, [10, 20])
            for words in ("10, 20", "10,20,", "[10, 20]", "10 20", "10; 20", "(10, 20)")
        ),
        (tuple[int, ...], "10", [10]),
        (tuple[float, ...], ".5, 1", [0.5, 1]),
        (tuple[float, ...], "0,5; 1,000", ["0,5", "1,000"]),
        (tuple[float, ...], "1,000", [1, "000"]),
        (tuple[str, ...], "x um, 2", ["x um", "2"]),
        (tuple[tuple[float, ...], ...], "0, 1", [[0, 1]]),
        *(
            (tuple[tuple[float, ...], ...], words, [[0, 1], [2, 3]])
            for words in ("[0, 1], [2, 3]", "[[0,1],[2,3]]", "0, 1; 2, 3")
        ),
        (stromata.Expression, "x_min = 1, x_max = 0", {"x_min": 1, "x_max": 0}),
        (stromata.Expression, "2001-10-10", "2001-10-10"),
        (float, " ", None),
    ],
)
def test_a_box_takes_what_people_type(kind, words, value):
    assert typed_value(kind, words) == value
    assert typed_value(kind, box_text(value)) == value


def told(rule, table="rules.x"):
    changes = {
        "ecm.use": "random",
        "fibres.use": "radial",
        "cells.c.colour": "tan",
        "rules.v": {"use": "vessels", "per_mm2": 9},
    }
    return sentence(table, Draft.of(dish(changes | {table: rule})).outline)


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("2 * (ecm_density < 5)", "2 a day where ecm_density < 5"),
        ("day > 3", "1 a day while day > 3"),
        (
            "(1 + r_mm) * (day < 1 or r_mm > 2) * 3 * (x_mm > 0)",
            "((1 + r_mm) * 3) a day where (day < 1 or r_mm > 2) and x_mm > 0",
        ),
        ("1 + 2 * (day < 1)", "(1 + 2 * (day < 1)) a day"),
        ("2 / (day < 1)", "(2 / (day < 1)) a day"),
    ],
)
def test_only_a_factor_is_told_as_a_condition(rate, words):
    assert told({"use": "convert", "cells": ["a"], "to": "b", "rate_per_day": rate}) == f"a cells turn b at {words}."


WAIT = {"cells": ["a"], "after_days": 2, "spread": 0.1, "staggered": True}
FULL_RULES = {
    "divide": WAIT
    | {"replace": ["b"], "into": "r_mm < 1", "daughter": "b", "daughter_probability": 0.5, "mother": "b"},
    "remove": WAIT | {"collapse": True},
    "walk": {"cells": ["a"], "diffusivity_um2_per_day": 5, "towards": {"ecm_density": -2}, "into": "r_mm < 1"}
    | {"swap": ["b"], "persistence_days": 1, "along_fibres": 0.5, "leaves": "b"},
    "kill": {
        "cells": ["a"],
        "targets": ["b"],
        "rate_per_day": 1,
        "to": "a",
        "killer_to": "b",
        "spent_probability": 0.5,
    },
    "mutate": {"cells": ["a"], "probability": 0.1, "traits": {"t": 1}, "to": "b", "factors": {"u": 2}, "founders": 2},
    "change": {"per_day": 1, "cells": ["a"], "initial": 0.5},
    "fill": {"type": "a", "share": 0.5},
    "degrade": {"cells": ["a"], "rate_per_day": 1},
    "enter": {"type": "a", "rate_per_day": 1},
    "reaction-diffusion": {"diffusivity_um2_per_s": 1, "initial": 1, "boundary": 2, "steady": True, "decay_per_day": 1}
    | {"uptake_per_day": {"a": 1}, "secretion_per_day": {"b": 1}, "source_per_day": 1, "at_vessels": 3}
    | {"dose_days": [1], "half_life_days": 2},
}


@pytest.mark.parametrize("use", FULL_RULES)
def test_every_key_that_is_set_shows_in_the_sentence(use):
    def other(value):
        if isinstance(value, list | dict):
            return list(map(other, value)) if isinstance(value, list) else {key: other(value[key]) for key in value}
        if isinstance(value, str):
            return "c" if len(value) == 1 else f"{value}7"
        return not value if isinstance(value, bool) else value * 7 if isinstance(value, int) else value * 0.7

    keys, table = FULL_RULES[use], "substances.x" if use == "reaction-diffusion" else "rules.x"
    sentences = {told({"use": use, **keys, key: other(keys[key])}, table) for key in keys}
    assert len(sentences | {told({"use": use, **keys}, table)}) == len(keys) + 1


def test_a_plugin_is_told_and_drawn_from_what_it_declares():
    draft = Draft.of(
        with_rule('''
        """Cells give up."""
        chance: float = stromata.parameter(0.1, unit="1/day", help="")
        actions = (stromata.Conversion("end", cells="quiescent", rate_per_day=2, to="necrotic"),)
        def scale_division(self, world, event): return 1
        ''')
    )
    draft.set("rules.mine", "chance", 0.2)
    words = "quiescent cells turn necrotic at 2 a day. Cells give up. With chance = 0.2 per day."
    assert sentence("rules.mine", draft.outline) == words and "mine" in draft.components("rules")
    assert sentence("rules.growth", draft.outline).endswith("Its division is modified by [rules.mine].")
    assert Arrow("turns into", "quiescent", "necrotic", "rules.mine") in arrows_of(draft.outline)


def test_a_plugins_own_words_are_used_unless_they_fail():
    body = """
    "It waits."
    days: int = stromata.parameter(2, help="")
    def __str__(self): return f"nothing happens at {1 / self.days} a day"
    def fate(self, world): pass
    """
    draft = Draft.of(with_rule(body))
    assert sentence("rules.mine", draft.outline) == "nothing happens at 0.5 a day."
    draft.set("rules.mine", "days", 0)
    assert sentence("rules.mine", draft.outline) == "It waits."


def test_the_diagram_has_each_rules_arrows():
    arrows = {(each.table[6:], *each[:3]) for each in arrows_of(bundled("immune-attack").outline)}
    assert arrows == {
        ("shell", "involves", "fibrosis", ""),
        ("grow", "divides", "cancer", ""),
        ("arrive", "arrives", "lymphocyte", ""),
        ("hunt", "moves", "lymphocyte", ""),
        ("kill", "kills", "lymphocyte", "cancer"),
        ("kill", "turns into", "lymphocyte", "exhausted"),
        ("age", "vanishes", "lymphocyte", ""),
        ("age", "vanishes", "exhausted", ""),
    }


def test_the_papers_rules_are_drawn_and_told_as_their_keys_have_them():
    draft = bundled("small-tumor")
    fates = {
        Arrow("turns into", *pair, "rules.growth")
        for pair in [("proliferative", "quiescent"), ("quiescent", "necrotic")]
    }
    assert fates | {Arrow("gives rise to", "proliferative", "invasive", "rules.invasion")} < set(
        arrows_of(draft.outline)
    )
    assert "at depth 0.1 they turn quiescent, and at 0.3 necrotic" in sentence("rules.growth", draft.outline)
    draft.set("rules.growth", "fate_by_depth", False)
    assert not fates & set(arrows_of(draft.outline)) and "quiescent" not in sentence("rules.growth", draft.outline)


def test_renaming_a_type_names_the_tables_that_know_it_by_name():
    draft = Draft.of(empty_dish())
    for table, use in {"cells.a": "", "cells.quiescent": "", "metrics.radii": "radii", "rules.drug": "drug"}.items():
        tables.add(draft, table, use)
    draft.set("rules.drug", "days", [1])
    assert tables.rename(draft, "cells.quiescent", "resting") == ["rules.drug", "metrics.radii"]
    assert tables.rename(draft, "cells.resting", "asleep") == []
    draft.set("metrics.radii", "necrotic", ["asleep"])
    assert tables.rename(draft, "cells.asleep", "necrotic") == ["rules.drug"]


def test_a_first_type_with_one_of_the_papers_names_is_renamed_everywhere():
    draft = Draft.of(empty_dish())
    tables.add(draft, "cells.proliferative")
    draft.set("run", "stop_when", "proliferative == 0")
    assert draft.check() == ()
    tables.rename(draft, "cells.proliferative", "cycling")
    assert (draft.check(), draft.outline.cell_types) == ((), ["cycling"])
    assert (draft.values("tumor")["type"], draft.values("run")["stop_when"]) == ("cycling", "cycling == 0")
    tables.add(draft, "cells.necrotic")
    draft.set("tumor", "type", None)
    with pytest.raises(stromata.InputError, match=r"\[tumor\] knows 'necrotic'"):
        tables.rename(draft, "cells.necrotic", "dead")
