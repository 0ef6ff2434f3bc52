import pytest

import qgis_support
from rrlbs.core.io.open import open_scenes
from rrlbs.core.monitor import Monitor
from rrlbs.core.options import Options
from support import write_raster

pytestmark = pytest.mark.qgis


@pytest.fixture
def source_text():
    qgis_support.application()
    from rrlbs.rrlbs_plugin.panel.figure import source_text

    return source_text


@pytest.mark.parametrize(
    ("name", "sensor", "stated"),
    [
        ("landsat_2020.tif", None, "not stated"),
        ("scene.tif", "landsat-5", "bands of Landsat TM"),
        ("ENMAP01-____L2A-DT01-SPECTRAL_IMAGE.TIF", None, "EnMAP L2A"),
    ],
)
def test_only_a_known_sensor_is_named(tmp_path, small, source_text, name, sensor, stated):
    path = write_raster(tmp_path / name, small.cube[:6])
    with open_scenes([path], Options(sensor=sensor), Monitor()) as (scene,):
        assert source_text([{"product": scene.info.product}]).startswith(f"Sensor: {stated}. ")


@pytest.mark.parametrize(
    ("dates", "of_change", "text"),
    [
        ([None], False, "Date: not stated."),
        (["2020-05-01"] * 2, False, "Date: 2020-05-01."),
        (["2021", None, "2019"], False, "Dates: 2019 to 2021, where stated."),
        (["2020-05-01", None], True, "Dates: 2020-05-01 and not stated."),
    ],
)
def test_dates(source_text, dates, of_change, text):
    assert source_text([{"date": date} for date in dates], of_change).endswith(text)
