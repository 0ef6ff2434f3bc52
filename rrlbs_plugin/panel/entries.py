"""The shares in a layer of plots: read as percent, and written to its file at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from qgis.core import QgsField, QgsFields, QgsVectorDataProvider, QgsVectorLayer

from ...core.notices import InputError, OutputError, RRLbSError
from ...processing_provider.bridge.groups import PLOTS_PROPERTY
from ...processing_provider.bridge.layers import features_of

#: Set on a layer once the panel has written percent into it.
_IN_PERCENT = "rrlbs/percent"
_EXPORT = "Save a copy as a GeoPackage, with Export → Save Features As, and choose that."


def layer_in(project: Any) -> Any:
    """Return the project's layer of plots, if it has one."""
    layers = project.mapLayers().values()
    tagged = (layer for layer in layers if layer.customProperty(PLOTS_PROPERTY))
    return next((layer for layer in tagged if layer.isValid()), None)


def _number(value: Any) -> float | None:
    from ...core.io.tables import lone_number

    number = lone_number(value)
    return None if number is None or math.isnan(number) else number


class Entries:
    """The plots of a layer, in the order in which to fill them, for a map with these classes."""

    def __init__(self, layer: Any, names: Sequence[str]) -> None:
        from ...core.io.plots import (
            NUMBER_FIELD,
            SUM_TOLERANCE,
            classes_meant,
            field_name,
            read_plots,
        )

        self.layer, self._tolerance = layer, SUM_TOLERANCE + 1e-9
        #: The layer as the core reads it.
        self.features = features_of(layer, layer, None, layer.transformContext())
        # A class such as "total" has a field of another name.
        wanted = [field_name(name) for name in names]
        taken = set(names) - set(wanted) | {NUMBER_FIELD}
        meant = {f: classes_meant(f, names) for f in layer.fields().names() if f not in taken}
        surveyed: list[str] = []
        with suppress(RRLbSError):  # none is filled in yet
            surveyed = read_plots(self.features, names, lambda _: None).names
        #: The fields of the map's classes, and of any others that the plots hold.
        self.fields = [field for field, found in meant.items() if found or field in surveyed]
        covered = {number for found in meant.values() for number in found}
        #: The fields to add, for the classes that have none.
        self.missing = [field for number, field in enumerate(wanted) if number not in covered]
        self._for_another_map = bool(surveyed) and not covered
        rows = dict(zip(self.features.feature_ids, self.features.attributes))
        #: What to call each plot, by its feature's id.
        self.numbers = {fid: _number(row.get(NUMBER_FIELD)) or fid for fid, row in rows.items()}
        self.ids = sorted(rows, key=self.numbers.__getitem__)
        stored = {fid: {f: _number(row[f]) for f in self.fields} for fid, row in rows.items()}
        self._factor = 100 if self._in_fractions(stored.values()) else 1
        #: Each plot's percent by field, with None for a blank.
        self.shares = {
            fid: {f: value and round(value * self._factor, 6) for f, value in row.items()}
            for fid, row in stored.items()
        }

    def _in_fractions(self, rows: Iterable[dict[str, float | None]]) -> bool:
        sums = [sum(filter(None, row.values())) for row in rows]
        ones, hundreds = (
            sum(abs(total / whole - 1) <= self._tolerance for total in sums) for whole in (1, 100)
        )
        # A lone 1 may be the first percent of a plot that was left unfinished.
        return ones > max(hundreds, bool(self.layer.customProperty(_IN_PERCENT)))

    def total(self, fid: int) -> float:
        """Return the sum of a plot's shares, in percent."""
        return sum(filter(None, self.shares[fid].values()))

    def is_filled(self, fid: int) -> bool:
        """Say whether a plot's shares make a whole, as near as the core asks."""
        return abs(self.total(fid) / 100 - 1) <= self._tolerance

    @property
    def filled(self) -> int:
        """How many plots are filled in."""
        return sum(map(self.is_filled, self.ids))

    def prepare(self) -> None:
        """Check that the layer can be filled in, and give it any fields that it lacks."""
        layer, provider = self.layer, self.layer.dataProvider()
        if not self.ids:
            raise InputError(
                f"{layer.name()} has no features. Draw plots, or choose another layer."
            )
        if not layer.isSpatial():
            raise InputError(
                f"{layer.name()} is a table, so the map cannot go to its plots. Fill it in as a "
                "table, or run Create points layer from table on it."
            )
        writable = provider.capabilities() & QgsVectorDataProvider.Capability.ChangeAttributeValues
        if layer.readOnly() or not writable:
            raise OutputError(f"{layer.name()} is read-only. {_EXPORT}")
        if layer.providerType() == "memory":
            raise OutputError(f"{layer.name()} is a scratch layer, which is not saved. {_EXPORT}")
        if self._for_another_map:
            raise InputError(
                f"{layer.name()} is filled in for other classes ({', '.join(self.fields)}). Rename "
                "its fields or the map's classes, or draw new plots."
            )
        if self.missing:
            self._add_fields()

    def _add_fields(self) -> None:
        layer, listed = self.layer, ", ".join(self.missing)
        if layer.isEditable():
            raise OutputError(f"{layer.name()} needs fields for {listed}. Stop editing it first.")
        # The way to state a field's type differs between QGIS 3 and 4.
        real = QgsVectorLayer("None?field=share:double", "", "memory").fields().field(0)
        fields, before = [QgsField(real) for _ in self.missing], layer.fields().names()
        for field, name in zip(fields, self.missing):
            field.setName(name)
        added = layer.dataProvider().addAttributes(fields)
        layer.updateFields()
        if not added:
            raise OutputError(f"{layer.name()} cannot take fields for {listed}. {_EXPORT}")
        new = [name for name in layer.fields().names() if name not in before]  # perhaps cut short
        self.fields, self.missing = self.fields + new, []
        for shares in self.shares.values():
            shares.update(dict.fromkeys(new))

    def write(self, fid: int, name: str, percent: float | None) -> None:
        """Store one share in the file, in its unit. Other edits stay the user's to save."""
        layer, fields = self.layer, self.layer.fields()
        index, provider = fields.indexOf(name), layer.dataProvider()
        if index < 0 or not layer.getFeature(fid).isValid():
            raise OutputError(f"{layer.name()} has changed meanwhile. Press Done, and start again.")
        if fid < 0 or fields.fieldOrigin(index) != QgsFields.FieldOrigin.OriginProvider:
            raise OutputError(
                f"This plot or its field {name} is not in the file. Save the layer's edits, press "
                "Done, and start again."
            )
        value = None if percent is None else round(percent / self._factor, 8)
        if value is not None and value % 1 and "int" in fields.field(index).typeName().casefold():
            raise OutputError(f"The field {name} holds whole numbers only. Round the share.")
        provider.clearErrors()
        if not provider.changeAttributeValues({fid: {fields.fieldOriginIndex(index): value}}):
            reason = " ".join(provider.errors()) or "the file refused it"
            raise OutputError(
                f"The share was not saved: {reason}. Close other programs that have the file open, "
                "and type it again."
            )
        if layer.isEditable() and index in layer.editBuffer().changedAttributeValues().get(fid, ()):
            layer.changeAttributeValue(fid, index, value)  # or the older edit would replace it
        else:
            layer.attributeValueChanged.emit(fid, index, value)  # for an open attribute table
        layer.setCustomProperty(_IN_PERCENT, self._factor == 1)
        self.shares[fid][name] = percent
