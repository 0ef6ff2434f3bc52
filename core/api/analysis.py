"""The functions that count, identify, draw plots and score. A test keeps their options in step."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Union

import xarray as xr

from ..evaluation import evaluate as evaluate_job
from ..evaluation.evaluate import Evaluation
from ..io.libraries.matching import Match
from ..io.vectors import Features
from ..jobs import compare as compare_job
from ..jobs import count as count_job
from ..jobs import demo as demo_job
from ..jobs import identify as identify_job
from ..jobs import plots as plots_job
from ..options import EXPERIMENT_OPTIONS, METHODS, Options
from ..spectra.dimensionality import Count
from .calling import ProgressCallback, monitor_for, public
from .dataset import result_of
from .inputs import (
    BandList,
    GeoData,
    MaskLike,
    PathLike,
    SceneLike,
    Scenes,
    SpectraLike,
    Wavelengths,
    layer_of,
    library_of,
    path_of,
    scenes_and_options,
)


@public
def count(
    source: Scenes,
    *,
    bad_bands: BandList | None = None,
    nodata: float | None = None,
    mask: MaskLike | None = None,
    wavelengths: Wavelengths | None = None,
    sensor: str | None = None,
    keep_flagged: bool = False,
    quality: PathLike | None = None,
    quality_values: str | None = None,
    quality_bits: str | None = None,
    sensor_grid: bool = False,
    band_axis: str | None = None,
    seed: int = 0,
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> Count:
    """Recommend how many materials to map.

    Parameters
    ----------
    source : path, DataArray, Dataset, ndarray, or a list of them
        The scene, as for `unmix`.

    Returns
    -------
    Count
        The number as `recommended`, with the `reason` and the evidence.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> cube = rng.dirichlet([0.2] * 3, (40, 50)) @ rng.random((3, 30))
    >>> rrlbs.count(cube + rng.normal(0, 0.01, cube.shape)).recommended
    3
    """
    scenes, options = scenes_and_options(count_job.JOB, locals())
    return count_job.count(scenes, None, None, False, options, monitor_for())


@public
def identify(
    endmembers: SpectraLike,
    library: SpectraLike | None = None,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    max_angle: float = 0.1,
    matches: int = 5,
) -> Union[dict[str, list[Match]], dict[str, str]]:  # noqa: UP007
    """Say what each endmember is: its broad kind, or the nearest spectra of a library.

    Parameters
    ----------
    endmembers : path, result or array
        A result as it was returned, its `endmembers`, its folder, or a table of spectra.
    library : path, result or array, optional
        The spectra to compare with.
    output : path, optional
        A CSV file to write the table to as well.

    Returns
    -------
    dict
        By each endmember's name: its kind, or with a library its matches, nearest first.

    Examples
    --------
    >>> import rrlbs
    >>> scores = rrlbs.demo("demo", overwrite=True)  # writes a scene to try this on
    >>> result = rrlbs.unmix("demo/scene.tif", endmembers=5)
    >>> rrlbs.identify(result)["endmember 5"]
    'water'
    >>> rrlbs.identify(result, "demo/truth")["endmember 1"][0].name
    'roof'
    """
    options, table = Options(max_angle=max_angle, matches=matches), Path(output) if output else None
    spectra, known = (
        library_of(endmembers, clean=True),
        None if library is None else library_of(library),
    )
    found = identify_job.identify(spectra, known, table, overwrite, options, monitor_for())
    return found.kinds if library is None else found.rankings


@public
def plots(
    result: PathLike | xr.Dataset | Sequence[xr.Dataset],
    count: int = plots_job.COUNT.default,
    *,
    output: PathLike | None = None,
    extend: PathLike | GeoData | None = None,
    overwrite: bool = False,
    seed: int = 0,
) -> Features:
    """Draw a probability sample of a result's pixels, whose true cover is then filled in.

    Parameters
    ----------
    result : path, Dataset, or a list of Datasets
        A result as it was returned, or its folder.
    count : int
        How many plots to draw.
    output : path, optional
        A GeoPackage or GeoJSON file to write them to as well.
    extend : path or GeoDataFrame, optional
        Earlier plots. They come first, with their entries, and all weights are adjusted.

    Returns
    -------
    Features
        The footprints as `geometries` in the `crs`, and as `attributes` each one's `plot` number,
        its `weight` and an empty field for each class. GeoPandas takes them by
        `GeoDataFrame.from_features(drawn, drawn.crs)`.

    Examples
    --------
    >>> import rrlbs
    >>> scores = rrlbs.demo("demo", overwrite=True)  # writes a result to try this on
    >>> drawn = rrlbs.plots("demo", 20)
    >>> len(drawn.geometries), drawn.attributes[0]["plot"], drawn.attributes[0]["water"]
    (20, 1, None)
    """
    earlier = None if extend is None else layer_of(extend, "extend")
    path = None if output is None else path_of(output, "output")
    return plots_job.plots(result_of(result), count, path, earlier, seed, overwrite, monitor_for())


@public
def evaluate(
    result: PathLike | xr.Dataset | Sequence[xr.Dataset],
    reference: PathLike | GeoData,
    *,
    classes: str | None = None,
    output: PathLike | None = None,
    report: bool = True,
    overwrite: bool = False,
) -> Evaluation:
    """Check a result against the ground and correct its areas, or score it on known endmembers.

    Parameters
    ----------
    result : path, Dataset, or a list of Datasets
        A result as it was returned, or its folder. To be scored on endmembers, it is a folder.
    reference : path, GeoDataFrame or DataFrame
        Plots, a raster of fractions, a finer class raster or class polygons, in any CRS. Or a
        folder with `endmembers.csv`, and perhaps `abundance.tif`.
    classes : str, optional
        The field that holds the class of each polygon or point. For a raster that does not name
        its classes: its codes, as '1=tree,2=grass', or its bands, as 'tree,grass'.
    output : path, optional
        A folder for the tables and the report.

    Returns
    -------
    Evaluation
        For the ground: each class's `accuracy`, the corrected `areas`, and `plots_needed`. For
        endmembers: `mean_sad` and `mean_rmse`, and the same for each.

    Examples
    --------
    >>> import rrlbs
    >>> scores = rrlbs.demo("demo", overwrite=True)  # writes a scene to try this on
    >>> rrlbs.evaluate("demo", "demo/truth").mean_sad < 0.01
    True
    >>> rrlbs.evaluate("demo", "demo/truth/abundance.tif").misplaced < 0.05
    True
    """
    known = layer_of(reference, "reference")
    files = {} if output is None else evaluate_job.files_in(Path(output), known, report)
    return evaluate_job.evaluate(
        result_of(result), known, files, overwrite, monitor_for(), classes=classes
    )


@public
def compare(
    source: SceneLike,
    reference: PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    methods: str | Sequence[str] = ",".join(METHODS),
    runs: int = 8,
    search: bool = False,
    search_runs: int = 2,
    both_starts: bool = False,
    ablation: bool = False,
    bad_bands: BandList | None = None,
    nodata: float | None = None,
    mask: MaskLike | None = None,
    wavelengths: Wavelengths | None = None,
    sensor: str | None = None,
    keep_flagged: bool = False,
    quality: PathLike | None = None,
    quality_values: str | None = None,
    quality_bits: str | None = None,
    sensor_grid: bool = False,
    band_axis: str | None = None,
    seed: int = 0,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
    workers: int | None = None,
) -> list[dict[str, Any]]:
    """Run methods over repeated seeds against a reference.

    Parameters
    ----------
    source : path, DataArray, Dataset or ndarray
        The scene, as for `unmix`.
    reference : path
        A folder with `endmembers.csv`, and perhaps `abundance.tif`.
    output : path
        The folder for the table, the page and the single runs.

    Returns
    -------
    list of dict
        The rows of `comparison.csv`.

    Examples
    --------
    >>> import rrlbs
    >>> scores = rrlbs.demo("demo", overwrite=True)  # writes a scene to try this on
    >>> rows = rrlbs.compare("demo/scene.tif", "demo/truth", "methods", methods="vca", runs=1)
    >>> rows[-1]["method"], rows[-1]["endmember"]
    ('vca', 'mean')
    """
    given = locals()
    scenes, options = scenes_and_options(compare_job.JOB, given)
    experiment = {name: given[name] for name in EXPERIMENT_OPTIONS}
    paths, monitor = (path_of(reference, "reference"), Path(output)), monitor_for(progress)
    return compare_job.compare(scenes[0], *paths, overwrite, options, monitor, **experiment)


@public
def demo(output: PathLike, *, seed: int = 0, overwrite: bool = False) -> Evaluation:
    """Generate a scene with known truth, unmix it, and score the result.

    Parameters
    ----------
    output : path
        The folder for `scene.tif`, its `truth` and the result.

    Returns
    -------
    Evaluation
        As from `evaluate`.

    Examples
    --------
    >>> import rrlbs
    >>> rrlbs.demo("demo", overwrite=True).mean_rmse < 0.02
    True
    """
    return demo_job.demo(Path(output), seed, overwrite, monitor_for())
