"""The Spectra tab, and how the panel finds a library that has moved."""

import json
from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine

import qgis_support
import rrlbs
from desktop import play
from support import wavelengths, write_raster, write_spectra

pytestmark = pytest.mark.qgis


def test_look_keep_save_and_map(tmp_path, small):
    qgis_support.application()
    work, cube, random = tmp_path / "work", small.cube.copy(), np.random.default_rng(0)
    work.mkdir()
    cube[15:18] = random.integers(0, 9000, cube[15:18].shape)
    tags = [{"wavelength": nm} for nm in wavelengths(40)]
    write_raster(work / "a.tif", cube, scale=1e-4, band_tags=tags)
    beside = Affine(30, 0, 400_000 + 30 * cube.shape[2], 0, -30, 5_800_000)
    write_raster(work / "b.tif", cube, scale=1e-4, band_tags=tags, transform=beside)
    write_raster(work / "other.tif", small.cube[::6], scale=1e-4, band_tags=tags[::6])
    purest = [divmod(int(shares.argmax()), cube.shape[2]) for shares in small.abundance]
    (work / "purest.json").write_text(json.dumps(purest))
    minerals = small.endmembers @ random.dirichlet([1, 1, 1], 500).T
    names = [f"mineral {number}" for number in range(500)]
    write_spectra(work / "minerals.csv", minerals, names, wavelengths(40))
    scenarios = Path(__file__).with_name("spectra_scenarios.py")
    play(scenarios, "look_keep_save_and_map", tmp_path, size=(1366, 768))


@pytest.mark.parametrize("library", ["l.csv", "data/field/l.csv", "data/spectra", "../l.csv"])
def test_correct_finds_a_library_that_moved_with_the_project(tmp_path, scene, small, library):
    qgis_support.application()
    from rrlbs.core.result.reader import read_result
    from rrlbs.rrlbs_plugin.panel.runs import correction_inputs

    old, new = tmp_path / "old/project", tmp_path / "new/project"
    is_folder = not library.endswith(".csv")
    file = old / library / "l.csv" if is_folder else old / library
    old.mkdir(parents=True)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_spectra(file, small.endmembers, ["roof", "tree", "water"], wavelengths(40))
    rrlbs.abundance(scene, old / library, output=old / "maps/first", report=False)
    old.parent.rename(new.parent)
    result = read_result(new / "maps/first", print)
    result.record["job"] = "cover"  # which records its library in the same way, but takes longer
    (new / "maps/l.csv").touch()  # one of the same name, in another place
    if library == "../l.csv":  # nothing tells the two apart
        with pytest.raises(rrlbs.RRLbSError, match="may now be"):
            correction_inputs(result, [], new, [])
        (new / "maps/l.csv").unlink()
    given = correction_inputs(result, [], new, [])
    assert Path(given["LIBRARY_FOLDER" if is_folder else "LIBRARY"]) == (new / library).resolve()
