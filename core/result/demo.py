"""The files of the demo: its scene, and the true spectra and fractions."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.windows import Window

from .. import demo_scene
from ..io import gdal
from ..io.grid import Grid
from ..notices import OutputError
from .staging import Staging, staged
from .tables import write_endmembers
from .writer import STALE_SIDECARS, RasterWriter, check_same

#: Stored as EnMAP stores reflectance.
SCALE, NODATA = 1e-4, -32768
#: 30 m pixels in UTM zone 33N. The place is arbitrary.
_PLACE = rasterio.Affine(30, 0, 500_000, 0, -30, 5_800_000)


def _write_scene(staging: Staging, scene: Path, cube: np.ndarray, grid: Grid) -> None:
    stored = np.nan_to_num(np.round(cube / SCALE), nan=NODATA).astype(np.int16)
    width = demo_scene.WAVELENGTHS[1] - demo_scene.WAVELENGTHS[0]
    part, sidecar = staging.reserve(scene), staging.reserve(Path(f"{scene}.aux.xml"))
    profile = grid.profile() | {"count": len(cube), "dtype": "int16", "nodata": NODATA}
    with rasterio.Env():
        with gdal.open_quietly(part, "w", driver="GTiff", interleave="band", **profile) as raster:
            raster.write(stored)
            raster.scales = [SCALE] * len(cube)
            for band, nm in enumerate(demo_scene.WAVELENGTHS, 1):
                raster.set_band_description(band, f"{nm:.1f} Nanometers")
                tags = {"wavelength": f"{nm:.3f}", "fwhm": f"{width:.3f}"}
                raster.update_tags(band, wavelength_units="Nanometers", **tags)
        with gdal.open_quietly(part) as raster:
            check_same(raster.read(), stored)
    if Path(f"{part}.aux.xml").exists():  # an older GDAL puts this much metadata there
        Path(f"{part}.aux.xml").replace(sidecar)


def write_demo(
    scene: Path, library: Path | None, abundance: Path | None, seed: int, overwrite: bool
) -> None:
    """Write the demo scene, and if asked its true spectra and fractions."""
    if scene.suffix.lower() not in (".tif", ".tiff"):
        raise OutputError(f"The demo scene is a GeoTIFF. End {scene.name} in .tif.")
    landscape = demo_scene.landscape(seed)
    grid = Grid(demo_scene.SIDE, demo_scene.SIDE, _PLACE, CRS.from_epsg(32633))
    with staged([], overwrite) as staging:
        _write_scene(staging, scene, landscape.cube, grid)
        for end in STALE_SIDECARS:
            staging.retire(Path(f"{scene}{end}"))
        if library:
            spectra = landscape.endmembers, demo_scene.WAVELENGTHS.round(3)
            write_endmembers(staging.reserve(library), demo_scene.NAMES, *spectra)
        if abundance:
            writer = RasterWriter(staging, abundance, grid)
            writer.create(demo_scene.NAMES, tags={"fractions": "area"})
            writer.write(
                Window(0, 0, grid.width, grid.height), landscape.abundance.astype(np.float32)
            )
            writer.finish()
