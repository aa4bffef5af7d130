"""What a second process does during a first run, so that code is compiled before the run comes to it."""

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from stromata.kernel.actions.common import Proposed
from stromata.kernel.clock.driver import compile_loop
from stromata.kernel.components import Geometry
from stromata.kernel.stand_ins import is_reaction
from stromata.runs.simulation import on_lattice
from stromata.scenario.loading import load_scenario
from stromata.scenario.scenario import Scenario, model_of
from stromata.scenario.toml_files import Toml
from stromata.space.lattice import Lattice
from stromata.space.tessellation import Faces
from stromata.support.arrays import read_only
from stromata.support.compiling import OWN_PACKAGES
from stromata.support.side_by_side import rehearsing
from stromata.support.threads import thread_limit

MOST_SITES = 120_000


def rehearsed(scenario: Scenario, chores: Iterable[object]) -> AbstractContextManager[None]:
    """A user's components are not rehearsed: they might write files, or count their calls."""
    parts = model_of(scenario).parts
    has_loop = any(isinstance(each, Proposed) and not is_reaction(each) for part in parts for each in part.actions)
    is_bundled = not scenario._plugin_files and all(part.plugin in OWN_PACKAGES for part in parts)
    return rehearsing(rehearse, has_loop, scenario.to_table() if is_bundled else None, chores=chores)


def rehearse(has_loop: bool, table: Toml | None) -> Iterator[object]:
    """The run begins with its lattice, so that is left to it. The clock's loop takes longest, and goes first."""
    if has_loop:
        compile_loop()
    if table:
        scenario = load_scenario(table)
        with thread_limit(1):
            yield from on_lattice(scenario, plain_lattice(model_of(scenario).geometry)).steps()


def plain_lattice(geometry: Geometry) -> Lattice:
    """Squares or cubes over the geometry's box, made without compiled code. A large box gets large ones."""
    (low, high), dimensions = np.asarray(geometry.box(), float), geometry.dimensions
    spacing = max(geometry.spacing_um / 1000, (math.prod(high - low) / MOST_SITES) ** (1 / dimensions))
    shape = np.maximum((high - low) // spacing, 1).astype(int)
    places = np.indices(shape).reshape(dimensions, -1).T
    points = (low + high) / 2 + (places - (shape - 1) / 2) * spacing
    lattice = Lattice(points, geometry.contains(points), [low, high], spacing)

    beside = places[:, None] + np.concatenate([np.eye(dimensions, dtype=int), -np.eye(dimensions, dtype=int)])
    is_site, area = ((beside >= 0) & (beside < shape)).all(axis=2), np.float32(spacing ** (dimensions - 1))
    starts = read_only(np.append(0, is_site.sum(axis=1).cumsum()))
    neighbours = np.ravel_multi_index(tuple(beside[is_site].T), shape).astype(np.int32)
    walls = (~is_site).sum(axis=1, dtype=np.float32) * area
    columns = neighbours, np.full(len(neighbours), area), np.full(len(points), spacing**dimensions), walls
    lattice._whole = starts, Faces._make([starts[:-1], starts[1:], *map(read_only, columns), lattice.positions])
    return lattice
