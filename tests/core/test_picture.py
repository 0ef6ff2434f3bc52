import numpy as np
import pytest

import rrlbs
from rrlbs.core.monitor import Monitor
from rrlbs.core.picture import composites
from rrlbs.core.spectra.appearance import colour_stretch, levels
from support import read_raster, write_raster

WAVELENGTHS = (470, 550, 640, 840, 1600, 2200)
FOREST, CONCRETE, SHADOW = (0.02, 0.05, 0.02, 0.4, 0.15, 0.06), (0.25,) * 6, (0,) * 6
RAYLEIGH = 0.08 * (470 / np.array(WAVELENGTHS)) ** 4


def test_a_hazy_scene_shows_the_colours_of_its_ground(tmp_path):
    ground = np.repeat(np.transpose([FOREST, CONCRETE, SHADOW]), 10, axis=1)
    noise = np.random.default_rng(0).normal(0, 1e-5, (6, 30, 30))
    cube = ((ground + RAYLEIGH[:, None])[:, None] + noise).astype("float32")
    tags = [{"wavelength": nm} for nm in WAVELENGTHS]
    scene = write_raster(tmp_path / "hazy.tif", cube, band_tags=tags)
    (shown,) = composites([scene], "true colour", Monitor())
    assert shown.black == pytest.approx(RAYLEIGH[2::-1], abs=1e-4)
    assert shown.white == pytest.approx(RAYLEIGH[2::-1] + 0.25, abs=1e-4)
    rrlbs.unmix(scene, 3, output=tmp_path / "result", method="vca", report=False)
    truth = 1 + 254 * (ground[2::-1] / 0.25) ** 0.7
    np.testing.assert_allclose(read_raster(tmp_path / "result/picture.tif")[:, 7], truth, atol=2)


@pytest.mark.parametrize("colour", [(0.03, 0.06, 0.02), (0.4, 0.3, 0.2)], ids=["forest", "sand"])
def test_clear_ground_without_shadows_keeps_its_colour(colour):
    black, white = colour_stretch(np.outer(colour, np.linspace(1, 1.5, 100)))
    assert np.ptp(black) == np.ptp(white) == 0


def test_a_blank_scene_is_black():
    pixels = np.full((3, 5), 7.0)
    black, white = colour_stretch(pixels)
    assert (levels(pixels, black[:, None], white[:, None]) == 1).all()
