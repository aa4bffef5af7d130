"""What is seen, as files: the metrics, the picture and the movie."""

import copy
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.patches import Patch

from stromata.render.colours import label_of
from stromata.render.figure import compose
from stromata.render.movies import write_movie
from stromata.render.pictures import PIXELS, pixels_of
from stromata.render.plain_text import escaped, keep_as_written
from stromata.studies.summaries import labelled, stacked
from stromata.studies.workers.jobs import replicate_seed
from stromata.studio.showing.painter import colouring_of, day_text, level_text, png
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.shots import Shot
from stromata.support.arrays import Array
from stromata.support.files import write_columns

MOVIE_PIXELS, MOST_MOVIE_FRAMES = 720, 240
# Frames a second. A short run is slowed down to last a few seconds.
LEAST_FPS, MOST_FPS, LEAST_SECONDS = 2, 15, 5


def metrics_file(runs: Sequence[Recording]) -> bytes:
    """One run alone gives its metrics.csv. Otherwise each row says whose it is. A drawn run is replicate 0."""
    tables, column = [], "Run" if any("run" in run.metrics for run in runs) else "run"  # A type may have the name.
    for name, run in zip(("pinned", "present")[-len(runs) :], runs, strict=True):
        seed = run.scenario.run.seed or 0
        for number, metrics in enumerate([run.metrics, *run.replicates.metrics]):
            labels = {column: name, "replicate": number, "seed": replicate_seed(seed, number) if number else seed}
            tables.append(labelled(labels, metrics))
    with tempfile.TemporaryDirectory() as folder:
        write_columns(path := Path(folder, "metrics.csv"), stacked(tables) if len(tables) > 1 else runs[0].metrics)
        return path.read_bytes()


def picture_file(shots: Sequence[Shot], day: float) -> bytes:
    """Return a PNG with titles, legends and scale bars."""
    return png(next(_frames(shots, [day], PIXELS)), compress_level=6)


def movie_days(days: Sequence[float]) -> list[float]:
    return [*days[: -1 : -(-len(days) // (MOST_MOVIE_FRAMES - 1))], days[-1]]


def movie_file(shots: Sequence[Shot], days: Sequence[float], done: Callable[[int], object]) -> bytes:
    """Return an MP4. `done` hears how many frames have been drawn, and may raise to stop it."""

    def counted() -> Iterator[Array]:
        for count, frame in enumerate(_frames(shots, days, MOVIE_PIXELS), 1):
            yield frame
            done(count)

    with tempfile.TemporaryDirectory() as folder:
        fps = min(max(len(days) // LEAST_SECONDS, LEAST_FPS), MOST_FPS)
        write_movie(counted(), path := Path(folder, "movie.mp4"), fps)
        return path.read_bytes()


def _frames(shots: Sequence[Shot], days: Sequence[float], pixels: int) -> Iterator[Array]:
    runs, panels = [shot.run for shot in shots], []
    for place, shot in enumerate(map(copy.copy, shots)):
        shot.colouring = colouring_of(shot, days, runs)
        name = shot.run.scenario.name + (" (pinned)" if place < len(shots) - 1 else "")
        panels.append(_panel_frames(shot, name, days, pixels))
    for parts in zip(*panels, strict=True):
        height = max(map(len, parts))
        yield np.hstack(
            [np.pad(part, [(0, height - len(part)), (0, 0), (0, 0)], constant_values=255) for part in parts]
        )


def _panel_frames(shot: Shot, name: str, days: Sequence[float], pixels: int) -> Iterator[Array]:
    """The figure is laid out once, so that all frames have one size and one legend."""
    over = [
        Patch(facecolor=colour, edgecolor="#444444", linewidth=0.6, label=label_of(kind))
        for kind, colour in shot.over.items()
    ]
    figure = compose(shot, [np.zeros((pixels, pixels, 3), np.uint8)], [name], over)
    axes, level = figure.axes[0], f", {level_text(shot.centre[2])}" if shot.look.cut == "slice" else ""
    keep_as_written(figure)  # It escapes a text only once.
    for snapshot in map(shot.run.snapshot, days):
        axes.images[0].set_data(shot.image(snapshot, pixels))
        axes.title.set_text(escaped(f"{name}, day {day_text(snapshot.day)}{level}"))
        yield pixels_of(figure)
