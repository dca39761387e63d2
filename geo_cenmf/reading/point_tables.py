"""Plots and sites in a table, with a column for each coordinate or one of well-known text."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import parse_crs
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import Row, Table, is_missing, is_number
from geo_cenmf.reading.libraries.text_formats import load_text
from geo_cenmf.reading.text import decode_text
from geo_cenmf.reading.vector_layer import Layer, as_field

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_AROUND = r"(?:(?:point|plot|site|gps|utm|cent(?:er|re|roid)|coord|decimal) ?)?(?:{})(?: ?(?:{}))*"
_UNITS = r"coord(?:inate)?|m|utm|deg(?:rees)?|dd|wgs ?84"
_DEGREES = (r"lon|long|lng|longitude", r"lat|latitude")
_MAP_UNITS = (r"x|east|easting|rechtswert", r"y|north|northing|hochwert")
_WELL_KNOWN_TEXT = r"wkt(?: geom)?|geom|geometry|the geom"
_ROWS_ABOVE_HEADER = 30
_FEWEST_BANDS = 3


def read_point_table(path: Path) -> Layer:
    return layer_of_text(path, load_text(path))


def layer_of_text(path: Path, text: str) -> Layer:
    import shapely

    found = _find_header(path, text)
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
    if not _is_titled(header.text(columns[0]), _DEGREES[0]):
        return layer
    if not layer.could_be_degrees():
        return layer  # map coordinates under the wrong title
    return Layer(path.name, parse_crs("EPSG:4326"), shapes, fields)


def is_table_of_sites(path: Path) -> bool:
    """Whether a table lists labelled places, as opposed to spectra, which may have places too."""
    with path.open("rb") as file:
        start = decode_text(file.read(2**16)).rpartition("\n")[0]
    try:
        found = _find_header(path, start)
    except GeoCenmfError:
        return False
    if found is None:
        return False
    table, header, _ = found
    cells = [header.text(column) for column in range(len(header.cells))]
    is_spectral = any(titles.role_of(cell) in titles.AXES for cell in cells)
    is_spectral |= sum(titles.band_title(cell) is not None for cell in cells) >= _FEWEST_BANDS
    has_labels = titles.class_field(cells) or not all(map(is_number, table.rows[-1].cells))
    return bool(has_labels) and not is_spectral


def _find_header(path: Path, text: str) -> tuple[Table, Row, list[int]] | None:
    """The table, its header, and the columns of x and y or the one of well-known text."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_ROWS_ABOVE_HEADER]):
        for separator in ("\t", ";", "|", ",", " "):
            if _coordinate_columns(line.split(separator)):
                table = _SeparatedTable(path, lines[number:], separator, number + 1)
                if columns := _coordinate_columns(table.rows[0].cells):
                    return table, table.rows[0], columns
    return None


class _SeparatedTable(Table):
    """The header shows the separator more surely than cells of well-known text could."""

    def __init__(self, path: Path, lines: list[str], separator: str, first_line: int) -> None:
        self.path, self.separator = path, separator
        self.rows = [row for row in self._split(lines, first_line) if row.cells]


def _coordinate_columns(cells: list[str]) -> list[int]:
    for patterns in ((_WELL_KNOWN_TEXT,), _DEGREES, _MAP_UNITS):
        found = [[i for i, cell in enumerate(cells) if _is_titled(cell, p)] for p in patterns]
        if all(found):
            return [columns[0] for columns in found]
    return []


def _is_titled(cell: str, pattern: str) -> bool:
    return re.fullmatch(_AROUND.format(pattern, _UNITS), titles.words(cell)) is not None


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
