"""Nothing from the page names a plugin or a file."""

from pathlib import Path

import pytest

import stromata
from stromata.studio.draft import Draft
from stromata.studio.editing import tables
from stromata.studio.editing.opening import Uploads, from_gallery


@pytest.fixture(autouse=True)
def files_that_were_not_given():
    Path("other.py").write_text("open('ran', 'w').close()")
    for name in ("other.toml", "small-tumor"):
        Path(name).write_text('extends = "motility-3"\nplugins = ["other.py"]')
    yield
    assert not Path("ran").exists()


def from_upload(name, contents):
    return Uploads().open({name: contents})[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "motility-3"\nplugins = ["other.py"]', "plugins: names a file"),
        ('extends = "motility-3"\nplugins = ["HERE/other.py"]', "plugins: names a file"),
        ('extends = "motility-3"\nplugins = ["absent.py"]', "plugins: names a file"),
        ('extends = "other.toml"', "not a bundled scenario"),
        ('extends = "HERE/other.toml"', "not a bundled scenario"),
        ('extends = "../scenarios/motility-3"', "not a bundled scenario"),
        ('extends = ["other.toml"]', "not a bundled scenario"),
        ('extends = "motility-3"\nrules.more.use = "other.py:rule"', "no plugin offers"),
        ('extends = "image-tissue"\necm.file = "other.toml"', "ecm.file: names a file"),
        ('extends = "motility-3"\ntumor = {use = "cell-table", file = "~/absent.csv"}', "tumor.file: names a file"),
        ("days = ", "is not valid TOML"),
    ],
)
def test_an_upload_names_no_file(text, cause):
    with pytest.raises(stromata.InputError, match=f"^sent.toml: .*{cause}"):
        from_upload("sent.toml", text.replace("HERE", Path.cwd().as_posix()).encode())


def test_a_bundled_name_is_never_a_file_nearby():
    assert from_gallery("small-tumor").run.days == from_upload("a.toml", b'extends = "small-tumor"').run.days == 30
    for name in ("other.toml", "./small-tumor", str(Path("other.toml").absolute())):
        with pytest.raises(stromata.InputError, match="not a bundled scenario"):
            from_gallery(name)


def test_an_upload_is_read_like_any_file_and_its_name_is_only_a_name():
    scenario = from_upload("../other.toml", 'extends = "image-tissue"\r\ndescription = "µ"\r\n'.encode("utf-16"))
    assert (scenario.name, scenario.description) == ("other", "µ")
    assert scenario.components == stromata.load_scenario("image-tissue").components


@pytest.mark.parametrize("path", ["other.toml", "absent.png", "given.png/../mine.py"])
def test_a_key_takes_no_path_that_the_command_line_did_not_give(own_scenario, path):
    draft = Draft.of(stromata.load_scenario(own_scenario))
    assert draft.check() == ()
    given = draft.scenario
    draft.set("rules.mine", "picture", path)
    (fault,) = draft.check()
    assert fault.key == "rules.mine.picture" and fault.message.startswith("names a file") and draft.scenario is given


def test_a_table_can_change_its_component_but_not_for_one_that_needs_a_file():
    draft = Draft.of(from_gallery("motility-3"))
    assert "image" not in draft.components("ecm")
    with pytest.raises(KeyError):
        tables.use(draft, "ecm", "other.py:ecm")
    tables.use(draft, "ecm", "sine")
    tables.use(draft, "geometry", "square")
    assert draft.check() == ()
    assert draft.scenario == stromata.load_scenario("motility-3", {"ecm.use": "sine", "geometry.use": "square"})


CHAIN = {
    "top.toml": b'extends = "../old/base.toml"\nrun.days = 3',
    "base.toml": b'extends = "other.toml"\nrun = {days = 2, seed = 9}',
    "other.toml": b'extends = "small-tumor"',
}


def test_an_upload_may_extend_others_that_come_with_it_or_after_it():
    uploads = Uploads()
    for name, wanted in (("top.toml", "base.toml"), ("base.toml", "other.toml")):
        with pytest.raises(stromata.InputError, match=f"{name}: extends: '{wanted}' .* pick that file"):
            uploads.open({name: CHAIN[name]})
    for scenario, origin in (uploads.open({"other.toml": CHAIN["other.toml"]}), uploads.open(CHAIN)):
        assert scenario == stromata.load_scenario(from_gallery("small-tumor"), {"run.days": 3, "run.seed": 9})
        assert (scenario.name, origin.base) == ("top", "small-tumor")


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (b'extends = "motility-3"\nplugins = ["other.py"]', "other.toml: plugins: names a file"),
        (b'extends = "top.toml"', "one scenario at a time"),
        (b'extends = "other.toml"', "not a bundled scenario"),
    ],
)
def test_an_uploaded_base_is_guarded_too(other, cause):
    with pytest.raises(stromata.InputError, match=cause):
        Uploads().open(CHAIN | {"other.toml": other})
