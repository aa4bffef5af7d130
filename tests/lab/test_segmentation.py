import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from check_segmentation import OUTCOMES, nuisances_for, outcome
from micrographs import KINDS, micrograph
from stromata import Image, InputError
from stromata.lab.measuring.analysing import Segmentation, analyse
from stromata.lab.measuring.doubts import doubts_about

DEFAULTS = Segmentation(threshold=None, polarity="auto", core_width_um=None, cell_size_um=15.8, reach_um=None)
Y, X = np.indices((160, 200))
PIXEL = 0.004


def disc(radius, x=100, y=80):
    return np.hypot(X - x, Y - y) < radius


def ring_of(count, reach, radius=2):
    angles = np.arange(count) * 2 * np.pi / count
    return np.any([disc(radius, 100 + reach * np.cos(angle), 80 + reach * np.sin(angle)) for angle in angles], axis=0)


def photo(values, noise=3):
    return ndimage.gaussian_filter(values * 1.0, 0.6) + np.random.default_rng(0).normal(0, noise, values.shape)


def measured(values):
    analysis = analyse(Image(values[::-1].T, np.diag([PIXEL, PIXEL, 1])), DEFAULTS)
    doubts = " | ".join(doubts_about(analysis, values.size * PIXEL**2, 0.0158))
    return analysis.core_radius_mm / PIXEL, analysis.columns["invasion_ratio"], doubts


BAR = (np.abs(Y - 148) < 2) & (np.abs(X - 165) < 20)
LABEL = np.any([disc(2, x, 140) for x in (155, 161, 170)], axis=0)
NUCLEI = np.any([ring_of(int(reach * 1.3), reach, 1.6) for reach in (13.5, 18.5, 23.5, 28.5)], axis=0)
GRAIN = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 60, X.shape), 0.8)
# Each has a radius of 30 pixels.
QUIET = {
    "nuclei around a dark centre": photo(10 + 180 * NUCLEI),
    "a mask of nuclei": NUCLEI * 255,
    "a frame": (disc(30) | (np.abs(X - 99.5) > 97) | (np.abs(Y - 79.5) > 77)) * 255,
    "a line along an edge": photo(200 - 90 * disc(30) - 200 * (X == 2)),
    "a scale bar": (disc(30) | BAR) * 255,
    "a short bar with ticks": (disc(30) | (np.abs(X - 165) < 12) & (np.abs(Y - 145) < 3 + 3 * (abs(X - 165) > 9)))
    * 255,
    "a bar on a slope": np.where(BAR, 255, photo(20 + X / 3 + 60 * disc(30), noise=1)),
    "a bar with a blurred label": np.maximum(255 * BAR, photo(10 + 80 * disc(30) + 170 * LABEL)),
    "a ball that glows throughout": photo(10 + 200 * np.sqrt((1 - ((X - 100) ** 2 + (Y - 80) ** 2) / 900).clip(0))),
    "a white bar on a dim image": np.where(BAR, 65535, photo(100 + 30 * disc(30))),
    "a well": photo(15 + 190 * disc(76) - 130 * disc(30)),
    "a well without noise": 15 + 190 * disc(76) - 130 * disc(30),
    "a wall on one side": photo(200 - 170 * (X + Y / 3 < 60) - 90 * disc(30)),
    "vignetting": photo((210 - 100 * disc(30)) * np.exp(-((X - 90) ** 2 + (Y - 80) ** 2) / 10_000)),
    "a slope steeper than the contrast": photo(20 + X / 2 + 40 * disc(30)),
    "a pale rim around a dark centre": photo(200 - 70 * disc(30) - 80 * disc(15)),
    "a halo": photo(128 + GRAIN * disc(30) + 80 * (disc(33) & ~disc(30))),
    "texture alone": photo(128 + GRAIN * disc(30)),
    "few photons": np.random.default_rng(0).poisson(0.3 + 5 * disc(30)),
}


@pytest.mark.parametrize("name", QUIET)
def test_a_spheroid_is_found_with_no_options_and_no_doubt(name):
    assert measured(QUIET[name]) == (pytest.approx(30, rel=0.05), 0, "")


@pytest.mark.parametrize(
    "values",
    [
        photo(10 + 220 * disc(30) + 25 * ring_of(12, 60), noise=1.5),
        photo(200 - 150 * disc(30) - 40 * ring_of(12, 60)),
        disc(30) + 100 * ndimage.label(ring_of(12, 60))[0],
        photo(10 + 220 * disc(30) + 25 * ring_of(12, 60), noise=1.5)[10:150, 30:170],
    ],
    ids=["dim", "pale", "labelled", "closely framed"],
)
def test_cells_count_whatever_their_brightness(values):
    assert measured(values) == (pytest.approx(30, rel=0.02), pytest.approx(3, rel=0.1), "")


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (disc(79.4) * 255, "fills the image"),
        ((disc(12) | np.any([ring_of(9, reach, 5) for reach in (45, 70)], axis=0)) * 255, "% of the pattern"),
        ((disc(30) | disc(3, 180, 20)) * 255, "one object makes"),
        ((disc(20) | ring_of(8, 34) | disc(3, 190, 10) | disc(3, 10, 150)) * 255, "only 2 objects make"),
        (photo(10 + 200 * disc(30) + 40 * disc(3, 170, 30)), "left out as debris"),
        (photo(200 - 120 * (disc(30, 60) | disc(22, 150))), "second spheroid"),
        (photo(200 - 120 * (disc(30, 72) | disc(28, 126))), "two bodies"),
        (photo(10 + 200 * np.exp(-((X - 100) ** 2 + (Y - 80) ** 2) / 1200)), "no clear edge"),
        (photo(10 + 50 * disc(45) + 170 * disc(30)), "faint rim"),
        (photo(15 + 190 * disc(76) - 130 * disc(24, 154)), "touches a wall"),
        (photo(15 + 190 * disc(76) - 130 * disc(42)), "taken for a well"),
        (np.pad(photo(15 + 190 * disc(70) - 160 * disc(34)), 2, constant_values=255), "disc with a dark middle"),
        (photo(10 + 180 * (ring_of(12, 9, 1.6) | ring_of(18, 14, 1.6))), "few nuclei"),
        ((disc(20) | ((X % 25 < 3) & (Y % 25 < 3) & (X > 9) & (Y > 9))) * 255, "do not thin out"),
        (photo(250 - 100 * disc(70) - 100 * disc(25)), "wide disc with a small middle"),
        (disc(4) * 255, "check the pixel size"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_doubt_is_reported(values, doubt):
    assert doubt in measured(values)[2]


def test_noise_and_uneven_light_are_no_spheroid():
    with pytest.raises(InputError, match="nothing stands out"):
        measured(photo(50 + X / 4))


def test_a_noisy_stack_with_a_hollow_centre():
    z, y, x = np.indices((20, 60, 60))
    distance = np.sqrt((x - 30) ** 2 + (y - 30) ** 2 + (2.5 * (z - 10)) ** 2)
    image = Image(photo(150 + x - 100 * ((distance < 18) & (distance > 8))).T, np.diag([0.004, 0.004, 0.01, 1]))
    assert analyse(image, DEFAULTS).core_radius_mm == pytest.approx(0.072, rel=0.03)


@settings(max_examples=8)
@given(st.floats(0.01, 300), st.floats(0, 1000), st.integers(0, 3))
def test_gain_offset_and_turning_change_nothing(gain, offset, turns):
    values = np.rot90(offset + gain * QUIET["vignetting"], turns)
    assert measured(values) == (pytest.approx(30, rel=0.02), 0, "")


def test_most_random_micrographs_are_measured_right():
    """docs/tools/check_segmentation.py does this at length."""
    found = [outcome(micrograph(kind, nuisances_for(kind, seed), seed)) for kind in KINDS for seed in (1, 3)]
    assert sum(each in OUTCOMES[:2] for each in found) >= 10
