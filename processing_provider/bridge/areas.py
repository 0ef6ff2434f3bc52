"""A result's areas: as lines of the log, and as a table in the project."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsDataProvider, QgsField, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl

from ...core.legend import area_unit


def area_line(label: str, area: Any) -> str:
    """Return a material's share of the area, with any bounds and what the map alone gives."""
    line = f"{label}: {area.percent:.1f}% of the area"
    if area.bounds:
        line += ", between {:.1f} and {:.1f}%".format(*area.bounds[4:])
    if area.mapped_percent is not None:
        line += f". The map alone has {area.mapped_percent:.1f}%"
    return line


def area_lines(labels: Sequence[str], areas: Sequence[Any]) -> list[str]:
    """Return a line for each material, and then what their bounds mean."""
    return [*map(area_line, labels, areas), *meanings(areas)]


def dated_lines(labels: Sequence[str], titles: Sequence[str], result: Any) -> list[str]:
    """Return the areas under each date's title, and any gains and losses since the first."""
    lines, changes = [], dict(enumerate(result.changes, 1))
    for number, (title, (*_, areas)) in enumerate(zip(titles, result.dated_areas)):
        lines += [f"{title}:", *map(area_line, labels, areas)]
        if number in changes and changes[number].compared[0]:
            listed = "; ".join(
                f"{row['name']} +{row['gain_percent']:.1f} −{row['loss_percent']:.1f}"
                for row in changes[number].by_class(result.materials.names)
            )
            lines.append(f"Gained and lost since the first date, in % of the ground: {listed}")
    return [*lines, *meanings([area for *_, areas in result.dated_areas for area in areas])]


def meanings(areas: Sequence[Any]) -> list[str]:
    """Return what the bounds of these areas mean, without repeats."""
    return list(dict.fromkeys(area.meaning for area in areas if area.meaning))


def areas_table(path: Path, loaded: Any = None, name: str = "Areas") -> Any:
    """Return a result's table, with any `area_m2` also in the unit that suits them.

    A table that Processing has `loaded` is reused. It has read the numbers as text.
    """
    address = bytes(QUrl.fromLocalFile(str(path)).toEncoded()).decode()
    source = f"{address}?geomType=none&watchFile=no", name, "delimitedtext"
    table = QgsVectorLayer(*source) if loaded is None else loaded
    if loaded is not None:
        table.setDataSource(*source, QgsDataProvider.ProviderOptions())
    areas = (
        [row["area_m2"] for row in table.getFeatures()]
        if "area_m2" in table.fields().names()
        else []
    )
    if areas and all(isinstance(area, (int, float)) for area in areas):
        unit, size = area_unit(sum(areas))
        field = QgsField(table.fields().field("percent"))
        field.setName(f"area ({unit})")
        table.addExpressionField(f'round("area_m2" / {size:.0f}, 2)', field)
        config = table.attributeTableConfig()
        config.update(table.fields())
        *columns, added = (c for c in config.columns() if c.name)
        columns.insert(table.fields().indexOf("pixels"), added)
        config.setColumns(columns)
        table.setAttributeTableConfig(config)
    return table
