"""Runs as the studio records them, without its worker process."""

import base64
import io

import numpy as np
from PIL import Image

import stromata
from stromata.studio.showing.recording import Beginning, Recording
from stromata.studio.showing.worker import Runner

TINY_3D = {"geometry.dimensions": 3, "geometry.size_mm": 0.25}


def recorded(scenario):
    runner = Runner()
    lattice, *rest = runner.begin(scenario.to_table(), frozenset())
    run = Recording(scenario, Beginning(stromata.Lattice(*lattice), *rest))
    while not run.finished:
        run.add(runner.advance(1))
    return run


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(picture.source.partition(",")[2]))))
