"""Field plots: features that give the cover of each class, in a field named for the class.

`read_plots` finds those fields, decides between fractions and percent, and leaves out the plots
that are empty, repeated, or do not add up.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Array
from ..notices import InputError, Warn
from .ogr import field_names
from .tables import lone_number
from .vector_formats import is_place_column
from .vectors import Features

#: A shapefile cuts a field's name to this many bytes.
_SHAPEFILE_FIELD = 10
_SHARE_UNIT = re.compile(r"(%|[\s_(\[]+(%|pct|percent|frac|fraction))[)\]]?\s*$")

#: The fields that hold a plot's number and its sampling weight.
NUMBER_FIELD, WEIGHT_FIELD = "plot", "weight"
#: A plot's shares may miss 100% by this much, from rounding. They are then rescaled.
SUM_TOLERANCE = 0.05
#: If more than this share of the plots do not add up, the cause is not typing errors.
MANY_UNEVEN = 0.2
#: The name of the remainder, where a reference records only some of the classes.
REST = "other classes"
#: A message names this many plots.
MOST_NAMED = 12
#: Fields that may name a plot, and all the fields that are never a class.
_TITLE_KEYS = ("plot", "plotid", "plotno", "plotname", "site", "siteid", "id", "name")
_OTHER_KEYS = (*_TITLE_KEYS, WEIGHT_FIELD, "fid", "geom", "objectid", "total", "sum")
#: With up to this many unmatched fields, any subset may be the classes. With more, only runs.
_MOST_FREE_FIELDS = 12


def _class_key(name: str) -> str:
    """Return a name without case, separators and unit, to compare it with others.

    >>> _class_key("Low_vegetation (%)") == _class_key("low vegetation")
    True
    """
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.-]", "", _SHARE_UNIT.sub("", name)) or name


def _matching_class(given: str, names: Sequence[str]) -> list[int]:
    cut = [name.encode()[:_SHAPEFILE_FIELD].decode(errors="ignore") for name in names]
    for spellings, key in ((names, str), (names, _class_key), (cut, _class_key)):
        found = [number for number, name in enumerate(spellings) if key(name) == key(given)]
        if len(found) == 1:
            return found
    return []


def classes_meant(given: str, names: Sequence[str]) -> list[int]:
    """Return which of a map's classes a reference's name stands for. `a+b` stands for both.

    >>> names = ["tree", "low vegetation", "roof"]
    >>> [classes_meant(given, names) for given in ("low_vegeta", "Tree + roof", "water")]
    [[1], [0, 2], []]
    """
    parts = [_matching_class(part, names) for part in given.split("+")]
    return _matching_class(given, names) or (
        sorted({part[0] for part in parts}) if all(parts) else []
    )


def field_name(name: str) -> str:
    """Return a class's field name. A reserved name, such as `weight`, gets ` %` added."""
    return f"{name} %" if _has_other_use(name) else name


def _has_other_use(field: str) -> bool:
    key = re.sub(r"[\s_.-]", "", field.casefold())
    return key in _OTHER_KEYS or ("%" not in field and is_place_column(field))


def listed(titles: Sequence[str]) -> str:
    """Return the first few titles, for a message."""
    more = f" and {len(titles) - MOST_NAMED:,} more" if len(titles) > MOST_NAMED else ""
    return ", ".join(titles[:MOST_NAMED]) + more


def warn_left_out(titles: Sequence[str], fault: str, warn: Warn) -> None:
    """Name the plots that have a `fault`, such as "off the scene"."""
    if len(titles) == 1:
        warn("plots-left-out", f"Plot {titles[0]} is {fault}, and was left out.")
    elif titles:
        warn(
            "plots-left-out",
            f"{len(titles):,} plots are {fault}, and were left out: {listed(titles)}.",
        )


@dataclass(frozen=True)
class Plots:
    """The usable plots of a layer."""

    layer: Features
    #: Which of its features they are, and what to call each in a message.
    rows: Array
    titles: list[str]
    #: The classes, as the layer spells them.
    names: list[str]
    #: (plots, classes), with rows that sum to 1.
    fractions: Array
    #: The inverse of each plot's chance to be drawn, if the layer gives it.
    weights: Array | None

    def take(self, index: Array) -> Plots:
        """Return the plots at these indices."""
        return replace(
            self,
            rows=self.rows[index],
            titles=[self.titles[number] for number in index],
            fractions=self.fractions[index],
            weights=None if self.weights is None else self.weights[index],
        )


def _titles(layer: Features) -> list[str]:
    """Return each plot's name for messages: a field with unique values, or else its id."""
    fields = {_class_key(field): field for field in field_names(layer.attributes)}
    for field in (fields[key] for key in _TITLE_KEYS if key in fields):
        values = [row.get(field) for row in layer.attributes]
        titles = [f"{v:.15g}" if isinstance(v, float) else str(v).strip()[:40] for v in values]
        if len(set(titles) - {"", "None", "nan"}) == len(titles):
            return titles
    return list(map(str, layer.feature_ids))


def _field_values(layer: Features, field: str) -> Array:
    """Return a field's numbers, with NaN for blanks and -inf for words."""
    values = (lone_number(row.get(field)) for row in layer.attributes)
    return np.array([-np.inf if value is None else value for value in values])


def _subsets(count: int) -> Array:
    """Return masks of the ways to choose among fields, the largest first."""
    if count <= _MOST_FREE_FIELDS:
        sizes = range(count, -1, -1)
        chosen: Any = (subset for size in sizes for subset in combinations(range(count), size))
    else:
        runs = [range(start, end) for start, end in combinations(range(count + 1), 2)]
        chosen = [*sorted(runs, key=len, reverse=True), ()]
    return np.array([np.isin(np.arange(count), subset) for subset in chosen])


def _class_fields(values: Array, matched: Array) -> tuple[Array, float]:
    """Return which of (plots, fields) are classes, and whether they add up to 1 or to 100.

    Fields that are `matched` by name are classes. Another field may be a class that the map lacks,
    or something else, such as a slope. The subset is taken that brings the sums nearest to 100%.
    """
    values = np.nan_to_num(values, neginf=0).clip(0, 1000)
    values = values[values[:, matched | ~matched.any()].any(axis=1)]
    values = values[:: len(values) // 200 + 1]
    subsets = _subsets(int((~matched).sum()))
    sums = values[:, matched].sum(axis=1) + subsets @ values[:, ~matched].T
    wholes = (100.0, 1.0) if (values[:, matched] > 2).any() else (1.0, 100.0)  # for a tie
    misfits = [np.abs(sums / whole - 1).clip(0, 0.5).sum(axis=1).round(6) for whole in wholes]
    unit, best = np.unravel_index(np.argmin(misfits), np.shape(misfits))
    chosen = matched.copy()
    chosen[~matched] = subsets[best]
    return chosen, wholes[unit]


def _weights(layer: Features, rows: Array, titles: list[str]) -> Array | None:
    field = next(
        (f for f in field_names(layer.attributes) if f.strip().casefold() == WEIGHT_FIELD), None
    )
    weights = _field_values(layer, field)[rows] if field else np.full(len(rows), np.nan)
    if np.isnan(weights).all():
        return None
    if not (weights > 0).all():
        raise InputError(
            f"In {layer.name}, these plots have no positive weight: "
            f"{listed([titles[row] for row in rows[~(weights > 0)]])}. Restore those weights, "
            "or remove the plots if they were added by hand, and so are no part of the sample."
        )
    return weights


def _could_be_shares(column: Array) -> bool:
    given = column[~np.isnan(column)]
    return bool(given.size and np.mean((given >= 0) & (given <= 100 * (1 + SUM_TOLERANCE))) > 0.8)


def _shares(layer: Features, known: Sequence[str]) -> tuple[list[str], Array]:
    """Return the fields that are classes, and their values as shares of the whole."""
    columns = {
        f: _field_values(layer, f) for f in field_names(layer.attributes) if not _has_other_use(f)
    }
    matched = {field for field in columns if classes_meant(field, known)}
    fields = [field for field in columns if field in matched or _could_be_shares(columns[field])]
    if not fields:
        wanted = f" ({listed(known)})" if known else ""
        present = listed(field_names(layer.attributes))
        raise InputError(
            f"{layer.name} has no filled field of cover: its fields are {present}. "
            f"Give each plot a number for each class{wanted}, in a field named for it. If "
            "each feature is of one class, name the field that holds it (--classes).",
            parameter="classes",
        )
    values = np.column_stack([columns[field] for field in fields])
    chosen, whole = _class_fields(values, np.array([field in matched for field in fields]))
    return [field for field, kept in zip(fields, chosen) if kept], values[:, chosen] / whole


def has_entries(layer: Features) -> bool:
    """Say whether anything but a plot's number and weight is filled in."""
    columns = (
        _field_values(layer, field)
        for field in field_names(layer.attributes)
        if not _has_other_use(field)
    )
    return any(not np.isnan(column).all() for column in columns)


def _are_partial(names: list[str], shares: Array, known: Sequence[str]) -> bool:
    """Say whether the plots record only some of the known classes, and leave room for the rest."""
    given = [name for name, column in zip(names, shares.T) if not np.isnan(column).all()]
    recorded = {number for name in given for number in classes_meant(name, known)}
    short = np.nansum(shares, axis=1) < 1 - SUM_TOLERANCE
    return 0 < len(recorded) < len(known) and short.sum() > max(MANY_UNEVEN * len(shares), 2)


def _without_repeats(
    layer: Features, rows: Array, cover: Array, titles: list[str], warn: Warn
) -> Array:
    """Drop repeated plots, which would make the confidence intervals too narrow."""
    firsts: dict[str, int] = {}
    for row in rows.tolist():
        firsts.setdefault(f"{layer.geometries[row] or row}{cover[row]!r}", row)
    repeats = sorted(set(rows.tolist()) - set(firsts.values()))
    warn_left_out([titles[row] for row in repeats], "the same as an earlier one", warn)
    return np.array(list(firsts.values()))


def read_plots(layer: Features, known: Sequence[str], warn: Warn) -> Plots:
    """Return the filled plots. `known` are the classes to expect, and a blank counts as 0."""
    if not layer.geometries:
        raise InputError(f"{layer.name} has no features. Add plots, or clear the selection.")
    (names, shares), titles = _shares(layer, known), _titles(layer)
    filled, valid = ~np.isnan(shares).all(axis=1), ~(shares < 0).any(axis=1)
    if _are_partial(names, shares[filled & valid], known):
        given = np.isfinite(shares).sum(axis=0) > 0
        names, shares = [name for name, has in zip(names, given) if has], shares[:, given]
        warn(
            "plots-partial",
            f"The plots give only {listed(names)}, so the rest of each counts as {REST}.",
        )
        names.append(REST)
        shares = np.column_stack([shares, np.maximum(1 - np.nansum(shares, axis=1), 0)])
    shares = np.nan_to_num(shares, neginf=0)
    sums = shares.sum(axis=1)
    usable = valid & (np.abs(sums - 1) <= SUM_TOLERANCE + 1e-9)
    uneven = [f"{titles[n]} ({sums[n]:.0%})" for n in np.flatnonzero(filled & valid & ~usable)]
    if not filled.any():
        raise InputError(
            f"None of the {len(titles):,} plots in {layer.name} is filled in. Enter each class's "
            "cover, as fractions or percent."
        )
    if not usable.any():
        raise InputError(
            f"No plot in {layer.name} has shares of {listed(names)} that add up to 1 or to 100: "
            f"{listed(uneven or titles)}. Give a number for every class that a plot holds."
        )
    warn_left_out([titles[n] for n in np.flatnonzero(~filled)], "not filled in", warn)
    warn_left_out(
        [titles[n] for n in np.flatnonzero(~valid)], "filled with text or a negative number", warn
    )
    warn_left_out(uneven, "over or under 100% in total", warn)
    if len(uneven) > MANY_UNEVEN * filled.sum() and len(uneven) > 2:
        warn(
            "plots-do-not-add-up",
            "So many plots do not add up that the rest are no fair sample. Correct them first.",
        )
    rows = _without_repeats(layer, np.flatnonzero(usable), shares, titles, warn)
    return Plots(
        layer=layer,
        rows=rows,
        titles=[titles[row] for row in rows],
        names=names,
        fractions=shares[rows] / sums[rows, None],
        weights=_weights(layer, rows, titles),
    )


def labelled_plots(layer: Features, classes: Sequence[str], warn: Warn) -> Plots:
    """Return plots that are each 100% of one class. Those with no class are left out."""
    titles, spellings = _titles(layer), {name.casefold(): name for name in reversed(classes)}
    rows: Array = np.flatnonzero([bool(name) for name in classes])
    if not rows.size:
        raise InputError(
            f"No feature of {layer.name} has a class. Fill in the field.", parameter="classes"
        )
    warn_left_out([t for t, name in zip(titles, classes) if not name], "not filled in", warn)
    rows = _without_repeats(layer, rows, np.array(classes), titles, warn)
    labels = [spellings[classes[row].casefold()] for row in rows]
    names = list(dict.fromkeys(labels))
    fractions = (np.array(labels)[:, None] == names).astype(float)
    weights = _weights(layer, rows, titles)
    return Plots(layer, rows, [titles[row] for row in rows], names, fractions, weights)
