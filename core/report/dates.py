"""What the page of a run shows of several dates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..model.materials import Materials
from ..radiometry import FALSE_ALARMS
from . import charts

#: The page details this many later dates, the last among them. The tables have all.
MOST_DETAILED = 6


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
    old, new = divmod(int(percents.argmax()), len(names))
    if percents.max() >= 0.05:
        text += f" Most went from {names[old]} to {names[new]}: {percents.max():.1f}%."
    if percents.sum() < 100 * FALSE_ALARMS * max(entry["change_thresholds"]):
        text += " That is no more than false alarms would give."
    return text


def later_dates(
    changes: Sequence[Any],
    inputs: Sequence[dict[str, Any]],
    materials: Materials,
    check_cancelled: Callable[[], None],
) -> list[dict[str, Any]]:
    """Return what `change.html` shows of each later date."""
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
