"""Band names and `--sensor` give a stack its wavelengths, and leave out its other layers."""

import json
import random
from contextlib import suppress

import numpy as np
import pytest

import rrlbs
from products import CUBE
from rrlbs.core.io.multispectral import SENSORS, stored_scaling
from rrlbs.core.io.open import open_scenes
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import SENSOR_NAMES, Options
from support import described, read_table, write_envi, write_raster

#: In place of a wavelength: a band that is left out, and one that stays but has none.
OUT, UNKNOWN = -1, 0
STACKS = [
    ("B12 B8A B02 SCL TCI_R QA60 my_score", "sentinel-2", [2190, 865, 490, OUT, OUT, OUT, OUT]),
    ("B2_median B3_median B4_median B8_median NDVI", "sentinel-2", [490, 560, 665, 842, OUT]),
    ("B1 B8A B10 view_zenith_B1 quality_aot", "sentinel-2", [443, 865, OUT, OUT, OUT]),
    ("red rededge3 nir nir08 swir16 greenness", "sentinel-2", [665, 783, 842, 865, 1610, OUT]),
    ("RED REDEDGE3 BROADNIR NIR SWIR2", "sentinel-2", [665, 783, 842, 865, 2190]),
    (
        "nbart_red_edge_3 nbart_nir_2 nbart_swir_2 nbart_swir_3",
        "sentinel-2",
        [783, 865, 1610, 2190],
    ),
    ("SR_B4 SR_B5 SR_B6 ST_B10 ST_QA QA_PIXEL", "landsat-8", [655, 865, 1609, OUT, OUT, OUT]),
    ("B4 B5 B8 B9 B10 B11 QA_PIXEL SZA", "landsat-8", [655, 865, *[OUT] * 6]),
    ("SR_B3 SR_B4 ST_B6", "landsat-5", [660, 830, OUT]),
    ("B1 B2 B3 B4 B5 B7", "landsat-5", [485, 560, 660, 830, 1650, 2215]),
    ("B04 B05 B06 Fmask", "hls-l30", [655, 865, 1609, OUT]),
    ("sur_refl_b01 sur_refl_b02 sur_refl_b03 StateQA", "modis", [645, 858.5, 469, OUT]),
    ("coastal_blue green_i green rededge nir", "planetscope", [443, 531, 565, 705, 865]),
    ("blue green red nir08 swir22 lwir", None, [485, 560, 660, 860, 2200, OUT]),
    ("B1 B2 B3 B4 B5 B6 B7 EVI", None, [*[UNKNOWN] * 7, OUT]),
    (" ".join(f"b{n}" for n in range(1, 14)), None, [UNKNOWN] * 13),
    ("SR_B2 SR_B3 SR_B4 SR_B5", None, [UNKNOWN] * 4),
    ("blue green red nir1 nir2", None, [UNKNOWN] * 5),
    ("may_NDVI june_NDVI july_NDVI", None, [UNKNOWN] * 3),
]


def stack(path, names):
    return write_raster(path, CUBE[: len(names)], names=names)


def told(bands):
    return np.where(bands.flagged, OUT, np.nan_to_num(bands.wavelengths, nan=UNKNOWN)).tolist()


@pytest.mark.parametrize(("names", "sensor", "wanted"), STACKS)
def test_names_tell_the_bands(tmp_path, names, sensor, wanted):
    path = stack(tmp_path / "a.tif", names.split())
    bands = described(path).bands
    assert (bands.sensor, told(bands)) == (sensor, wanted)
    assert set(bands.scale) == {1} and not bands.offset.any()
    assert set(told(described(path, sensor="none").bands)) == {UNKNOWN}


@pytest.mark.parametrize(
    ("names", "sensor", "wanted"),
    [
        ([""] * 6, "landsat-5", [485, 560, 660, 830, 1650, 2215]),
        ([f"Band {n}" for n in range(1, 7)], "landsat-8", [482, 561, 655, 865, 1609, 2201]),
        ([f"B{n}" for n in range(1, 8)], "landsat-7", [485, 560, 660, 835, 1650, OUT, 2220]),
        (["SR_B5", "SR_B4", "NDVI"], "landsat-9", [865, 655, OUT]),
        (["nir", "red", "green", "blue"], "planetscope", [865, 665, 565, 490]),
    ],
)
def test_the_user_names_the_sensor(tmp_path, names, sensor, wanted):
    bands = described(stack(tmp_path / "a.tif", names), sensor=sensor).bands
    assert (bands.sensor, told(bands)) == (sensor, wanted)


def test_a_sensor_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(rrlbs.OptionError, match=r"5 unnamed bands.*--wavelengths"):
        described(stack(tmp_path / "a.tif", [""] * 5), sensor="modis")
    with pytest.raises(rrlbs.OptionError, match="has the bands B4, B8A, but Landsat OLI"):
        described(stack(tmp_path / "a.tif", ["B4", "B8A"]), sensor="landsat-8")


def test_the_option_lists_the_table():
    assert tuple(SENSORS) == SENSOR_NAMES
    assert (stored_scaling("hls-l30"), stored_scaling(None)) == ((1e-4, 0), None)


def test_names_from_a_header_a_vrt_and_the_file(tmp_path):
    names = [f"Layer (Band 1:LE07_L2SP_1_SR_B{n}.TIF)" for n in (4, 3)]
    envi = write_envi(tmp_path / "a.img", CUBE[:2] * 1e4, band_names=names)
    assert told(described(envi).bands) == [835, 660]
    assert told(described(stack(tmp_path / "LC08_clip.tif", ["B4", "B3"])).bands) == [655, 561]
    entries = ""
    for n, name in enumerate(("B8A", "B02", "SCL"), 1):
        source = write_raster(tmp_path / f"T33UUU_{name}_20m.tif", CUBE[n : n + 1])
        entries += (
            f'<VRTRasterBand dataType="Float64" band="{n}"><SimpleSource><SourceFilename>{source}'
            "</SourceFilename></SimpleSource></VRTRasterBand>"
        )
    vrt = tmp_path / "a.vrt"
    vrt.write_text(f'<VRTDataset rasterXSize="24" rasterYSize="18">{entries}</VRTDataset>')
    assert told(described(vrt).bands) == [865, 490, OUT]


def test_stated_wavelengths_come_first(tmp_path):
    tags = [{"wavelength": nm} for nm in (492.4, 864.7)]
    path = write_raster(tmp_path / "a.tif", CUBE[:2], names=["B2", "B8A"], band_tags=tags)
    with open_scenes(
        [path, stack(tmp_path / "b.tif", ["B02", "B8A"])], Options(), Monitor()
    ) as both:
        assert [told(scene.info.bands) for scene in both] == [[492.4, 864.7], [490, 865]]


def test_the_same_bands_in_another_order_are_refused(tmp_path):
    paths = stack(tmp_path / "a.tif", ["B2", "B3"]), stack(tmp_path / "b.tif", ["B3", "B2"])
    with pytest.raises(rrlbs.InputError, match="in another order"):
        rrlbs.unmix(list(paths), 2)


def test_the_result_says_what_was_recognised(tmp_path):
    path = stack(tmp_path / "a.tif", ["B2", "B4", "B8A", "B11", "WVP"])
    rrlbs.unmix(path, 3, output=tmp_path / "out")
    (entry,) = json.loads((tmp_path / "out/run.json").read_text())["inputs"]
    assert "the bands of Sentinel-2, by the band names, without WVP" in entry["read_as"]
    assert "not a spectral band" in str(read_table(tmp_path / "out/bands.csv")[-1])


def test_any_names_give_a_scene_or_a_refusal(tmp_path):
    rng, words = random.Random(0), " ".join(names for names, _, _ in STACKS).split()
    words += ["", "(Band 1:", "B0", "B٣", "µm", "_10m" * 500, "b" + "9" * 5000]
    for _ in range(100):
        names = ["".join(rng.sample(words, rng.choice((1, 1, 1, 2)))) for _ in range(6)]
        with suppress(rrlbs.OptionError):
            sensor = rng.choice([None, rng.choice(SENSOR_NAMES)])
            assert len(described(stack(tmp_path / "a.tif", names), sensor=sensor).bands) == 6
