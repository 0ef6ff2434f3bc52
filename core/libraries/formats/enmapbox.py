"""The EnMAP-Box's libraries: a GeoJSON or GeoPackage layer with a profile in a field."""

from __future__ import annotations

import json
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...files import vectors
from ...files.units import to_nanometres
from ...limits import MAX_LIBRARY_BYTES
from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum, sampled


def recognises(file: LibraryFile) -> bool:
    """Recognise a GeoJSON or GeoPackage file by its extension."""
    return file.suffix in (*vectors.GEOJSON, ".gpkg")


def _table_rows(path: Path, options: str) -> list[dict[str, Any]]:
    """Return the rows of a GeoPackage's tables. SQLite will do, since no geometry is needed."""
    rows: list[dict[str, Any]] = []
    with closing(sqlite3.connect(f"{path.as_uri()}?{options}", uri=True)) as database:
        database.row_factory = sqlite3.Row
        tables = (
            "SELECT name FROM gpkg_contents JOIN sqlite_master ON name = table_name "
            "WHERE type = 'table' AND data_type != 'tiles'"  # a view could run for ever
        )
        for (name,) in database.execute(tables).fetchall():
            quoted = name.replace('"', '""')
            rows += map(dict, database.execute(f'SELECT * FROM "{quoted}"'))  # nosec B608
    return rows


def _geopackage_rows(file: LibraryFile) -> list[dict[str, Any]]:
    """Return the rows as last saved. While QGIS has the file open, edits are in a log beside it."""
    path = file.path.resolve()
    log = Path(f"{path}-wal")
    try:
        if not log.is_file():  # SQLite would otherwise make one, which a read-only folder forbids
            return _table_rows(path, "mode=ro&immutable=1") if file.data else []
        if path.stat().st_size + log.stat().st_size > MAX_LIBRARY_BYTES:
            raise InputError(
                f"{path} and its log of edits exceed the limit of {MAX_LIBRARY_BYTES // 2**20} MB. "
                "Export the spectra that you need to a new file."
            )
        with suppress(sqlite3.OperationalError):
            return _table_rows(path, "mode=ro")
        # Reading the log takes an index file, which cannot be made in a read-only folder.
        with tempfile.TemporaryDirectory() as folder:
            for part in (path, log):
                shutil.copyfile(part, Path(folder, part.name))
            return _table_rows(Path(folder, path.name), "mode=ro")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(f"{path} is not a valid GeoPackage ({error}). Export it again.") from None


def _profile(value: Any) -> dict[str, Any] | None:
    if isinstance(value, (str, bytes)) and value.lstrip()[:1] in ("{", b"{"):
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    return value if isinstance(value, dict) and "y" in value else None


def _spectrum(
    name: str, profile: dict[str, Any], described: dict[str, str], path: Path
) -> Spectrum:
    try:
        values = np.array(profile["y"], float)
        x, good = (np.array(profile.get(key) or values * np.nan, float) for key in ("x", "bbl"))
        if values.ndim == 1 and values.size and values.shape == x.shape == good.shape:
            centres = to_nanometres(str(profile.get("xUnit") or ""), x)[0]
            spectrum = sampled(name, centres, np.where(good == 0, np.nan, values))
            return replace(spectrum, attributes=described)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The profile of {name!r} in {path} is damaged. Export the library again.")


def read(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each profile, with its feature's other fields as attributes."""
    if file.suffix == ".gpkg":
        rows = _geopackage_rows(file)
    else:
        rows = vectors.parse_geojson(file.text, str(file.path)).attributes
    spectra, lacking = [], 0
    for row in rows:
        profiles = {key: profile for key, value in row.items() if (profile := _profile(value))}
        plain = {key: value for key, value in row.items() if isinstance(value, (str, int, float))}
        described = {
            key: str(value) for key, value in plain.items() if key not in (*profiles, "fid")
        }
        names = [value for key, value in described.items() if key.lower() == "name"]
        name = [*names, *described.values(), file.path.stem][0]
        spectra += [_spectrum(name, profile, described, file.path) for profile in profiles.values()]
        lacking += not profiles
    if not spectra:
        raise InputError(
            f"{file.path} holds no spectral profiles. If it marks places on the scene, pass it to "
            "cover as --samples. If an old EnMAP-Box wrote it, save it again as JSON."
        )
    if lacking:
        file.warn(f"{lacking} features of {file.path.name} have no profile, and were left out.")
    return spectra
