"""Where a model comes from. Only the command line can name a plugin or another file."""

import hashlib
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path, PurePath

import attrs

from stromata.scenario.layers import MOST_EXTENDS, NO_SCENARIO, Source, bundled_scenarios, is_study, locate, read_layers
from stromata.scenario.loading import load_layers, load_scenario
from stromata.scenario.scenario import Scenario
from stromata.scenario.toml_files import Toml, read_toml
from stromata.support.errors import InputError, suggestion

EMPTY_DISH = {
    "run": {"days": 20, "seed": 1},
    "geometry": {"use": "rsa-voronoi", "size_mm": 1.2, "spacing_um": 20.0},
    "tumor": {"cells": 0},
}


@attrs.frozen
class Origin:
    """`base` is the bundled scenario that it is or extends. `file` is the command line's, and `stamp` what it held."""

    base: str = ""
    file: str = ""
    stamp: str = ""


Opened = tuple[Scenario, Origin]


def bundled_path(name: object) -> Path:
    """Unlike the command line, this never takes the name for a file in the present folder."""
    paths = bundled_scenarios()
    if not (isinstance(name, str) and name in paths):
        raise InputError(f"{str(name)[:80]!r} is not a bundled scenario; {suggestion(str(name)[:80], paths)}")
    return paths[name]


def from_gallery(name: str) -> Scenario:
    return load_scenario(bundled_path(name))


def empty_dish() -> Scenario:
    return attrs.evolve(load_scenario(EMPTY_DISH), name="my-model")


def place_of(own: str | None) -> str:
    """Return what tells the command line's scenario from any other."""
    return str(locate(own, Path()).resolve()) if own else ""


def from_command_line(own: str) -> Opened:
    scenario, bases = load_scenario(own), [source.name for _, source in read_layers(own) if source.bundled]
    stamp = hashlib.sha256(json.dumps(scenario.to_table(), sort_keys=True).encode()).hexdigest()
    return scenario, Origin(bases[-1] if bases else "", place_of(own), stamp)


class Uploads:
    """Files from the page. One may extend a bundled scenario, or another that is uploaded with it or next."""

    def __init__(self) -> None:
        self._waiting: list[tuple[str, Toml]] = []

    def open(self, files: Mapping[str, bytes]) -> Opened:
        chain, self._waiting = self._waiting, []
        tables = {name: _read(name, contents) for name, contents in files.items()}
        if not (chain and _base_file(chain[-1][1]) in tables):
            bases = {_base_file(table) for name, table in tables.items() if _base_file(table) != name}
            if len(tops := [name for name in tables if name not in bases]) != 1:
                raise InputError("Open one scenario at a time, with only the files that it extends.")
            chain = [(tops[0], tables.pop(tops[0]))]
        while (wanted := _base_file(chain[-1][1])) in tables and len(chain) <= MOST_EXTENDS:
            chain.append((wanted, tables.pop(wanted)))
        name, oldest = chain[-1]
        if wanted:
            self._waiting = chain
            raise InputError(
                f"{name}: extends: {wanted[:80]!r} is not a bundled scenario. Press “Open a TOML file” again, and pick"
                " that file. You can also pick a file together with those that it extends."
            )
        try:
            layers = read_layers(bundled_path(oldest["extends"])) if "extends" in oldest else []
        except InputError as error:
            raise InputError(f"{name}: extends: {error}") from None
        for name, table in reversed(chain):
            own = {key: value for key, value in table.items() if key != "extends"}
            layers.append((own, Source(name, Path(), len(layers), only_files=frozenset())))
        return load_layers(PurePath(name).stem, layers), Origin(oldest.get("extends", ""))


def _base_file(table: Toml) -> str:
    """Return the name of the file that it extends, if any. A browser does not tell a file's folder."""
    base = table.get("extends")
    return re.split(r"[/\\]", base)[-1] if isinstance(base, str) and base not in bundled_scenarios() else ""


def _read(name: str, contents: bytes) -> Toml:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload.toml")
        path.write_bytes(contents)
        try:
            table = read_toml(path)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
    if is_study(table):
        raise InputError(f"{name}: {NO_SCENARIO}")
    return table
