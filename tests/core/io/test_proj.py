import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import rasterio

from support import read_table, run


@pytest.mark.newest_only
@pytest.mark.parametrize("variable", ["PROJ_DATA", "PROJ_LIB"])
def test_a_wheel_keeps_the_crs_beside_another_proj_database(tmp_path, scene, variable):
    bundled = Path(rasterio.__file__).with_name("proj_data")
    if not bundled.is_dir():
        pytest.skip("this rasterio is not from a wheel")
    with closing(sqlite3.connect(shutil.copy(bundled / "proj.db", tmp_path))) as older, older:
        older.execute("UPDATE metadata SET value = 0 WHERE key = 'DATABASE.LAYOUT.VERSION.MINOR'")
    environment = {**os.environ, variable: str(tmp_path)}
    done = run("unmix", scene, "-k", 3, "-o", tmp_path / "out", "--no-report", env=environment)
    assert done.returncode == 0 and "PROJ" not in done.stderr
    with rasterio.open(tmp_path / "out/abundance.tif") as raster:
        assert raster.crs.to_wkt().endswith('AUTHORITY["EPSG","32633"]]')
    assert '"crs": "EPSG:32633"' in (tmp_path / "out/run.json").read_text()
    assert all(row["area_m2"] for row in read_table(tmp_path / "out/areas.csv"))
