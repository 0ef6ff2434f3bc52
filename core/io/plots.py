"""Plots: features that state the cover of every class, each in a field named for it."""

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
from .tables import lone_number
from .vector_formats import is_place_column
from .vectors import Features

#: A shapefile cuts a field's name to this many bytes.
_SHAPEFILE_FIELD = 10
_UNIT = re.compile(r"(%|[\s_(\[]+(%|pct|percent|frac|fraction))[)\]]?\s*$")


def class_key(name: str) -> str:
    """Return what is left of a name without case, separators and a unit.

    >>> class_key("Low_vegetation (%)") == class_key("low vegetation")
    True
    """
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.-]", "", _UNIT.sub("", name)) or name


def _match(given: str, names: Sequence[str]) -> list[int]:
    cut = [name.encode()[:_SHAPEFILE_FIELD].decode(errors="ignore") for name in names]
    for spellings, key in ((names, str), (names, class_key), (cut, class_key)):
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
    parts = [_match(part, names) for part in given.split("+")]
    return _match(given, names) or (sorted({part[0] for part in parts}) if all(parts) else [])


NUMBER_FIELD, WEIGHT_FIELD = "plot", "weight"
#: Shares that miss the whole by up to this much of it are scaled to it, as rounding explains that.
SUM_TOLERANCE = 0.05
#: Above this share, plots that do not add up are no slips.
MANY_UNEVEN = 0.2
#: What the classes that a reference records leave of the whole.
REST = "other classes"
#: A message names this many plots.
MOST_NAMED = 12
_TITLE_KEYS = ("plot", "plotid", "plotno", "plotname", "site", "siteid", "id", "name")
_OTHER_KEYS = (*_TITLE_KEYS, WEIGHT_FIELD, "fid", "geom", "objectid", "total", "sum")
#: Every subset of this many fields is tried as the classes. Of more, only adjacent ones are.
_MOST_FREE_FIELDS = 12


def field_name(name: str) -> str:
    """Return the field for a class. That is its name, unless the name has another use."""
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


def _fields(layer: Features) -> list[str]:
    return list(dict.fromkeys(field for row in layer.attributes for field in row))


def _titles(layer: Features) -> list[str]:
    """Return what the user calls each plot: a field's value that differs for all, or the id."""
    fields = {class_key(field): field for field in _fields(layer)}
    for field in (fields[key] for key in _TITLE_KEYS if key in fields):
        values = [row.get(field) for row in layer.attributes]
        titles = [f"{v:.15g}" if isinstance(v, float) else str(v).strip()[:40] for v in values]
        if len(set(titles) - {"", "None", "nan"}) == len(titles):
            return titles
    return list(map(str, layer.feature_ids))


def _column(layer: Features, field: str) -> Array:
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

    Those `matched` by name are. Of the others, such as a slope or a class that the map lacks,
    those are that bring the sums nearest to a whole.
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
    field = next((f for f in _fields(layer) if f.strip().casefold() == WEIGHT_FIELD), None)
    weights = _column(layer, field)[rows] if field else np.full(len(rows), np.nan)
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
    columns = {f: _column(layer, f) for f in _fields(layer) if not _has_other_use(f)}
    matched = {field for field in columns if classes_meant(field, known)}
    fields = [field for field in columns if field in matched or _could_be_shares(columns[field])]
    if not fields:
        wanted = f" ({listed(known)})" if known else ""
        raise InputError(
            f"{layer.name} has no filled field of cover: its fields are {listed(_fields(layer))}. "
            f"Give each plot a number for each class{wanted}, in a field named for it. If "
            "each feature is of one class, name the field that holds it (--classes).",
            parameter="classes",
        )
    values = np.column_stack([columns[field] for field in fields])
    chosen, whole = _class_fields(values, np.array([field in matched for field in fields]))
    return [field for field, kept in zip(fields, chosen) if kept], values[:, chosen] / whole


def has_entries(layer: Features) -> bool:
    """Say whether anything but a plot's number and weight is filled in."""
    columns = (_column(layer, field) for field in _fields(layer) if not _has_other_use(field))
    return any(not np.isnan(column).all() for column in columns)


def _are_partial(names: list[str], shares: Array, known: Sequence[str]) -> bool:
    """Say whether the plots record only some of the known classes, and leave room for the rest."""
    given = [name for name, column in zip(names, shares.T) if not np.isnan(column).all()]
    recorded = {number for name in given for number in classes_meant(name, known)}
    short = np.nansum(shares, axis=1) < 1 - SUM_TOLERANCE
    return 0 < len(recorded) < len(known) and short.sum() > max(MANY_UNEVEN * len(shares), 2)


def _distinct(layer: Features, rows: Array, cover: Array, titles: list[str], warn: Warn) -> Array:
    """Return the rows that do not repeat an earlier one, which would narrow the bounds."""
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
    rows = _distinct(layer, np.flatnonzero(usable), shares, titles, warn)
    return Plots(
        layer=layer,
        rows=rows,
        titles=[titles[row] for row in rows],
        names=names,
        fractions=shares[rows] / sums[rows, None],
        weights=_weights(layer, rows, titles),
    )


def labelled_plots(layer: Features, classes: Sequence[str], warn: Warn) -> Plots:
    """Return plots that are each wholly of one class. One with no class is not filled in."""
    titles, spellings = _titles(layer), {name.casefold(): name for name in reversed(classes)}
    rows: Array = np.flatnonzero([bool(name) for name in classes])
    if not rows.size:
        raise InputError(f"No feature of {layer.name} has a class. Fill in the field.")
    warn_left_out([t for t, name in zip(titles, classes) if not name], "not filled in", warn)
    rows = _distinct(layer, rows, np.array(classes), titles, warn)
    labels = [spellings[classes[row].casefold()] for row in rows]
    names = list(dict.fromkeys(labels))
    fractions = (np.array(labels)[:, None] == names).astype(float)
    weights = _weights(layer, rows, titles)
    return Plots(layer, rows, [titles[row] for row in rows], names, fractions, weights)
