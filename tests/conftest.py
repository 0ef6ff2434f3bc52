import pytest
from hypothesis import HealthCheck, settings

import qgis_support
import support
from rrlbs.core.threads import one_blas_thread

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    for driven, release in qgis_support.DRIVEN.items():
        terminalreporter.write_line(f"QGIS {release} was driven as {driven}")


@pytest.fixture(autouse=True, scope="session")
def _as_in_a_job():
    """The model's tests call it directly, and should run as it does within a job."""
    with one_blas_thread():
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = support.ROOT.parent / "shared"
    support.require(folder.is_dir(), "../shared, with the real scenes, is missing")
    return folder


@pytest.fixture(scope="session")
def small():
    """A quick scene of three materials, as int16 reflectance times 10,000, and its truth."""
    mixed = support.mix(count=3, bands=40, side=36, seed=3)
    mixed.cube = (mixed.cube * 10_000).round().astype("int16")
    return mixed


@pytest.fixture
def scene(tmp_path, small):
    """That scene as a GeoTIFF, with its scale and wavelengths."""
    tags = [{"wavelength": nm} for nm in support.wavelengths(40)]
    return support.write_raster(tmp_path / "scene.tif", small.cube, scale=1e-4, band_tags=tags)


@pytest.fixture
def truth(tmp_path, small):
    """The reference folder of that scene."""
    return support.write_reference(tmp_path / "truth", small.endmembers, small.abundance)
