"""Plots and sites in a table, with a column for each coordinate or one of well-known text."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import parse_crs
from geo_cenmf.reading.libraries.cells import Row, Table, is_missing, is_number
from geo_cenmf.reading.libraries.place_columns import find_places, is_longitude
from geo_cenmf.reading.libraries.text_formats import load_text
from geo_cenmf.reading.vector_layer import Layer, as_field


def read_point_table(path: Path) -> Layer:
    return layer_of_text(path, load_text(path))


def layer_of_text(path: Path, text: str) -> Layer:
    import shapely

    found = find_places(path, text)
    if found is None:
        raise GeoCenmfError(
            f"{path.name} has no columns of coordinates; title them lon and lat, x and y, or WKT."
        )
    table, header, columns = found
    rows = [row for row in table.rows if row.line > header.line and row.cells != header.cells]
    rows = [row for row in rows if len(row.cells) > 1 or len(header.cells) == 1]  # not remarks
    table.check_width(rows, len(header.cells))
    if not rows:
        raise GeoCenmfError(f"{path.name} has no rows below its header; add the plots.")
    if len(columns) == 1:
        shapes = shapely.from_wkt([row.text(columns[0]) for row in rows], on_invalid="ignore")
    else:
        places = table.numbers(rows, columns)
        shapes = np.where(np.isfinite(places).all(axis=1), shapely.points(places), None)
    fields: dict[str, Any] = {}
    for column in range(len(header.cells)):
        if (title := header.text(column)) and [column] != columns:
            if title in fields:
                raise table.refuse(header, f"has the title {title!r} twice", "rename one of them")
            fields[title] = _field(table, rows, column)
    layer = Layer(path.name, None, shapes, fields)
    if not is_longitude(header.text(columns[0])):
        return layer
    if not layer.could_be_degrees():
        return layer  # map coordinates under the wrong title
    return Layer(path.name, parse_crs("EPSG:4326"), shapes, fields)


def _field(table: Table, rows: list[Row], column: int) -> np.ma.MaskedArray:
    """Numbers if all cells are such. A code like 007, or one too long for a float, stays text."""
    cells = [row.cell(column) for row in rows]
    filled = [cell for cell in cells if not is_missing(cell)]
    is_code = any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in filled)
    if is_code or not filled or not all(map(is_number, filled)):
        return as_field([row.text(column) or None for row in rows])
    if all(re.fullmatch(r"-?\d+", cell) for cell in filled):
        return as_field([None if is_missing(cell) else int(cell) for cell in cells])
    # The other columns can settle whether a comma marks decimals.
    numeric = [c for c in range(len(rows[0].cells)) if is_number(rows[0].cell(c)) and c != column]
    try:
        return as_field(table.numbers(rows, [column])[:, 0].tolist())
    except GeoCenmfError:
        return as_field(table.numbers(rows, [column, *numeric])[:, 0].tolist())
