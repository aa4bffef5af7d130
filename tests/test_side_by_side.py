import importlib
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest

import stromata
from stromata.kernel import occupancy
from stromata.runs import rehearsal
from stromata.scenario.scenario import model_of
from stromata.space import outlines
from stromata.support import side_by_side, threads
from stromata.support.side_by_side import rehearsing
from support import dish, small, with_rule

SITES = np.arange(3)
SLOW = """
import pathlib, time, numpy
from stromata.kernel.occupancy import recall
from stromata.support.compiling import when_compiling
def wait_for(name):
    deadline = time.monotonic() + 60
    while not pathlib.Path(name).exists():
        assert time.monotonic() < deadline
        time.sleep(0.05)
def rehearsal():
    print("not for the user")
    with when_compiling(lambda: (time.sleep(0.2), pathlib.Path("compiling").touch(), wait_for("chore"))):
        recall(numpy.arange(3), numpy.arange(3))
    yield time.sleep(600)
"""


@pytest.fixture
def cold(monkeypatch):
    """Two cores, an empty cache, and functions that are yet to be compiled."""
    monkeypatch.setattr(side_by_side, "thread_count", threads.thread_count)
    monkeypatch.setattr(threads, "available_cores", lambda: 2)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").resolve()))
    return lambda function: stromata.compiled(function.py_func)


def test_a_run_waits_for_what_is_being_compiled_beside_it_and_leaves_no_process(cold, capfd, monkeypatch):
    Path("slow.py").write_text(SLOW)
    monkeypatch.syspath_prepend(Path.cwd())
    slow = importlib.import_module("slow")
    before, recall = psutil.Process().children(), cold(occupancy.recall)
    chores = (Path(name).touch() for name in ["chore"])
    with pytest.raises(KeyboardInterrupt), rehearsing(slow.rehearsal, chores=chores):
        assert cold(outlines._leader_of)(SITES, 2) == 2
        slow.wait_for("compiling")
        assert recall(SITES, SITES[1:]).tolist() == [1, 2]
        raise KeyboardInterrupt
    assert (len(recall.stats.cache_hits), len(recall.stats.cache_misses)) == (1, 0)
    assert (psutil.Process().children(), *capfd.readouterr()) == (before, "", "")


def test_it_is_done_without_on_one_thread_or_if_the_process_fails(cold, monkeypatch):
    started = []

    class Failing:
        def __init__(self, *_, **__):
            started.append(self)

        def call(self, *_, on_notice):
            raise side_by_side.WorkerDied("killed")

        def kill(self):
            pass

    monkeypatch.setattr(side_by_side, "WorkerProcess", Failing)
    with threads.thread_limit(1), rehearsing(list):
        assert (cold(outlines._leader_of)(SITES, 2), started) == (2, [])
    with rehearsing(list):
        assert (cold(outlines._leader_of)(SITES, 2), started) == (2, [])
        assert (cold(outlines._leader_of)(SITES, np.int32(2)), len(started)) == (2, 1)


def test_only_bundled_components_are_rehearsed(monkeypatch):
    monkeypatch.setattr(rehearsal, "rehearsing", lambda _, has_loop, table, chores: (has_loop, table is not None))
    walking = dish({"rules.roam": {"use": "walk", "cells": ["a"], "rate_per_day": 1}})
    scenarios = [small(), walking, with_rule("def setup(self, world): pass")]
    assert [rehearsal.rehearsed(each, ()) for each in scenarios] == [(False, True), (True, True), (False, False)]
    assert list(rehearsal.rehearse(True, walking.to_table())) == list(range(1, 11))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_rehearsals_lattice_is_a_true_one_with_the_same_types(dimensions):
    """With other types, it would compile what the run cannot use."""
    settings = {"geometry.region": "box", "geometry.size_mm": 2.0, "geometry.spacing_um": 125.0}
    plain = rehearsal.plain_lattice(model_of(small(settings, dimensions=dimensions)).geometry)
    cut = stromata.Lattice(plain.positions, plain.inside, plain.box, plain.spacing, "square")
    assert (len(plain), numba.typeof(plain._whole)) == (16**dimensions, numba.typeof(cut._whole))
    sites = np.arange(len(plain))
    assert set(zip(*plain.neighbours(sites), strict=True)) == set(zip(*cut.neighbours(sites), strict=True))
    for name in ("face_areas", "volumes", "wall_areas"):
        assert getattr(plain, name) == pytest.approx(getattr(cut, name))
