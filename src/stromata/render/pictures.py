"""Pictures and movies of a run."""

import importlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from stromata.render import opengl, overlay
from stromata.render.figure import compose
from stromata.render.look import Cut, Framing, Palette, PictureOptions
from stromata.render.movies import MOVIE_TYPES, write_movie
from stromata.render.muller import beside_muller
from stromata.render.plain_text import keep_as_written
from stromata.render.raster import rasteriser
from stromata.render.scene import Scene
from stromata.runs.clones import CLONE, history
from stromata.runs.reading import Run, as_run, chosen_days
from stromata.space.lattice import Lattice
from stromata.space.shapes import cell_polygons
from stromata.space.voronoi import index_sites
from stromata.support.arrays import Array
from stromata.support.errors import InputError
from stromata.support.files import write_bytes
from stromata.support.progress import log, task

STILL_TYPES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
PIXELS, SMALL_PIXELS = 1200, 700
FPS = 4
LEAST_PIXELS, MOST_PIXELS, MOST_PANELS = 100, 4000, 16


def draw(
    run: Run | str | Path,
    out: str | Path | None = None,
    *,
    days: Sequence[int] | None = None,
    field: str = "cell_type",
    palette: Palette = "paper",
    shade_ecm: bool | None = None,
    overlay: bool = False,
    frame: Framing = "tumor",
    cut: Cut | None = None,
    pixels: int | None = None,
    fps: float = FPS,
    muller: bool = False,
    fibres: bool = True,
) -> Path:
    """Draw saved days side by side, or as a movie, as `stromata render` does.

    Parameters
    ----------
    run
        A run, or its folder.
    out
        A .png, .pdf, .svg, .jpg or .tif file, or for a movie .mp4 or .gif. By default, day-N.png in its folder.
    days
        Saved days, up to 16 in a picture. By default a picture shows the last, and a movie all.
    field
        Colour by this site or cell field.
    palette
        The colours of the cell types.
    shade_ecm
        Shade the ECM by its density; by default, if that varies.
    overlay
        Show the metrics' circles, tips and sectors.
    frame
        What the picture is framed on.
    cut
        In 3D; by default a cutaway.
    pixels
        The width of each day's panel, 100 to 4000.
    fps
        A movie's days a second.
    muller
        Colour by clone, and add the clones' shares in time.
    fibres
        Draw the fibres, if the run has any, as short strokes.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> run = stromata.run(small_scenario(), "first", render=False)
    >>> stromata.draw(run, field="ecm_density", pixels=200).name
    'day-12.png'
    """
    run = as_run(run)
    suffix = ".png" if out is None else Path(out).suffix.lower()
    if suffix not in (*STILL_TYPES, *MOVIE_TYPES):
        raise InputError(f"{out}: cannot be written; end its name in one of {', '.join(STILL_TYPES + MOVIE_TYPES)}")
    is_movie = suffix in MOVIE_TYPES
    days = chosen_days(run, days, default_all=is_movie)
    if pixels is None:
        pixels = PIXELS if len(days) == 1 else SMALL_PIXELS
    if not LEAST_PIXELS <= pixels <= MOST_PIXELS:
        raise InputError(f"pixels must be {LEAST_PIXELS} to {MOST_PIXELS}, not {pixels}")
    if not 0.1 <= fps <= 50:
        raise InputError(f"fps must be 0.1 to 50, not {fps}")
    if fps != FPS and not is_movie:
        log.warning("fps: no effect: it is for a movie, which ends in .mp4 or .gif")
    if shade_ecm and field != "cell_type":
        log.warning("shade_ecm: no effect: the ECM is shaded only beneath the cell types")
    if not is_movie and len(days) > MOST_PANELS:
        raise InputError(f"a picture holds at most {MOST_PANELS} days, not {len(days)}; a movie holds any number")
    if muller and (is_movie or field not in ("cell_type", CLONE)):
        raise InputError("a Muller plot goes beside a still picture of the clones; leave out the movie or the field")
    clones, field = (history(run), CLONE) if muller else (None, field)
    look = PictureOptions(
        field=field, palette=palette, shade_ecm=shade_ecm, overlay=overlay, frame=frame, cut=cut, fibres=fibres
    )
    path = run.folder / f"{'clones-' if muller else ''}day-{'-'.join(map(str, days))}.png" if out is None else Path(out)
    if is_movie:
        write_movie(map(pixels_of, frames(run, look, days, pixels)), path, fps)
    else:
        figure = picture(run, look, days, pixels)
        save_figure(beside_muller(pixels_of(figure), clones) if clones else figure, path)
    return path


def _panels(scene: Scene, days: Sequence[int], pixels: int) -> Iterator[Array]:
    with rasteriser(scene, pixels) as rasterise, task("Drawing days", len(days)) as done:
        for count, day in enumerate(days, 1):
            snapshot = scene.run.snapshot(day)
            yield scene.with_fibres(rasterise(scene.layers(snapshot)), snapshot)
            done(count)


def _figure(run: Run, scene: Scene, days: Sequence[int], images: Sequence[Array]) -> Figure:
    titles = [f"{run.name}, day {day}" if len(days) == 1 else f"day {day}" for day in days]
    figure = compose(scene, images, titles, overlay.legend_handles() if scene.look.overlay else ())
    for axes, day in zip(figure.axes, days if scene.look.overlay else (), strict=False):
        if analysis := overlay.shape_of(run, run.snapshot(day)):
            level = scene.centre[2] if run.lattice.dimensions == 3 else None
            overlay.draw_overlay(axes, *analysis, level=level, spacing=run.lattice.spacing)
    return figure


def picture(run: Run, look: PictureOptions, days: Sequence[int], pixels: int = PIXELS) -> Figure:
    scene = Scene(run, look, days)
    return _figure(run, scene, days, list(_panels(scene, days, pixels)))


def frames(run: Run, look: PictureOptions, days: Sequence[int], pixels: int) -> Iterator[Figure]:
    """A figure a day, all with one camera and one set of scales."""
    scene = Scene(run, look, days)
    for image, day in zip(_panels(scene, days, pixels), days, strict=True):
        yield _figure(run, scene, [day], [image])


def pixels_of(figure: Figure) -> Array:
    keep_as_written(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def save_figure(figure: Figure, path: Path) -> None:
    """It is encoded in memory: Pillow does not notice if the disk takes only a part of a JPEG's or TIFF's end."""
    keep_as_written(figure)
    figure.savefig(encoded := io.BytesIO(), format=path.suffix[1:].lower(), dpi=figure.dpi)
    write_bytes(path, encoded.getvalue())


def default_look(run: Run) -> PictureOptions:
    if run.lattice.dimensions == 3 and opengl.why_it_cannot_draw():
        log.warning("a cut-away needs OpenGL, so the picture is a slice")
        return PictureOptions(cut="slice")
    return PictureOptions()


def getting_ready(dimensions: int) -> Iterator[None]:
    """Import and compile what a first picture needs, a part at a time."""
    yield
    one_cell = Lattice(np.zeros((1, dimensions)), [True], np.outer([-1, 1], np.ones(dimensions)), 1.0)
    cell_polygons(index_sites(one_cell.positions, one_cell.inside, one_cell.box, one_cell.spacing), np.arange(1))
    yield
    if not opengl.why_it_cannot_draw():
        yield
        importlib.import_module("pyvista.plotting")


def final_picture(run: Run, path: Path) -> None:
    save_figure(picture(run, default_look(run), run.days[-1:], PIXELS), path)
