"""What the panel and the colour actions ask of the core."""

import json

import numpy as np
import pytest

import rrlbs
from rrlbs.core.legend import material_colours
from rrlbs.core.monitor import Monitor
from rrlbs.core.picture import composites
from rrlbs.core.result.inspection import inspect
from support import point, wavelengths, write_raster, write_spectra


def test_a_merged_pixel_is_fitted_by_the_spectra_from_before(tmp_path, scene, small):
    library = write_spectra(tmp_path / "l.csv", small.endmembers, ["a", "b", "c"])
    rrlbs.abundance(scene, library, output=tmp_path / "first", report=False)
    merged = tmp_path / "merged"
    named = rrlbs.merge(tmp_path / "first", ["built", "soil", "built"], output=merged, report=False)
    assert named.colour.values.tolist() == material_colours(["built", "soil"], ["unknown"] * 2)

    def purest(folder):
        row, column = np.unravel_index(small.abundance[0].argmax(), (36, 36))
        with inspect(folder, [], Monitor()) as inspection:
            return inspection.pixel(*point(row, column)["coordinates"], None)

    before, after = purest(tmp_path / "first"), purest(merged)
    assert not after.of_means
    np.testing.assert_allclose(after.parts[:, 0], before.parts[:, [0, 2]].sum(1), rtol=1e-3)
    (merged / "model.json").unlink()
    assert purest(merged).of_means


def test_the_most_severe_warnings_come_first(tmp_path, small):
    cube = small.cube.copy()
    cube[:, :2] = -9999
    rrlbs.unmix(
        write_raster(tmp_path / "s.tif", cube), 3, output=tmp_path / "out", max_iterations=2
    )
    stored = json.loads((tmp_path / "out/run.json").read_text())["notices"]
    assert stored == [
        {"code": "undeclared-fill", "severity": "info", "parameter": None},
        {"code": "not-converged", "severity": "major", "parameter": "max_iterations"},
    ]
    with inspect(tmp_path / "out", [], Monitor()) as opened:
        assert [notice.code for notice in opened.warnings] == ["not-converged", "undeclared-fill"]


def test_tiles_share_a_stretch_and_another_sensor_has_its_own(tmp_path, small):
    def write(name, cube, **more):
        tags = [{"wavelength": nm} for nm in wavelengths(40)[: len(cube)]]
        return write_raster(tmp_path / name, cube, band_tags=tags, **more)

    bright, floats = write("a.tif", small.cube), write("b.tif", small.cube * 1e-4)
    other = write("c.tif", small.cube[:30] // 4)
    first, third, second = composites([bright, other, floats], "true colour", Monitor())
    assert first.bands == second.bands and second.white == pytest.approx(
        np.multiply(first.white, 1e-4)
    )
    assert third == composites([other], "true colour", Monitor())[0]
    odd = write("d.tif", small.cube // 4)  # no power of ten converts it
    alone = [composites([scene], "true colour", Monitor())[0] for scene in (bright, odd)]
    assert composites([bright, odd], "true colour", Monitor()) == alone
