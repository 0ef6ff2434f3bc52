"""ENVI's binary spectral library."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...files import envi
from ...files.bands import from_header
from ...files.cells import split_records
from ...files.text import Warn, read_bytes, read_text
from ...limits import MAX_LIBRARY_BYTES, MAX_SIDECAR_BYTES
from ...notices import InputError
from ..file import LibraryFile
from ..spectrum import Spectrum, measured


def recognises(file: LibraryFile) -> bool:
    """Recognise an ENVI library by its extension, or with none by a header beside it."""
    if not file.suffix:
        return envi.find_header(file.path) is not None
    return file.suffix in (".hdr", ".sli", ".esl", ".lib", ".speclib")


def read(file: LibraryFile) -> list[Spectrum]:
    """Return a spectrum for each line of the data file."""
    path = envi.find_data(file.path) if file.suffix == ".hdr" else file.path
    data, header_path = read_bytes(path, MAX_LIBRARY_BYTES), envi.find_header(path)
    if header_path is None:
        raise InputError(f"{path} has no header. Put {path.stem}.hdr beside it.")
    header, source = envi.read_header(header_path), str(path)
    count, samples, code = (
        envi.whole_number(header, key, source) for key in ("lines", "samples", "data type")
    )
    if (
        code not in envi.DATA_TYPES
        or envi.whole_number(header, "bands", source, 1) != 1
        or not samples
    ):
        raise InputError(f"{path} is not an ENVI spectral library. Pass the library's .sli file.")
    order = ">" if envi.whole_number(header, "byte order", source, 0) else "<"
    dtype = np.dtype(order + envi.DATA_TYPES[code])
    start = envi.whole_number(header, "header offset", source, 0)
    if len(data) < start + max(count, 1) * samples * dtype.itemsize:
        raise InputError(f"{path} is shorter than its header says. Copy or download it again.")
    with np.errstate(invalid="ignore"):
        stored = (
            np.frombuffer(data, dtype, count * samples, start).reshape(-1, samples).astype(float)
        )
    bands = from_header(header, samples, source)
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
    described = zip(names, values, _attributes(path, names, file.warn))
    return [
        Spectrum(n, row, bands.wavelengths, bands.widths, None, attributes, band_names)
        for n, row, attributes in described
    ]


def _attributes(path: Path, names: list[str], warn: Warn) -> list[dict[str, str]]:
    """Return each spectrum's row of the table beside the library, as the EnMAP-Box keeps it."""
    choices = (path.with_suffix(".csv"), path.with_suffix(".CSV"), Path(f"{path}.csv"))
    table = next(filter(Path.is_file, choices), None)
    if table is None or path.name == "endmembers.sli":  # a result's table holds the spectra again
        return [{}] * len(names)
    try:
        records = split_records(read_text(table, MAX_SIDECAR_BYTES, warn), str(table))
    except InputError as error:
        warn(f"{table.name} was ignored. {error}")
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
        warn(f"{table.name} neither names the spectra of {path.name} nor has a row for each.")
        return [{}] * len(names)
    return records
