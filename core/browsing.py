"""Spectra to look at before any run: a scene's pixels, and libraries that are edited and saved."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rasterio.windows import Window

from .arrays import Array
from .fitting.library import UNIT_MISMATCH
from .io.decoder import NEVER_MEASURED, ZERO, holes, is_fill, many_zeros
from .io.geometry import in_crs_of, marked_pixels
from .io.libraries.library import Library, Spectrum, tidy_name, unique_names, zeros_as_gaps
from .io.libraries.read import read_library
from .io.libraries.table_layout import naming_rank
from .io.libraries.tables import parse_table
from .io.ogr import field_names
from .io.open import open_scenes
from .io.scene import Scene, Source
from .io.text import write_table
from .io.vectors import Features
from .monitor import Monitor
from .notices import InputError, OutputError, Warn, no_warning
from .options import Options
from .result.inspection import Place, pixel_centre
from .result.staging import staged
from .runtime import start_runner
from .sample import take_sample
from .unmixing.abundance import CALIBRATION_PIXELS

#: What `naming_rank` gives a title such as "class" or "material".
_CLASS_RANK = 2
#: Reflectance as a fraction stays below this, even on snow or in glint.
_MOST_FRACTION = 2.0

# A scene's pixels


class ScenePixel(NamedTuple):
    """One pixel of a scene, in physical units, with NaN where it has no value."""

    centre: Place
    spectrum: Spectrum
    #: True for each band that a run would leave out or count for little.
    bad_bands: Array

    def without_bad_bands(self) -> Spectrum:
        """Return the spectrum with gaps for the bad bands, as a library should hold it."""
        return replace(self.spectrum, values=np.where(self.bad_bands, np.nan, self.spectrum.values))


class OpenScenes:
    """Opens and samples each scene once, when it is first asked for. Use it from one thread."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._cleanup = monitor, ExitStack()
        self._opened: dict[tuple[Source, int], tuple[Scene, Array]] = {}

    def close(self) -> None:
        """Forget the scenes, and remove whatever was unpacked for them."""
        self._opened.clear()
        self._cleanup.close()

    def _open(self, source: Source) -> tuple[Scene, Array]:
        # A file that has been written again is another scene.
        key = source, os.stat(source.data).st_mtime_ns if os.path.exists(source.data) else 0
        if key not in self._opened:
            opened = open_scenes([source], Options(), self._monitor)
            scene = self._cleanup.enter_context(opened)[0]
            self._opened[key] = scene, self._bad_bands(scene)
        return self._opened[key]

    def _bad_bands(self, scene: Scene) -> Array:
        progress = self._monitor.early_progress("sampling")
        # A scene that no run accepts, such as one that is all cloud, can still be looked at.
        with suppress(InputError), start_runner(Options(), self._monitor) as runner:
            sample = take_sample([scene], runner, progress, CALIBRATION_PIXELS, by_transects=True)
            return sample.band_reasons != ""
        return scene.info.bands.flagged

    def pixel(self, source: Source, place: Place | tuple[Any, ...]) -> ScenePixel | None:
        """Return a scene's pixel at a place, or None if it has no data there."""
        (scene, bad_bands), (x, y, crs) = self._open(source), place
        info, bands = scene.info, scene.info.bands
        point = Features("the point", [{"type": "Point", "coordinates": [x, y]}], [{}], crs)
        for row, column in marked_pixels(in_crs_of(info.grid, point)[0], info.grid).tolist():
            values = _physical_values(scene, Window(column, row, 1, 1), ~bad_bands)
            if np.isfinite(values[~bad_bands]).any():
                name = f"{info.stem} row {row} column {column}"
                spectrum = Spectrum(name, values, bands.wavelengths, bands.widths)
                return ScenePixel(pixel_centre(info.grid, row, column), spectrum, bad_bands)
        return None


def _physical_values(scene: Scene, window: Window, good: Array) -> Array:
    """Return one pixel's values. Unlike a run, this keeps a flagged pixel, or one with holes."""
    block, info = scene.read(window), scene.info
    with np.errstate(over="ignore"):
        stored = np.array(block.values[:, 0, 0], np.float32)
    judged = stored[good]
    is_empty = (
        not ((block.inside | block.flagged).any() and judged.size)
        or ((judged == judged[0]).all() and is_fill(judged[:1], info.dtype)[0])
        or (ZERO in info.nodata and many_zeros(judged[:, None] == 0)[0])
    )
    missing = True if is_empty else holes(stored, info.nodata + NEVER_MEASURED)
    if missing is not None:
        stored[missing] = np.nan
    return stored.astype(float) * info.bands.scale + info.bands.offset


# Libraries


def open_library(path: Path, warn: Warn) -> Library:
    """Read a library to edit it: its attributes are plain text, and do not repeat the name."""
    library = read_library(path, warn)
    spectra = [
        replace(
            spectrum,
            attributes={
                field: tidy_name(text)
                for field, text in spectrum.attributes.items()
                if field.lower() not in ("name", "spectra names")
            },
        )
        for spectrum in library.spectra
    ]
    return replace(library, spectra=spectra)


def fields_of(spectra: Sequence[Spectrum]) -> list[str]:
    """Return the fields that could hold the class, the likeliest first."""
    rows = [spectrum.attributes for spectrum in spectra if spectrum.attributes]
    fields = field_names(rows)
    titled = [field for field in fields if naming_rank(field) == _CLASS_RANK]
    # Classes are words that several spectra share, as in the field `level_1`.
    texts = {field: {row.get(field, "") for row in rows} for field in fields}
    shared = [
        field
        for field in fields
        if 1 < len(texts[field]) <= len(rows) / 2
        and all(text[:1].isalpha() for text in texts[field])
    ]
    titled.sort(key=lambda field: field.lower() != "class")
    return list(dict.fromkeys([*titled, *shared, *["class"] * (not titled), *fields]))


def _level(spectra: Sequence[Spectrum]) -> float:
    values = np.concatenate([np.zeros(0), *(spectrum.values for spectrum in spectra)])
    values = np.abs(values[np.isfinite(values)])
    return float(np.quantile(values, 0.9)) if values.size else 0.0


def likely_divisor(spectra: Sequence[Spectrum], others: Sequence[Spectrum]) -> float:
    """Return the power of ten by which spectra seem to be in larger numbers than others, or 1."""
    level, other_level = _level(spectra), _level(others)
    # Two fractions are in the same units, however dark one of them is.
    if not other_level or level < max(UNIT_MISMATCH * other_level, _MOST_FRACTION):
        return 1.0
    return float(10 ** np.ceil(np.log10(level / max(other_level, 1))))


def with_unique_names(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    """Return the spectra under the names that a saved library would give them."""
    names = unique_names(tidy_name(spectrum.name) or "spectrum" for spectrum in spectra)
    return [s if s.name == name else replace(s, name=name) for s, name in zip(spectra, names)]


def _same(first: Array, second: Array) -> bool:
    # A table has ten digits.
    return first.shape == second.shape and np.allclose(first, second, 1e-9, 0, equal_nan=True)


def _same_bands(first: Spectrum, second: Spectrum) -> bool:
    return _same(first.wavelengths, second.wavelengths) and _same(first.widths, second.widths)


def _band_titles(spectrum: Spectrum) -> list[Any]:
    """Return the wavelengths, or else the bands' names or numbers."""
    if np.isfinite(spectrum.wavelengths).all():
        return list(spectrum.wavelengths)
    numbers = range(1, len(spectrum.values) + 1) if spectrum.bands is None else spectrum.bands
    return list(spectrum.band_names or numbers)


def _write_table(path: Path, spectra: Sequence[Spectrum]) -> bool:
    """Write a row for each spectrum, and say whether the table reads back as these spectra."""
    first, fields = spectra[0], field_names([spectrum.attributes for spectrum in spectra])
    if not all(_same_bands(first, spectrum) for spectrum in spectra):
        return False
    rows = [[s.name, *map(s.attributes.get, fields), *s.values.tolist()] for s in spectra]
    if np.isfinite(first.widths).any():
        rows.insert(0, ["fwhm", *[None] * len(fields), *first.widths])
    write_table(path, ["name", *fields, *_band_titles(first)], rows)
    # A table's layout is inferred, so a spectrum named "Total" or "wavelength" would be lost.
    try:
        read = parse_table(path.read_text("utf-8-sig"), path.name, "")
    except InputError:
        return False
    return len(read) == len(spectra) and all(
        tidy_name(back.name) == s.name
        and _same_bands(back, s)
        and _same(back.values, s.values)
        and all(tidy_name(back.attributes.get(f, "")) == text for f, text in s.attributes.items())
        for back, s in zip(read, spectra)
    )


def _listed(values: Array) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _write_profiles(path: Path, spectra: Sequence[Spectrum]) -> None:
    """Write the EnMAP-Box's GeoJSON, in which each spectrum has wavelengths of its own."""
    features = []
    for spectrum in spectra:
        profile: dict[str, Any] = {"y": _listed(spectrum.values)}
        if np.isfinite(spectrum.wavelengths).any():
            profile |= {"x": _listed(spectrum.wavelengths), "xUnit": "nm"}
            profile["fwhm"] = _listed(spectrum.widths)
        elif _band_titles(spectrum) != list(range(1, len(spectrum.values) + 1)):
            raise OutputError(
                f"{spectrum.name!r} has no wavelengths, and GeoJSON cannot hold the names or "
                "numbers of its bands. Save the spectra of that sensor by themselves, as .csv."
            )
        properties = {"name": spectrum.name, **spectrum.attributes, "profiles": profile}
        features.append({"type": "Feature", "geometry": None, "properties": properties})
    collection = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(collection, ensure_ascii=False), encoding="utf-8")


def usual_suffix(spectra: Sequence[Spectrum]) -> str:
    """Return the extension that suits: a table's, unless the spectra differ in their bands."""
    return ".csv" if all(_same_bands(spectra[0], other) for other in spectra) else ".geojson"


def save_library(
    path: Path,
    spectra: Sequence[Spectrum],
    originals: Sequence[Path],
    overwrite: bool = False,
    warn: Warn = no_warning,
) -> None:
    """Write a .csv or .geojson library, whole or not at all, and never over the `originals`."""
    if path.suffix.lower() not in (".csv", ".geojson"):
        raise OutputError(f"Cannot write {path.name}. End a library's name in .csv or .geojson.")
    if path.resolve() in map(Path.resolve, originals):
        raise OutputError(f"{path.name} belongs to the library that was opened. Choose a new name.")
    if path.exists() and not overwrite:
        raise OutputError(f"{path} exists already. Choose a new name.")
    with staged(originals, overwrite) as staging:
        part = staging.reserve(path)
        if path.suffix.lower() == ".geojson":
            _write_profiles(part, spectra)
        elif not _write_table(part, spectra):
            raise OutputError(
                "A table cannot hold these spectra: their bands differ, or names such as Total or "
                "12 would not be read back as names. Save them as .geojson."
            )
    zeros_as_gaps(list(spectra), warn)  # only to tell the user how they will be read
