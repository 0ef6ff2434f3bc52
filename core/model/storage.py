"""A model as JSON text, which holds only numbers and names. `docs/results.md` has the format."""

from __future__ import annotations

import hashlib
import json
import re
from typing import Any

import numpy as np

from ..arrays import decode, encode, number, texts
from ..cover.regression import CoverEstimator
from ..limits import MAX_BANDS, MAX_KNOWN_ENDMEMBERS
from ..notices import InputError, Severity, notices_from_json, notices_to_json
from ..unmixing.abundance import LinearEstimator
from ..unmixing.intervals import Margins
from ..version import MODEL_FORMAT_VERSION, VERSION
from .materials import Materials
from .model import Baseline, Model

_FORMS: dict[str, Any] = {form.FORM: form for form in (LinearEstimator, CoverEstimator)}
_BAND_COLUMNS = ("wavelengths", "widths", "weights", "residuals")
_HALF_MAX = float(np.finfo(np.float16).max)


def _materials_to_dict(materials: Materials) -> dict[str, Any]:
    return {
        "names": materials.names,
        "kinds": materials.kinds,
        "colours": materials.colours,
        "endmembers": encode(materials.endmembers),
        "reasons": materials.reasons.tolist(),
        **{name: encode(getattr(materials, name).astype(float)) for name in _BAND_COLUMNS},
        "guidance_name": materials.guidance_name,
    }


def _materials_from_dict(entry: dict[str, Any]) -> Materials:
    names, reasons = texts(entry["names"]), texts(entry["reasons"])
    colours = texts(entry["colours"], len(names))
    if len(names) > MAX_KNOWN_ENDMEMBERS or len(reasons) > MAX_BANDS:
        raise ValueError("it has too many materials or bands")
    if not all(re.fullmatch("#[0-9A-Fa-f]{6}", colour) for colour in colours):
        raise ValueError("a colour is malformed")
    return Materials(
        names=names,
        kinds=texts(entry["kinds"], len(names)),
        colours=colours,
        endmembers=decode(entry["endmembers"], (len(reasons), len(names)), gaps=True),
        reasons=np.array(reasons, object),
        guidance_name=str(entry["guidance_name"]),
        **{name: decode(entry[name], (len(reasons),), gaps=True) for name in _BAND_COLUMNS},
    )


def _to_dict(model: Model) -> dict[str, Any]:
    baseline = model.baseline
    return {
        "form": model.estimator.FORM,
        "materials": _materials_to_dict(model.materials),
        "estimator": model.estimator.to_dict(),
        "noise_weights": encode(model.noise_weights),
        "level": model.level,
        "sigma": model.sigma,
        "baseline": {
            # Half precision is enough to compare scenes.
            "pixels": encode(baseline.pixels.clip(-_HALF_MAX, _HALF_MAX).astype(np.float16)),
            "mean_residual": baseline.mean_residual,
            "residual_limit": baseline.residual_limit,
            "unexplained_share": baseline.unexplained_share,
        },
        "margins": encode(model.margins.terms) if model.margins else None,
        "merges": [members.argmax(axis=0).tolist() for members in model.merges],
        **notices_to_json(model.warnings),
        "notes": list(model.notes),
        "calibrated": model.calibrated,
        "plot_places": None if model.plot_places is None else encode(model.plot_places),
    }


def _merges_from_lists(lists: list[list[int]], count: int, final: int) -> tuple[Any, ...]:
    """Return the masks of merges that take `count` materials to `final` ones."""
    merges = []
    for into in lists:
        if len(into) != count or set(into) != set(range(len(set(into)))):
            raise ValueError("a merge does not fit the materials")
        count = len(set(into))
        merges.append(np.arange(count)[:, None] == into)
    if count != final:
        raise ValueError("the materials are not those that are estimated")
    return tuple(merges)


def _from_dict(entry: dict[str, Any]) -> Model:
    materials, baseline = _materials_from_dict(entry["materials"]), entry["baseline"]
    bands = int(materials.used.sum())
    estimator = _FORMS[entry["form"]].from_dict(entry["estimator"], bands)
    count, noise_weights = estimator.count, decode(entry["noise_weights"], (bands,))
    if count > MAX_KNOWN_ENDMEMBERS or noise_weights.min() <= 0:
        raise ValueError("its estimator is out of range")
    return Model(
        materials=materials,
        estimator=estimator,
        noise_weights=noise_weights,
        level=number(entry["level"], positive=True),
        sigma=number(entry["sigma"], positive=True),
        baseline=Baseline(
            pixels=decode(baseline["pixels"], (bands, None)).astype(np.float32),
            mean_residual=number(baseline["mean_residual"]),
            residual_limit=number(baseline["residual_limit"], positive=True),
            unexplained_share=number(baseline["unexplained_share"]),
        ),
        margins=entry["margins"] and Margins(decode(entry["margins"], (count, count + 1))),
        merges=_merges_from_lists(entry["merges"], count, len(materials.names)),
        warnings=tuple(notices_from_json(entry, Severity.MAJOR)),
        notes=tuple(texts(entry["notes"])),
        calibrated=bool(entry["calibrated"]),
        plot_places=entry["plot_places"] and decode(entry["plot_places"], (None, 2)),
    )


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def model_to_text(model: Model) -> str:
    """Return the text of `model.json`. The diagnostics are not part of it."""
    content = _to_dict(model)
    header = {"format": MODEL_FORMAT_VERSION, "version": VERSION, "sha256": _checksum(content)}
    return json.dumps(header | {"model": content}) + "\n"


def model_from_text(text: str, source: str) -> Model:
    """Undo `model_to_text`. `source` is what to call the text in an error."""
    try:
        document = json.loads(text)
        if document["format"] > MODEL_FORMAT_VERSION:
            raise InputError(
                f"{source} has format {document['format']:.0f}, and this release of RRLbS "
                f"({VERSION}) reads up to format {MODEL_FORMAT_VERSION}. Upgrade RRLbS."
            )
        if document["sha256"] != _checksum(document["model"]):
            raise ValueError("its checksum does not match")
        return _from_dict(document["model"])
    except json.JSONDecodeError:
        cause = "it is cut short, or is not JSON"
    except (KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError):
        cause = "a part is missing or malformed"
    except ValueError as error:
        cause = str(error)
    raise InputError(
        f"{source} is damaged, or is not a model: {cause}. Restore it from a copy, or run the "
        "job that made it again."
    )
