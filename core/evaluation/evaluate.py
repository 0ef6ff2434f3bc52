"""Check a result: against plots or a finer map of the ground, or against known endmembers."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..io import vector_formats
from ..io.plots import listed
from ..io.reference_maps import ReferenceRaster
from ..io.text import write_table
from ..io.vector_formats import is_regions
from ..io.vectors import Features
from ..monitor import Monitor
from ..notices import InputError, OptionError, no_warning
from ..outputs import EVALUATION_FOLDER, SHARED_FILES
from ..result.areas import TOO_NARROW, corrected_areas, why_no_bounds, write_areas
from ..result.pixels import sample_map
from ..result.reader import one_date, read_model, read_result
from ..result.report.write import write_evaluation_report
from ..result.result import Area, Result
from ..result.staging import staged
from ..survey.design import GAP_PIXELS
from ..survey.estimation import PIXELS, SAMPLES, Accuracy, accuracy_of, misplaced_share
from . import endmembers
from .ground import Compared, Ground, compare, read_ground
from .scores import Evaluation

GROUND_FILES = {
    "table": endmembers.FILES["table"],
    "areas": SHARED_FILES["areas"],
    "report": SHARED_FILES["report"],
}
FILES = endmembers.FILES | GROUND_FILES
#: The margins, in percentage points, for which `describe` says how many plots they need.
_MARGINS = (5, 3, 2, 1)


def is_of_endmembers(reference: str | Path | Features) -> bool:
    """Say whether a reference is spectra: a folder or a library, and not a table of plots."""
    if isinstance(reference, Features):
        return False
    path = Path(reference)
    if (
        path.suffix.lower() in vector_formats.TABLE_SUFFIXES
        and path.is_file()
        and not is_regions(path)
    ):
        with suppress(InputError):
            vector_formats.places_of(vector_formats.read_records(path), path.name)
            return False
        with suppress(InputError, IndexError):
            titles = [title.casefold() for title in vector_formats.read_records(path)[0]]
            return (
                any(re.match("band|wave|wvl|nm", title) for title in titles[:2]) or len(titles) > 50
            )
        return False
    is_missing_folder = not path.suffix and not path.exists() and ":" not in path.name
    return path.is_dir() or is_missing_folder or path.suffix.lower() in (".sli", ".esl")


def default_folder(result: str | Path) -> Path:
    """Return where a check against the ground goes, so that the result's own tables stay."""
    return read_result(result, no_warning).folder / EVALUATION_FOLDER


def files_in(folder: Path, reference: str | Path | Features, report: bool) -> dict[str, Path]:
    """Return the paths in a folder of the outputs that this kind of reference gives."""
    names = endmembers.FILES if is_of_endmembers(reference) else GROUND_FILES
    return {key: folder / name for key, name in names.items() if report or key != "report"}


def _warn_of_unmatched(compared: Compared, monitor: Monitor) -> None:
    for names, owner, other in zip(
        compared.matching.unmatched(), ("result", "reference"), ("reference", "result")
    ):
        if names:
            monitor.warn(
                "classes-unmatched",
                f"These classes of the {owner} match none of the {other}'s, so the {other} counts "
                f"as having none of them: {listed(names)}. If they are only named differently, "
                "rename the result's with merge.",
            )


def _warn_of_training(result: Result, compared: Compared, monitor: Monitor) -> int:
    """Warn if some of the plots trained the map, and return how many did."""
    model = result.model
    if model is None and "model" in result.files:
        with suppress(InputError):
            model = read_model(result.files["model"], no_warning)
    if model is None or model.plot_places is None or not compared.titles:
        return 0
    from scipy.spatial import cKDTree  # slow to import

    transform = result.scenes[0].grid.transform
    half_pixel = abs(transform.determinant) ** 0.5 / 2 if transform else 0.5
    used = cKDTree(model.plot_places).query(compared.places)[0] < half_pixel
    if used.any():
        monitor.warn(
            "plots-trained-map",
            f"{used.sum():,} of these {len(used):,} plots trained the map, so the accuracy is too "
            f"good and the bounds too narrow: {listed(np.array(compared.titles)[used].tolist())}. "
            "Use the cross-validated figures in the result's own report, or draw new plots.",
        )
    return int(used.sum())


def _source_of(ground: Ground) -> tuple[str, Sequence[str]]:
    """Return a reference's name, and its files."""
    if isinstance(ground, ReferenceRaster):
        return ground.path, [ground.path]
    return ground.layer.name, ground.layer.files


def _is_the_samples(result: Result, ground: Ground) -> bool:
    """Say whether the reference is the file of samples that the map was learned from."""
    samples = result.record["options"].get("samples")
    name, files = _source_of(ground)
    return bool(samples and files and Path(samples).name == Path(name).name)


def _corrected_areas(mapped: list[Area], compared: Compared, monitor: Monitor) -> list[Area]:
    figures = np.array([area[1:4] for area in mapped])
    joined = [
        Area(name, *(figures[members] if members.any() else 0 * figures).sum(axis=0).tolist())
        for name, members in zip(compared.matching.names, compared.matching.of_map)
    ]
    areas = corrected_areas(joined, compared.comparison, monitor.warn)
    if reason := why_no_bounds(compared.comparison):
        meaning = f"These are the map's own areas, with no bounds, since {reason}."
        return [area._replace(meaning=meaning) for area in areas]
    return areas


def _score_against_ground(
    result: Result, ground: Ground, monitor: Monitor
) -> tuple[Evaluation, Compared]:
    with monitor.stage("reading", 0, 0.3) as progress:
        sample = sample_map(result, GAP_PIXELS, np.random.default_rng(0), progress)
    with monitor.stage("comparing", 0.3, 0.9) as progress:
        compared = compare(result, ground, sample.places, monitor.warn, progress)
    _warn_of_unmatched(compared, monitor)
    if _is_the_samples(result, ground):
        monitor.warn(
            "samples-trained-map",
            "These are the samples that the map learned from, so the accuracy is too good.",
        )
        compared = replace(compared, comparison=replace(compared.comparison, kind=SAMPLES))
    trained = _warn_of_training(result, compared, monitor)
    comparison, matching = compared.comparison, compared.matching
    accuracy = [row for row, both in zip(accuracy_of(comparison), matching.matched) if both]
    theirs = np.array(ground.names)
    scores = Evaluation(
        names=[" + ".join(theirs[members]) for members in matching.of_reference[matching.matched]],
        matched=[row.name for row in accuracy],
        sad=[],
        rmse=[row.rmse for row in accuracy],
        accuracy=accuracy,
        areas=_corrected_areas(sample.areas, compared, monitor),
        misplaced=misplaced_share(comparison),
        unmatched=[name for names in matching.unmatched() for name in names],
        count=len(comparison.weights),
        unit="pixels" if comparison.kind == PIXELS else "plots",
        trained=trained,
    )
    if scores.trained and scores.margin is not None:
        scores.areas = [area._replace(meaning=area.meaning + TOO_NARROW) for area in scores.areas]
    return scores, compared


def _evaluate_on_ground(
    result: Result, ground: Ground, outputs: dict[str, Path], overwrite: bool, monitor: Monitor
) -> Evaluation:
    name, files = _source_of(ground)
    inputs: list[Any] = [*files, *result.files.values()]
    with staged(inputs, overwrite) as staging:
        parts = {key: staging.reserve(outputs[key]) for key in GROUND_FILES if key in outputs}
        scores, compared = _score_against_ground(result, ground, monitor)
        with monitor.stage("writing", 0.9, 1):
            if "table" in parts:
                write_table(parts["table"], Accuracy._fields, scores.accuracy)
            if "areas" in parts:
                write_areas(parts["areas"], scores.areas)
            if "report" in parts:
                write_evaluation_report(
                    parts["report"],
                    result.stems[0],
                    name,
                    compared.comparison,
                    scores.accuracy,
                    scores.areas,
                    compared.matching.colours(result.materials.colours),
                    advice(scores),
                    monitor,
                )
        scores.files = {key: outputs[key] for key, part in parts.items() if part.exists()}
    return scores


def evaluate(
    result: str | Path | Result,
    reference: str | Path | Features,
    outputs: dict[str, Path],
    overwrite: bool,
    monitor: Monitor,
    abundance: str | None = None,
    classes: str | None = None,
) -> Evaluation:
    """Check a result, and write those of the `outputs` that the reference gives.

    `result` may also be a table of endmembers, with its maps in `abundance`.
    """
    if not isinstance(reference, Features) and is_of_endmembers(reference):
        if classes or isinstance(result, Result):
            raise OptionError(
                f"{os.fspath(reference)} is a reference of endmembers. It takes no classes "
                "(--classes), and a result that is in a folder.",
                parameter="classes",
            )
        return endmembers.score_endmembers(
            result, reference, outputs, overwrite, monitor, abundance
        )
    result = one_date(abundance or result, monitor.warn)
    ground = read_ground(reference, classes, result.materials.names, monitor.warn)
    return _evaluate_on_ground(result, ground, outputs, overwrite, monitor)


def advice(scores: Evaluation) -> str:
    """Say how many more plots the next narrower margins need."""
    needs = [(margin, scores.plots_needed(margin)) for margin in _MARGINS]
    texts = [f"±{margin} needs about {more:,} more" for margin, more in needs if more][:2]
    if not texts:
        return ""
    now = f"The widest margin is ±{scores.margin:.1f} points with {scores.count:,} plots"
    return f"{now}: {', and '.join(texts)}."


def describe(scores: Evaluation) -> list[str]:
    """Return a check against the ground as lines for a log."""
    size = f"{scores.count:,} {scores.unit}"
    lines = [f"On {size}, {scores.misplaced:.1%} of the area is in the wrong class."]
    for row in scores.accuracy:
        lines.append(f"{row.name}: bias {row.bias:+.3f}, MAE {row.mae:.3f}, RMSE {row.rmse:.3f}")
    for area in scores.areas:
        bounds = " ({:.1f} to {:.1f}%)".format(*area.bounds[4:]) if area.bounds else ""
        lines.append(f"{area.name}: {area.percent:.1f}% of the area{bounds}")
    return list(filter(None, [*lines, scores.areas[0].meaning, advice(scores)]))
