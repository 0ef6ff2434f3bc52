"""The spectral libraries of ENVI (.sli and ASCII plots) and of the EnMAP-Box."""

from __future__ import annotations

import json
import re
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...limits import MAX_LIBRARY_BYTES, MAX_SIDECAR_BYTES
from ...notices import InputError, Warn
from .. import envi, vectors
from ..bands import bands_from_header, to_nanometres
from ..tables import split_records
from ..text import read_bytes, read_text
from .library import LibraryFile, Spectrum, measured, sampled
from .tables import numeric_part


def is_envi_library(file: LibraryFile) -> bool:
    """Recognise an ENVI library by its extension, or with none by a header beside it."""
    if not file.suffix:
        return envi.find_header(file.path) is not None
    return file.suffix in (".hdr", ".sli", ".esl", ".lib", ".speclib")


def read_envi_library(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each line of the data file."""
    path = envi.find_data(file.path) if file.suffix == ".hdr" else file.path
    data, header_path = read_bytes(path, MAX_LIBRARY_BYTES), envi.find_header(path)
    if header_path is None:
        raise InputError(
            f"{path} has no header. Put {path.stem}.hdr beside it.", code="file-missing"
        )
    header, source = envi.read_header(header_path), str(path)
    count, samples, code = (
        envi.whole_number(header, key, source) for key in ("lines", "samples", "data type")
    )
    if (
        code not in envi.DATA_TYPES
        or envi.whole_number(header, "bands", source, 1) != 1
        or not samples
    ):
        raise InputError(
            f"{path} is not an ENVI spectral library. Pass the library's .sli file.",
            code="file-unreadable",
        )
    order = ">" if envi.whole_number(header, "byte order", source, 0) else "<"
    dtype = np.dtype(order + envi.DATA_TYPES[code])
    start = envi.whole_number(header, "header offset", source, 0)
    if len(data) < start + max(count, 1) * samples * dtype.itemsize:
        raise InputError(
            f"{path} is shorter than its header says. Copy or download it again.",
            code="file-unreadable",
        )
    with np.errstate(invalid="ignore"):
        stored = (
            np.frombuffer(data, dtype, count * samples, start).reshape(-1, samples).astype(float)
        )
    bands = bands_from_header(header, samples, source)
    unknown = bands.flagged | np.isin(stored, bands.nodata)
    values = np.where(unknown, np.nan, measured(stored) * bands.scale + bands.offset)
    names = envi.items(header, "spectra names") or [path.stem] * count
    if len(names) != count:
        raise InputError(
            f"The header of {path} has {len(names)} names for {count} spectra, perhaps because "
            "a name contains a comma. Correct the list 'spectra names'."
        )
    # Most headers give one name, to the library's single layer, and not one to each sample.
    band_names = tuple(envi.items(header, "band names"))
    band_names = band_names if len(band_names) == samples > 1 else ()
    described = zip(names, values, _sidecar_attributes(path, names, file.warn))
    return [
        Spectrum(n, row, bands.wavelengths, bands.widths, None, attributes, band_names)
        for n, row, attributes in described
    ]


def _sidecar_attributes(path: Path, names: list[str], warn: Warn) -> list[dict[str, str]]:
    """Return each spectrum's row of the table beside the library, as the EnMAP-Box keeps it."""
    choices = (path.with_suffix(".csv"), path.with_suffix(".CSV"), Path(f"{path}.csv"))
    table = next(filter(Path.is_file, choices), None)
    if table is None or path.name == "endmembers.sli":  # a result's table holds the spectra again
        return [{}] * len(names)
    try:
        records = split_records(read_text(table, MAX_SIDECAR_BYTES, warn), str(table))
    except InputError as error:
        warn("attributes-ignored", f"{table.name} was ignored. {error}")
        return [{}] * len(names)
    for field in records[0] if records else ():
        listed = [envi.safe_name(record[field]) for record in records]
        if listed == names:
            return records
        # Sorted in a spreadsheet, or with rows missing. A repeated name takes its rows in turn.
        if 2 * len(set(listed) & set(names)) > len(set(names)):
            rows = {name: iter([r for r, n in zip(records, listed) if n == name]) for name in names}
            return [next(rows[name], {}) for name in names]
    if len(records) != len(names):
        warn(
            "attributes-ignored",
            f"{table.name} neither names the spectra of {path.name} nor has a row for each.",
        )
        return [{}] * len(names)
    return records


def is_envi_plot(file: LibraryFile) -> bool:
    """Recognise an ENVI plot file by its first line."""
    return file.text.lstrip().startswith("ENVI ASCII Plot")


def read_envi_plot(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each column."""
    text, path = file.text, file.path
    labels = re.findall(r"^Column \d+:(.*?)(?:~~\d+)?[ \t]*$", text, re.MULTILINE)[1:]
    spectra = numeric_part(text, path)
    if len(labels) != len(spectra):
        raise InputError(
            f"{path} names {len(labels)} spectra, but has {len(spectra)} columns of values. "
            "Export it again.",
            code="file-unreadable",
        )
    return [replace(spectrum, name=label) for spectrum, label in zip(spectra, labels)]


def is_enmapbox(file: LibraryFile) -> bool:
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
                "Export the spectra that you need to a new file.",
                code="too-large",
            )
        with suppress(sqlite3.OperationalError):
            return _table_rows(path, "mode=ro")
        # Reading the log takes an index file, which cannot be made in a read-only folder.
        with tempfile.TemporaryDirectory() as folder:
            for part in (path, log):
                shutil.copyfile(part, Path(folder, part.name))
            return _table_rows(Path(folder, path.name), "mode=ro")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path.", code="file-unreadable"
        ) from None
    except (sqlite3.Error, UnicodeError) as error:
        raise InputError(
            f"{path} is not a valid GeoPackage ({error}). Export it again.", code="file-unreadable"
        ) from None


def _profile(value: Any) -> dict[str, Any] | None:
    if isinstance(value, (str, bytes)) and value.lstrip()[:1] in ("{", b"{"):
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    return value if isinstance(value, dict) and "y" in value else None


def _profile_spectrum(
    name: str, profile: dict[str, Any], described: dict[str, str], path: Path
) -> Spectrum:
    try:
        values = np.array(profile["y"], float)
        x, good, fwhm = (
            np.array(profile.get(key) or values * np.nan, float) for key in ("x", "bbl", "fwhm")
        )
        if values.ndim == 1 and values.size and values.shape == x.shape == good.shape == fwhm.shape:
            centres, widths = to_nanometres(str(profile.get("xUnit") or ""), x, fwhm)
            spectrum = sampled(name, centres, np.where(good == 0, np.nan, values))
            return replace(spectrum, widths=widths, attributes=described)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"The profile of {name!r} in {path} is damaged. Export the library again.",
        code="file-unreadable",
    )


def read_enmapbox(file: LibraryFile) -> list[Spectrum]:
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
        spectra += [
            _profile_spectrum(name, profile, described, file.path) for profile in profiles.values()
        ]
        lacking += not profiles
    if not spectra:
        raise InputError(
            f"{file.path} holds no spectral profiles. If it marks places on the scene, pass it to "
            "cover as --samples. If an old EnMAP-Box wrote it, save it again as JSON.",
            parameter="samples",
        )
    if lacking:
        file.warn(
            "features-without-profile",
            f"{lacking} features of {file.path.name} have no profile, and were left out.",
        )
    return spectra
