"""A script that reports what a new Python process can import: `probe.py ANSWER.json PACKAGE...`."""

from __future__ import annotations

import json
import sys
from importlib import import_module
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _try_rasterio(rasterio: Any) -> None:
    shape = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.MemoryFile() as file:
        file.open(driver="GTiff", transform=rasterio.Affine.scale(2, -2), **shape).close()
        with file.open() as raster:
            raster.read()
            tuple(raster.transform)


def _try_xarray(xarray: Any) -> None:
    xarray.DataArray([1.0], coords={"band": [1]}, dims="band").sel(band=1)


#: With outdated dependencies, these packages import without error and then fail on first use.
_TRIALS = {"rasterio": _try_rasterio, "xarray": _try_xarray}


def main(answer: str, *names: str) -> None:
    """Write the answer to a file, since a package may print when it is imported."""
    versions, errors = {}, {}
    for name in names:
        try:
            module = import_module(name)
            if name in _TRIALS:
                _TRIALS[name](module)
            versions[name] = module.__version__
        except Exception as error:
            errors[name] = str(error)
    found = {
        "python": sys.version_info[:2],
        "pip": find_spec("pip") is not None,
        "versions": versions,
        "errors": errors,
        "installed": [(d.metadata["Name"], d.metadata["Version"]) for d in distributions()],
    }
    Path(answer).write_text(json.dumps(found), encoding="utf-8")


if __name__ == "__main__":
    sys.path[:] = [entry for entry in sys.path if Path(entry) != Path(__file__).resolve().parent]
    main(*sys.argv[1:])
