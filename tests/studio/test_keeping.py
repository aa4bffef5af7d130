"""Work outlives its tab and its studio, and Save stays in its folder. A new `Shelf` is a studio that starts again."""

import json
from pathlib import Path

import pytest

import stromata

pytest.importorskip("platformdirs")
from stromata.studio.editing import tables
from stromata.studio.editing.keeping import Shelf, new_key, save
from stromata.studio.editing.writing import short_text
from stromata.studio.tab import EMPTY, OWN, Tab


def studio(own=None):
    return Shelf(own and str(own), Path("kept"))


def change(tab, days):
    tab.draft.set("run", "days", days)
    tab.draft.check()
    tab.key = tab.key or new_key()
    tab.keep()
    return tab


def new_tab(shelf):
    return Tab.latest(shelf, shelf.latest())


def days_kept():
    return sorted(kept.work.versions[kept.work.at].table["run"]["days"] for kept in studio().newest_first())


def test_unfinished_work_comes_back_with_its_history_and_its_last_valid_run():
    tab = change(Tab.fresh(studio(), EMPTY), 7)
    tables.add(tab.draft, "rules.grow", "divide")
    change(tab, "a week")
    draft = new_tab(studio()).draft
    assert draft.versions == tab.draft.versions and not draft.is_valid and draft.scenario.run.days == 7
    assert draft.step(-2) and draft.check() == () and draft.step(1)
    assert studio("small-tumor").latest() is None


def test_two_tabs_on_one_work_both_keep_theirs():
    first = change(Tab.fresh(studio(), EMPTY), 1)
    second, third = new_tab(studio()), new_tab(studio())
    change(second, 2)
    assert days_kept() == [2] and studio().read(first.key).work  # It went on from the first, whose address still works.
    change(first, 3)
    change(third, 4)
    change(Tab.fresh(studio(), "jamming"), 5)
    assert days_kept() == [2, 3, 4, 5]


@pytest.mark.parametrize("damage", [lambda text: text[:99], lambda text: "[]", lambda text: text.replace("tumor", "x")])
def test_a_damaged_file_is_passed_over(damage):
    change(Tab.fresh(studio(), EMPTY), 1)
    path = Path("kept", change(Tab.fresh(studio(), EMPTY), 2).key + ".json")
    path.write_text(damage(path.read_text()))
    assert new_tab(studio()).draft.scenario.run.days == 1
    with pytest.raises(stromata.InputError, match="is damaged"):
        Tab.resumed(studio(), studio().read(path.stem))
    with pytest.raises(stromata.InputError, match="no such kept work"):
        studio().read(f"../kept/{path.stem}")


def test_a_file_that_was_edited_meanwhile_is_not_masked():
    Path("own.toml").write_text('extends = "small-tumor"')
    change(Tab.fresh(studio("own.toml"), OWN), 1)
    assert new_tab(studio("own.toml")).draft.scenario.run.days == 1
    Path("own.toml").write_text('extends = "small-tumor"\nrun.days = 2')
    tab = new_tab(studio("own.toml"))
    assert tab.draft.scenario.run.days == 2 and "has changed" in tab.notice
    older = Tab.resumed(tab.shelf, tab.passed_over)
    assert older.draft.scenario.run.days == 1 and "has changed" in older.notice


def test_kept_work_names_no_file_that_the_command_line_did_not(own_scenario):
    key = change(Tab.fresh(studio(own_scenario), OWN), 1).key
    assert new_tab(studio(own_scenario)).draft.is_valid
    with pytest.raises(stromata.InputError, match="plugin that this studio was not given"):
        Tab.resumed(studio(), studio().read(key))

    Path("other.py").write_text("open('ran', 'w').close()")
    path, other = Path("kept", f"{key}.json"), str(Path("other.py").resolve())
    work = json.loads(path.read_text())
    for version in (work["versions"][0], work["valid"]):
        version["table"]["plugins"] = [other]
    work["versions"][1]["table"]["rules"]["mine"]["picture"] = other
    path.write_text(json.dumps(work))
    draft = new_tab(studio(own_scenario)).draft
    assert [fault.key for fault in draft.check()] == ["rules.mine.picture"] and draft.scenario is None
    assert draft.step(-1) and draft.check()[0].key == "plugins" and not Path("ran").exists()


def test_a_saved_file_names_its_neighbours_by_their_names_alone(own_scenario):
    draft = Tab.fresh(studio(own_scenario), OWN).draft
    path = save(own_scenario.parent, "beside", short_text(draft, own_scenario.parent.resolve()))
    assert 'plugins = ["mine.py"]' in path.read_text("utf-8") and stromata.load_scenario(path) == draft.scenario


@pytest.mark.parametrize(
    "name", ["../x", "..", "/x", "a/b", "a\\b", "C:x", "~", ".x", "", "x\n", "x\0", "NUL", "x" * 99]
)
def test_save_takes_only_a_plain_name(name):
    Path("folder/a").mkdir(parents=True)
    with pytest.raises(stromata.InputError, match="plain name"):
        save(Path("folder"), name, "text", replace=True)
    assert list(Path().rglob("*.toml")) == []


def test_save_asks_before_it_replaces_and_follows_no_link():
    (folder := Path("folder")).mkdir()
    path = save(folder, "mine.py", "first")
    with pytest.raises(FileExistsError):
        save(folder, "mine.py.toml", "second")
    assert path.read_text() == "first" and save(folder, path.name, "third", replace=True).read_text() == "third"
    (folder / "link.toml").symlink_to("../outside.toml")
    with pytest.raises(stromata.InputError, match="is a link"):
        save(folder, "link", "text", replace=True)
    assert sorted(each.name for each in Path().rglob("*.toml")) == ["link.toml", "mine.py.toml"]
