"""The Python peers, each a whole process: `peers.py read|nmf|nnls|decode SCENE [SPECTRA]`."""

from __future__ import annotations

import sys

import numpy as np
import rasterio
from rasterio.windows import Window


def read(scene: str) -> None:
    """The limit: read the file once, 64 rows or one tile at a time, with a small cache."""
    with rasterio.Env(GDAL_CACHEMAX=64 * 2**20), rasterio.open(scene) as raster:
        rows, columns = raster.block_shapes[0]
        rows = 64 if columns == raster.width else rows
        for top in range(0, raster.height, rows):
            for left in range(0, raster.width, columns):
                raster.read(window=Window(left, top, columns, rows))


def decode(scene: str) -> None:
    """The same for each cube of an HDF5 file."""
    import h5py

    def visit(name: str, item: h5py.Dataset) -> None:
        if getattr(item, "ndim", 0) == 3:
            rows = item.chunks[0] * -(-64 // item.chunks[0]) if item.chunks else 64
            for top in range(0, len(item), rows):
                item[top : top + rows]

    with h5py.File(scene) as file:
        file.visititems(visit)


def _pixels(scene: str) -> np.ndarray:
    with rasterio.open(scene) as raster:
        return raster.read().reshape(raster.count, -1).T.astype("float32")


def nmf(scene: str) -> None:
    """Factorise it with scikit-learn."""
    from sklearn.decomposition import NMF

    NMF(4, init="random", solver="mu", max_iter=600, tol=0, random_state=0).fit_transform(
        _pixels(scene)
    )


def nnls(scene: str, table: str) -> None:
    """Fit each pixel in turn with the spectra of an `endmembers.csv`."""
    from scipy.optimize import nnls as fit

    spectra = np.genfromtxt(table, delimiter=",", skip_header=1)[:, 2:]
    used = np.isfinite(spectra).all(axis=1)
    spectra = np.ascontiguousarray(spectra[used])
    for pixel in _pixels(scene)[:, used]:
        fit(spectra, pixel)


if __name__ == "__main__":
    {peer.__name__: peer for peer in (read, decode, nmf, nnls)}[sys.argv[1]](*sys.argv[2:])
