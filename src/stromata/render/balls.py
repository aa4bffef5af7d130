"""Draw a 3D scene's cells as shaded balls. It is many times as quick as their true faces, and needs no OpenGL."""

import numpy as np

from stromata.render.colours import ECM, rgb
from stromata.render.scene import Scene
from stromata.runs.reading import Snapshot
from stromata.support.arrays import Array
from stromata.support.compiling import compiled

# In spacings: large enough that a solid shows no holes.
RADIUS = 0.8
# Towards the lamp: rightwards, downwards, and towards the camera.
LAMP = (-0.35, -0.45, 0.82)
AMBIENT = 0.5
# The share of white where the lamp is mirrored. Without it, black cells would have no shape.
GLOSS = 0.25
# The furthest cells are darkened to this share, which shows the depth.
FAR_BRIGHTNESS = 0.7
# A veil is one layer here, and so needs more than the opacity that each of its faces has in a still picture.
VEIL_LAYERS = 2


def screen_axes(direction: Array) -> Array:
    """Return the unit vectors to a picture's right, to its bottom, and towards its camera, whose top is towards +z."""
    right = np.cross([0, 0, 1.0], direction)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(right, direction), direction])


def _balls(scene: Scene, sites: Array, direction: Array, pixels: int) -> tuple[Array, float]:
    """Return their centres and their radius, in pixels."""
    lattice, per_mm = scene.run.lattice, pixels / (2 * scene.half_width)
    points = (lattice.positions[sites] - scene.centre) @ (screen_axes(direction).T * per_mm)
    return points + np.array([pixels / 2, pixels / 2, 0]), max(RADIUS * lattice.spacing * per_mm, 1.0)


def ball_at(scene: Scene, snapshot: Snapshot, direction: Array, pixels: int, row: int, column: int) -> int | None:
    """Return the site of the cell that `draw_balls` shows at a pixel, through any veil."""
    sites = scene.solids(snapshot, scene.colouring.kinds(snapshot))[0][0]
    points, radius = _balls(scene, sites, direction, pixels)
    squared = radius**2 - (column + 0.5 - points[:, 0]) ** 2 - (row + 0.5 - points[:, 1]) ** 2
    hit = np.flatnonzero(squared > 0)
    return int(sites[hit[np.argmax(points[hit, 2] + np.sqrt(squared[hit]))]]) if len(hit) else None


def draw_balls(scene: Scene, snapshot: Snapshot, direction: Array, pixels: int) -> Array:
    """Return a square RGB image. `direction` is a unit vector towards the camera."""
    image, depths = np.tile(rgb(ECM), (pixels, pixels, 1)), np.full((pixels, pixels), -np.inf)
    kinds = scene.colouring.kinds(snapshot)
    for sites, opacity in scene.solids(snapshot, kinds):
        if len(sites):
            points, radius = _balls(scene, sites, direction, pixels)
            nearness = np.interp(points[:, 2], np.percentile(points[:, 2], [5, 85]), [FAR_BRIGHTNESS, 1])
            colours = scene.colouring(snapshot, kinds, sites) * nearness[:, None]
            _paint(image, depths, points, colours, radius, 1 - (1 - opacity) ** VEIL_LAYERS)
    return image


@compiled
def _paint(image: Array, depths: Array, points: Array, colours: Array, radius: float, opacity: float) -> None:
    """Lay the nearest ball at each pixel over the image, if it is nearer than what is there."""
    behind, size = image.copy(), len(image)
    for ball in range(len(points)):
        x, y, z = points[ball, 0], points[ball, 1], points[ball, 2]
        for row in range(max(int(y - radius), 0), min(int(y + radius) + 1, size)):
            for column in range(max(int(x - radius), 0), min(int(x + radius) + 1, size)):
                across, down = (column + 0.5 - x) / radius, (row + 0.5 - y) / radius
                if across**2 + down**2 >= 1:
                    continue
                forward = np.sqrt(1 - across**2 - down**2)
                if z + forward * radius > depths[row, column]:
                    depths[row, column] = z + forward * radius
                    lit = max(across * LAMP[0] + down * LAMP[1] + forward * LAMP[2], 0)
                    light, gloss = AMBIENT + (1 - AMBIENT) * lit, GLOSS * lit**8
                    for channel in range(3):
                        own = (1 - gloss) * light * colours[ball, channel] + gloss * 255
                        image[row, column, channel] = opacity * own + (1 - opacity) * behind[row, column, channel]
