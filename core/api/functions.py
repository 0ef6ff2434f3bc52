"""The Python function of each job, in the order of the work.

Each converts its arguments, calls its job, and converts the result. The options are written out as
keywords so that editors can complete them. A test keeps them in step with the job's declaration.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Union

import xarray as xr

from ..evaluation import evaluate as evaluation
from ..evaluation.evaluate import Evaluation
from ..io.libraries.matching import Match
from ..io.vectors import Features
from ..jobs import abundance as abundance_job
from ..jobs import apply as apply_job
from ..jobs import change as change_job
from ..jobs import compare as compare_job
from ..jobs import count as count_job
from ..jobs import cover as cover_job
from ..jobs import demo as demo_job
from ..jobs import identify as identify_job
from ..jobs import merge as merge_job
from ..jobs import plots as plots_job
from ..jobs import unmix as unmix_job
from ..model.model import Model
from ..monitor import Monitor
from ..options import EXPERIMENT_OPTIONS, METHODS, Options
from ..result.result import Result
from ..spectra.dimensionality import Count
from .calling import ProgressCallback, maps_scenes, monitor_for, public
from .dataset import along_time, dates_of, model_of, result_of, to_datasets
from .inputs import (
    BandList,
    GeoData,
    MaskLike,
    PathLike,
    SceneLike,
    Scenes,
    SpectraLike,
    Wavelengths,
    destinations_in,
    is_path,
    layer_of,
    library_of,
    path_of,
    scenes_and_options,
    several,
)


def _one_or_several(source: Any, result: Result, monitor: Monitor) -> xr.Dataset | list[xr.Dataset]:
    """Return a list of Datasets if there are several or a list was given, and otherwise one."""
    datasets = to_datasets(result, monitor.warnings)
    return datasets if len(datasets) > 1 or isinstance(source, (list, tuple)) else datasets[0]


def _model_argument(given: Any) -> Path | Model:
    """Return the path that was given, or the model that a Dataset carries."""
    first: Any = next(iter(several(given)), None)
    return Path(first) if is_path(first) else model_of(first)


@maps_scenes
def unmix(
    source: Scenes,
    endmembers: int | str = "auto",
    *,
    library: SpectraLike | None = None,
    output: PathLike | None = None,
    report: bool = True,
    dominant: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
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
    method: str = "rrlbs",
    seed: int = 0,
    sparsity: float | None = None,
    sigma: float | None = None,
    max_iterations: int = 1000,
    tolerance: float = 1e-4,
    guidance_interval: int = 10,
    starts: int = 8,
    init: str | None = None,
    loss_power: float = 1.0,
    guidance_mode: str = "learned",
    trust_all_bands: bool = False,
    no_refine: bool = False,
    intervals: bool = False,
    max_angle: float = 0.1,
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Find the materials in a scene, and each pixel's fractions of them.

    Parameters
    ----------
    source : path, DataArray, Dataset, ndarray, or a list of them
        The scene: a raster, a sensor's product, or a cube with its bands first or last. The scenes
        of a list share their endmembers.
    endmembers : int or 'auto', default 'auto'
        How many materials to find.
    library : path, result or array, optional
        Spectra that give their names to the endmembers that match them.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset, or a list of them for a list of scenes
        On the scene's coordinates: `abundance` (endmember, y, x), `endmembers` (band, endmember),
        `guidance`, `initial_guidance`, `residual` and `band_weight`, with `lower` and `upper` if
        there are intervals. The maps of a Dask-backed scene are lazy. The Dataset carries its
        model, so it can be passed to `apply`, `merge`, `abundance` and `identify`.

    References
    ----------
    Zhu, Wang, Fan, Meng and Pan, "Effective Spectral Unmixing via Robust Representation and
    Learning-based Sparsity".

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> cube = rng.dirichlet([0.2] * 3, (20, 25)) @ rng.random((3, 30))
    >>> result = rrlbs.unmix(cube, endmembers=3)
    >>> result.abundance.shape, result.endmembers.shape
    ((3, 20, 25), (30, 3))
    """
    given, monitor = locals(), monitor_for(progress)
    scenes, options = scenes_and_options(unmix_job.JOB, given)
    known = None if library is None else library_of(library)
    result = unmix_job.unmix(scenes, endmembers, known, destinations_in(given), options, monitor)
    return _one_or_several(source, result, monitor)


@maps_scenes
def abundance(
    source: Scenes,
    library: SpectraLike,
    *,
    output: PathLike | None = None,
    report: bool = True,
    dominant: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    brightness: str = "variable",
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
    sigma: float | None = None,
    loss_power: float = 1.0,
    intervals: bool = False,
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Map a scene with known endmembers.

    Parameters
    ----------
    source : path, DataArray, Dataset, ndarray, or a list of them
        The scene, as for `unmix`.
    library : path, result or array
        The endmembers: a spectral library, a result or its `endmembers`, or an array whose longer
        axis is the bands. Spectra that have wavelengths are resampled to the scene's.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset, or a list of them for a list of scenes
        As from `unmix`.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> spectra, fractions = rng.random((3, 30)), rng.dirichlet([1] * 3, (20, 25))
    >>> result = rrlbs.abundance(fractions @ spectra, spectra)
    >>> np.allclose(result.abundance.transpose("y", "x", ...), fractions, atol=1e-3)
    True
    """
    given, monitor = locals(), monitor_for(progress)
    scenes, options = scenes_and_options(abundance_job.JOB, given)
    known, destinations = library_of(library), destinations_in(given)
    result = abundance_job.abundance(scenes, known, destinations, options, monitor)
    return _one_or_several(source, result, monitor)


@maps_scenes
def cover(
    source: Scenes,
    library: SpectraLike | None = None,
    *,
    samples: PathLike | GeoData | None = None,
    classes: str | None = None,
    plots: PathLike | GeoData | None = None,
    output: PathLike | None = None,
    report: bool = True,
    dominant: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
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
    sigma: float | None = None,
    guidance_mode: str = "learned",
    trust_all_bands: bool = False,
    no_endmembers: bool = False,
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Map the cover of classes, from a library's spectra, samples on the scene, or plots.

    With none of those, it maps green vegetation, dry vegetation, bare ground, built and water.

    Parameters
    ----------
    source : path, DataArray, Dataset, ndarray, or a list of them
        The scene, as for `unmix`.
    library : path or DataArray, optional
        Spectra that each have a class. In a DataArray, that is a coordinate.
    samples : path or GeoDataFrame, optional
        Points, lines or polygons on the scene, in any CRS, that each have a class.
    classes : str
        The attribute that holds the class. If the two sources differ, give both with a comma.
        With no library or samples: which of the standard classes to map, with commas.
    plots : path, GeoDataFrame or DataFrame, optional
        Places of known cover, with a field for each class. They correct the map and its areas.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset, or a list of them for a list of scenes
        As from `unmix`, with the classes along `endmember`, and each fraction's 80% interval in
        `lower` and `upper`. Plots add the corrected areas as `percent`, `percent_lower` and
        `percent_upper`, and the cross-validated `bias`, `mae`, `rmse` and `r2`.

    Examples
    --------
    >>> import rrlbs
    >>> scores = rrlbs.demo("demo", overwrite=True)  # writes a scene to try this on
    >>> result = rrlbs.cover("demo/scene.tif", "demo/truth", classes="name")
    >>> sorted(result.endmember.values.tolist())
    ['asphalt', 'roof', 'soil', 'vegetation', 'water']
    >>> bool((result.upper - result.lower).mean() < 0.2)
    True
    """
    given, monitor = locals(), monitor_for(progress)
    scenes, options = scenes_and_options(cover_job.JOB, given)
    known = None if library is None else library_of(library)
    marked = None if samples is None else layer_of(samples, "samples")
    surveyed = None if plots is None else layer_of(plots, "plots")
    result = cover_job.cover(
        scenes, known, marked, classes, surveyed, destinations_in(given), options, monitor
    )
    return _one_or_several(source, result, monitor)


@maps_scenes
def apply(
    source: Scenes,
    model: PathLike | xr.Dataset | Sequence[xr.Dataset],
    *,
    output: PathLike | None = None,
    report: bool = True,
    dominant: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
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
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Map a scene with the model of an earlier result. Nothing is fitted.

    Other bands or units are converted where that is sound, with a warning, and otherwise refused.

    Parameters
    ----------
    source : path, DataArray, Dataset, ndarray, or a list of them
        The scene, as for `unmix`.
    model : path or Dataset
        A result of `unmix`, `abundance`, `cover` or `merge`: as it was returned, or its folder.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset, or a list of them for a list of scenes
        As from `unmix`, with intervals if the earlier result has them.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> may, june = rng.dirichlet([0.2] * 3, (2, 20, 25)) @ rng.random((3, 30))
    >>> first = rrlbs.unmix(may, endmembers=3)
    >>> second = rrlbs.apply(june, first)
    >>> second.endmembers.equals(first.endmembers)
    True
    """
    given, monitor = locals(), monitor_for(progress)
    scenes, options = scenes_and_options(apply_job.JOB, given)
    result = apply_job.apply(
        scenes, _model_argument(model), destinations_in(given), options, monitor
    )
    return _one_or_several(source, result, monitor)


@public
def change(
    source: Scenes,
    model: PathLike | xr.Dataset | Sequence[xr.Dataset],
    *,
    output: PathLike | None = None,
    report: bool = True,
    dominant: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    no_adjustment: bool = False,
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
    workers: int | None = None,
    block_pixels: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Map several dates with the model of an earlier result, and find what changed.

    Each date is put on the first one's grid, and brought to its light and haze.

    Parameters
    ----------
    source : list of scenes, or a DataArray or Dataset with a time axis
        The dates. If not all state their date, the earliest comes first.
    model : path or Dataset
        A result of `unmix`, `abundance`, `cover` or `merge`: as it was returned, or its folder.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset
        As from `apply`, with the maps along `time`. `change` is each fraction's difference from
        the first date, and `changed` is 1 where that exceeds what unchanged ground shows. Both
        are NaN on the first date.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> may = rng.dirichlet([0.2] * 3, (20, 25)) @ rng.random((3, 30))
    >>> june = 0.8 * may + 0.05  # other light, and haze
    >>> june[:4] = june[0, 0]
    >>> result = rrlbs.change([may, june], rrlbs.unmix(may, endmembers=3))
    >>> float(result.changed[1, 4:].max()), float(result.changed[1, :4].mean()) > 0.6
    (0.0, True)
    """
    given, monitor = locals(), monitor_for(progress)
    scenes, options = scenes_and_options(change_job.JOB, given | {"source": dates_of(source)})
    result = change_job.change(
        scenes, _model_argument(model), destinations_in(given), options, monitor
    )
    return along_time(result, monitor.warnings)


@public
def merge(
    result: PathLike | xr.Dataset | Sequence[xr.Dataset],
    names: str | Sequence[str],
    output: PathLike | None = None,
    *,
    report: bool = True,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
) -> xr.Dataset | list[xr.Dataset]:
    """Give each material of a result a name, and add up those of one name.

    Parameters
    ----------
    result : path, Dataset, or a list of Datasets
        A result as it was returned, or its folder. It is left as it is.
    names : list of str, or one text with commas
        A name for each material, in their order.
    output : path, optional
        A folder to write the result to as well.

    Returns
    -------
    xarray.Dataset, or a list of them for a result of several scenes
        As from `unmix`, with a material for each distinct name.

    Examples
    --------
    >>> import numpy as np, rrlbs
    >>> rng = np.random.default_rng(0)
    >>> result = rrlbs.unmix(rng.dirichlet([0.2] * 3, (20, 25)) @ rng.random((3, 30)), 3)
    >>> rrlbs.merge(result, ["built", "tree", "built"]).endmember.values.tolist()
    ['built', 'tree']
    """
    given, monitor = locals(), monitor_for(progress)
    merged = merge_job.merge(result_of(result), names, destinations_in(given), monitor)
    return _one_or_several(result, merged, monitor)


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
    options = Options(max_angle=max_angle, matches=matches)
    table = Path(output) if output else None
    spectra = library_of(endmembers, clean=True)
    known = None if library is None else library_of(library)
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
    files = {} if output is None else evaluation.files_in(Path(output), known, report)
    return evaluation.evaluate(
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
