"""Build a result's `report.html`: its opening sentences, maps, spectra and charts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...io.decoder import runs
from ...legend import CHANGED_COLOURS, GUIDANCE_RAMP, RESIDUAL_RAMP, legend_label
from ...model.materials import Materials
from ...model.model import Diagnostics
from ...monitor import Monitor
from ...radiometry import FALSE_ALARMS
from ...survey.estimation import accuracy_of
from ...unmixing.problem import Factorisation
from ..result import Result
from . import charts, pages, verdict
from .pages import render

#: The page details this many later dates, the last among them. The tables have all.
MOST_DETAILED = 6
#: With more materials than this, only the composite is shown.
MOST_MATERIAL_MAPS = 24
_REASONS = {
    "noisy": "Noisy: kept, but they count for little",
    "constant": "Constant: the same value in every pixel",
    "no data": "No data in any pixel",
    "many holes": "Too many pixels have no data",
    "flagged bad": "Flagged as bad in the file",
    "not a spectral band": "Named as a quality, thermal, index or other such layer",
    "alpha band": "Transparency, not a measurement",
    "excluded by the user": "Left out at your request",
    "not in the library": "The library has no value there",
}


def over_time(dates: Sequence[tuple[str, str, Sequence[Any]]], colours: Sequence[str]) -> str:
    """Draw each class's cover through the dates."""
    percents = np.array([[area.percent for area in areas] for *_, areas in dates])
    return charts.over_time([date for date, *_ in dates], percents, colours)


def summary(names: Sequence[str], first: str, changes: Any, entry: dict[str, Any]) -> str:
    """Say what changed between the first date and a later one."""
    percents = changes.percents
    if not changes.compared[0]:
        return f"{changes.stem} has no clear ground in common with {first}."
    doubt = "" if entry["unchanged_share"] else "Too little is unchanged to trust this. "
    span = f"From {first} to {changes.stem}"
    text = f"{doubt}{span}, {percents.sum():.1f}% of the ground changed its class."
    text += " That counts only the part of each changed pixel that moved."
    old, new = divmod(int(percents.argmax()), len(names))
    if percents.max() >= 0.05:
        text += f" The largest move is from {names[old]} to {names[new]}: {percents.max():.1f}%."
    if percents.sum() < 100 * FALSE_ALARMS * max(entry["change_thresholds"]):
        text += " That is no more than false alarms would give."
    return text


def later_dates(
    changes: Sequence[Any],
    inputs: Sequence[dict[str, Any]],
    materials: Materials,
    check_cancelled: Callable[[], None],
) -> list[dict[str, Any]]:
    """Return what `dates.html` shows of each later date."""
    pairs, shown = list(zip(changes, inputs)), []
    for figures, entry in pairs[: MOST_DETAILED - 1] + pairs[MOST_DETAILED - 1 :][-1:]:
        check_cancelled()
        both = np.full((len(materials.used), 2), np.nan)
        both[materials.used] = np.transpose(
            [entry["adjustment"][key] for key in ("gain", "offset")]
        )
        is_adjusted = (both[materials.used] != (1, 0)).any()
        both[materials.reasons != ""] = np.nan
        lines = zip(both.T, ("Gain", "Offset"), (1, 0)) if is_adjusted else ()
        adjustment = [charts.by_band(materials.wavelengths, *line) for line in lines]
        rows = list(figures.by_class(materials.names))
        shown.append({"changes": figures, "entry": entry, "rows": rows, "adjustment": adjustment})
    return shown


class Entry(NamedTuple):
    """A material in the legend."""

    name: str
    kind: str
    colour: str

    @property
    def label(self) -> str:
        """The name and the kind together."""
        return legend_label(self.name, self.kind)


class Page:
    """What the page of a run shows."""

    def __init__(self, result: Result, monitor: Monitor) -> None:
        record, materials = result.record, result.materials
        self.basis, self.method = result.basis, record["options"].get("method")
        self.stems, self.inputs, self.command = result.stems, record["inputs"], record["command"]
        self.materials, self.areas, self.changes = materials, result.areas, result.changes
        self.legend = list(map(Entry, materials.names, materials.shown_kinds, materials.colours))
        self.diagnostics = result.model.diagnostics if result.model else Diagnostics()
        self.warnings = [notice.text for notice in monitor.warnings]
        #: If the inputs are dates: each one's date, stem and areas.
        self.dates = result.dated_areas if result.are_dates else []
        named = 1 if record["options"].get("mask") else 0
        #: Whether a mask was used that the recorded command cannot name.
        self.further_masks = any(entry["masks"] > named for entry in record["inputs"])


def _maps(stems: list[str], layers: dict[str, Array], colours: list[str], each: bool) -> dict:
    fractions = layers["abundance"]
    maps: dict[str, Any] = {"stems": stems, "composite": charts.composite(fractions, colours)}
    if "picture" in layers:
        maps["picture"] = charts.picture(layers["picture"])
    if "changed" in layers:
        maps["changed"] = charts.ramp(layers["changed"][0], CHANGED_COLOURS, 1)
    if "guidance" in layers:
        maps["guidance"] = charts.ramp(layers["guidance"][0], GUIDANCE_RAMP, 0.5)
    if "residual" in layers:
        known = layers["residual"][np.isfinite(layers["residual"])]
        # Where the residual is only noise, the map should look dark and not alarming.
        high = float(max(np.quantile(known, 0.99), 3 * np.median(known))) if known.size else 1.0
        maps["residual"] = charts.ramp(layers["residual"][0], RESIDUAL_RAMP, high), high
    shown = zip(fractions, colours) if each else ()
    return maps | {"materials": [charts.ramp(band, ("#FFFFFF", c), 1) for band, c in shown]}


def _band_ranges(materials: Materials, reason: str) -> str:
    wavelengths = materials.wavelengths

    def span(first: float, last: float) -> str:
        return f"{first:.0f}" if first == last else f"{first:.0f}–{last:.0f}"

    ranges = []
    for start, end in runs(materials.reasons == reason):
        text = span(start + 1, end)
        if wavelengths[start] > 0:
            text += f" ({span(wavelengths[start], wavelengths[end - 1])} nm)"
        ranges.append(text)
    return ", ".join(ranges)


def _sentences(page: Page, check: pages.Checked | None) -> list[str]:
    """Return the sentences that open the report. `check` is the accuracy on any plots."""
    if check:
        weakest = verdict.on_the_ground(check.size, check.misplaced, check.accuracy, True)
        labels = [entry.label for entry in page.legend]
        shares = np.nan_to_num([area.percent for area in page.areas])
        return [
            " ".join([weakest, *verdict.about_warnings(len(page.warnings))]),
            verdict.corrected(page.areas) or verdict.found("As mapped", labels, shares),
            "For narrower bounds and a better map, draw and fill in more plots.",
        ]
    weakest, found, next_step = _unchecked_sentences(page)
    if page.changes:
        later = list(zip(page.changes, page.inputs[1:]))
        most = int(np.nan_to_num([changes.percents.sum() for changes in page.changes]).argmax())
        shown = (later[number] for number in dict.fromkeys([most, len(later) - 1]))
        return [
            *(summary(page.materials.names, page.stems[0], *pair) for pair in shown),
            weakest,
        ]
    return [weakest, f"On the first date only: {found}" if page.dates else found, next_step]


def _unchecked_sentences(page: Page) -> list[str]:
    fit, labels, names = page.diagnostics.fit, page.diagnostics.labels, page.materials.names
    reaches = [abs(end - area.percent) for area in page.areas for end in area.bounds[4:]]
    evidence = verdict.Evidence(
        warnings=len(page.warnings),
        unexplained_share=page.diagnostics.unexplained_share,
        margin=max(reaches, default=None),
        found_by=None if fit is None or fit.votes is None else fit.votes.mean(axis=0),
        stable_count=fit.stable_count if fit else None,
        confusion=labels.confusion if labels else None,
        shares=np.nan_to_num([area.percent for area in page.areas]),
    )
    return [
        verdict.reliability(names, evidence),
        verdict.found(page.basis, [entry.label for entry in page.legend], evidence.shares),
        verdict.next_step(names, evidence, is_blind=fit is not None),
    ]


def _agreement(fit: Factorisation | None) -> list[tuple[int, int, float]]:
    """Return, for each endmember, the starts that found it, all starts, and their median angle."""
    if fit is None or fit.votes is None or fit.start_angles is None or len(fit.votes) < 2:
        return []
    angles = np.median(fit.start_angles, axis=0)
    return [(votes.sum(), len(votes), angle) for votes, angle in zip(fit.votes.T, angles)]


def _class_charts(page: Page, check_cancelled: Callable[[], None]) -> Iterator[str]:
    labels, materials = page.diagnostics.labels, page.materials
    if labels is None or len(materials.names) > MOST_MATERIAL_MAPS:
        return
    spectra = np.where((materials.reasons == "")[:, None], labels.spectra, np.nan)
    for label, colour in enumerate(materials.colours[: len(labels.sizes)]):
        check_cancelled()
        members = spectra[:, labels.labels == label]
        yield charts.class_spectra(materials.wavelengths, members, colour, np.nanmax(spectra))


def result_page(
    result: Result, previews: list[tuple[list[str], dict[str, Array]]], monitor: Monitor
) -> bytes:
    """Return `report.html`. Each preview has the stems of its inputs, and their small maps."""
    page, check_cancelled = Page(result, monitor), monitor.check
    materials, fit, count = page.materials, page.diagnostics.fit, page.diagnostics.count
    few = len(materials.names) <= MOST_MATERIAL_MAPS
    maps: list[dict[str, Any]] = []
    for preview in previews:
        check_cancelled()
        maps.append(_maps(*preview, materials.colours, few and not maps))
    convergence = None
    if fit and fit.objective:
        curve = ("", np.array(fit.objective), fit.resolved.get("iterations", 0))
        convergence = charts.convergence([curve])
    class_spectra = list(_class_charts(page, check_cancelled))
    plots = page.diagnostics.plots
    check = (
        pages.checked(plots, accuracy_of(plots), materials.colours, check_cancelled)
        if plots
        else None
    )
    check_cancelled()
    return render(
        "result.html",
        page=page,
        fit=fit,
        labels=page.diagnostics.labels,
        check=check,
        over_time=over_time(page.dates, materials.colours) if page.dates else None,
        later=later_dates(page.changes, page.inputs[1:], materials, check_cancelled),
        sentences=_sentences(page, check),
        maps=maps,
        spectra=charts.spectra(
            materials.wavelengths, materials.clean_endmembers, materials.colours
        ),
        class_spectra=class_spectra,
        weights=charts.band_weights(materials.wavelengths, materials.weights),
        bad_bands=[
            (_REASONS.get(reason, reason), _band_ranges(materials, reason))
            for reason in sorted(set(materials.reasons) - {""})
        ],
        convergence=convergence,
        agreement=_agreement(fit),
        count_chart=charts.residual_by_count(count) if count else None,
    )
