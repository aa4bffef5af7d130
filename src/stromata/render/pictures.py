"""Still pictures of a run."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from stromata.progress import log, task
from stromata.render import opengl
from stromata.render.figure import compose
from stromata.render.look import Look
from stromata.render.raster import rasteriser
from stromata.render.scene import Scene
from stromata.runs.files import atomic
from stromata.runs.reading import Run

PIXELS = 1200


def picture(run: Run, look: Look, days: Sequence[int], pixels: int = PIXELS) -> Figure:
    scene, images = Scene(run, look, days), []
    with rasteriser(scene, pixels) as rasterise, task("Pictures", len(days)) as done:
        for day in days:
            images.append(rasterise(scene.drawing(run.snapshot(day))))
            done(len(images))
    titles = [f"{run.name}, day {day}" if len(days) == 1 else f"day {day}" for day in days]
    return compose(scene, images, titles)


def save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as partial:
        figure.savefig(partial, dpi=figure.dpi)


def final_picture(run: Run, path: Path) -> None:
    look = Look()
    if run.lattice.dimensions == 3 and not opengl.offscreen_window_class():
        log.warning("a cut-away needs OpenGL, so the picture is a slice")
        look = Look(cut="slice")
    save_figure(picture(run, look, run.days[-1:], PIXELS), path)
