"""Turn a scene's polygons into pixels: with PyVista, or for a flat scene without OpenGL, with Matplotlib."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from PIL import Image

from stromata.kernel.arrays import Array
from stromata.kernel.errors import StromataError
from stromata.kernel.space.shapes import Polygons
from stromata.progress import log
from stromata.render import opengl
from stromata.render.colours import ECM, OUTSIDE
from stromata.render.scene import VIEW_DIRECTION, Drawing, Scene

# Below this many pixels a cell, outlines would hide the colours.
LEAST_OUTLINED_PIXELS = 5
OUTLINE_SHADE, PALE_OUTLINE_SHADE = 0.7, 0.93
SUPERSAMPLING = 2

Rasteriser = Callable[[Drawing], Array]


@contextmanager
def rasteriser(scene: Scene, pixels: int) -> Iterator[Rasteriser]:
    """Give a function from a drawing to a square RGB image of the scene's frame."""
    window_class = opengl.offscreen_window_class()
    if window_class:
        size = [pixels * SUPERSAMPLING] * 2
        plotter = opengl.new_plotter(window_class, off_screen=True, window_size=size)
        try:
            plotter.disable_anti_aliasing()
            yield lambda drawing: _with_pyvista(plotter, scene, drawing, pixels)
        finally:
            plotter.close()
    elif scene.flat:
        log.warning(f"{opengl.INSTALL_HINT}. Drawing with Matplotlib instead.")
        yield lambda drawing: _with_matplotlib(scene, drawing, pixels)
    else:
        raise StromataError(f"{opengl.INSTALL_HINT}. Without it, a 3D run can be drawn only as a slice.")


def to_mesh(polygons: Polygons) -> Any:
    import pyvista

    firsts = np.cumsum(polygons.sizes) - polygons.sizes
    faces = np.insert(polygons.corners, firsts, polygons.sizes)
    return pyvista.PolyData(polygons.points.astype(np.float32), faces=faces) if len(faces) else pyvista.PolyData()


def background_of(scene: Scene) -> str:
    return OUTSIDE if scene.flat else ECM


def aim_camera(plotter: Any, scene: Scene) -> None:
    centre = np.append(scene.centre, 0)[:3]
    direction, up = ([0, 0, 1.0], [0, 1, 0]) if scene.flat else (VIEW_DIRECTION, [0, 0, 1])
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + 4 * scene.half_width * np.array(direction), centre, up]
    plotter.camera.parallel_scale = scene.half_width
    plotter.reset_camera_clipping_range()


def show_drawing(plotter: Any, scene: Scene, drawing: Drawing, *, outlined: bool) -> None:
    """Replace the plotter's cells by this drawing's."""
    for name in ("cells", "outlines"):
        plotter.remove_actor(name, render=False)
    if not len(drawing.colours):
        return
    mesh, common = (
        to_mesh(drawing.polygons),
        {"rgb": True, "preference": "cell", "reset_camera": False, "render": False},
    )
    light = {"lighting": False} if scene.flat else {"ambient": 0.3, "diffuse": 0.75}
    plotter.add_mesh(mesh, name="cells", scalars=drawing.colours, **light, **common)
    if outlined and scene.flat:
        lines = mesh.translate([0, 0, scene.half_width / 100], inplace=False)
        shades = _outline_colours(drawing.colours)
        plotter.add_mesh(
            lines, name="outlines", scalars=shades, style="wireframe", lighting=False, line_width=1, **common
        )


def _outline_colours(colours: Array) -> Array:
    """Darker than the cell, and fainter the paler it is, so that bare ECM stays quiet."""
    paleness = colours.min(axis=1, keepdims=True) / 255
    return (colours * (OUTLINE_SHADE + (PALE_OUTLINE_SHADE - OUTLINE_SHADE) * paleness)).astype(np.uint8)


def is_outlined(scene: Scene, pixels: int) -> bool:
    return pixels * scene.run.lattice.spacing / (2 * scene.half_width) >= LEAST_OUTLINED_PIXELS


def _with_pyvista(plotter: Any, scene: Scene, drawing: Drawing, pixels: int) -> Array:
    plotter.set_background(background_of(scene))
    show_drawing(plotter, scene, drawing, outlined=is_outlined(scene, pixels))
    if not scene.flat and scene.look.frame == "region":
        import pyvista

        box = pyvista.Box(scene.run.lattice.box.T.ravel()).outline()
        plotter.add_mesh(box, name="box", color=OUTSIDE, line_width=2, reset_camera=False, render=False)
    aim_camera(plotter, scene)
    plotter.render()
    return np.asarray(Image.fromarray(plotter.screenshot(return_img=True)[..., :3]).reduce(SUPERSAMPLING))


def _with_matplotlib(scene: Scene, drawing: Drawing, pixels: int) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    polygons, colours = drawing.polygons, drawing.colours / 255
    figure = Figure((1, 1), dpi=pixels, facecolor=background_of(scene))
    axes = figure.add_axes((0, 0, 1, 1))
    rings = np.split(polygons.points[polygons.corners, :2], np.cumsum(polygons.sizes)[:-1])
    edges = _outline_colours(drawing.colours) / 255 if is_outlined(scene, pixels) else colours
    axes.add_collection(PolyCollection(rings, facecolors=colours, edgecolors=edges, linewidths=36 / pixels))
    x, y = scene.centre[:2]
    axes.set(xlim=(x - scene.half_width, x + scene.half_width), ylim=(y - scene.half_width, y + scene.half_width))
    axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]
