"""Tables with a row per spectrum: labels, and columns titled with their wavelengths."""

from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import Row, Table, is_number
from geo_cenmf.reading.libraries.library import Reading, check_size

_ROWS_SEARCHED = 200
_FEWEST_BANDS = 3
_TOTALS = ("total", "totals", "sum", "grand total")


class BandHeader(NamedTuple):
    """A row whose titles are wavelengths or, if `centres` is None, band numbers."""

    position: int
    columns: list[int]
    centres: Array | None
    unit: str


def find_band_header(table: Table) -> BandHeader | None:
    """The first row of wavelengths, or else of band numbers, that has rows below it."""
    numbered = None
    for position, row in enumerate(table.rows[:-1][:_ROWS_SEARCHED]):
        found = {c: title for c, cell in enumerate(row.cells) if (title := titles.band_title(cell))}
        if len(found) < _FEWEST_BANDS:
            continue
        columns, first = list(found), min(found)
        if numbered is None and titles.are_band_numbers(_title_numbers(row, columns, ".")):
            numbered = BandHeader(position, columns, None, "")
            continue
        if numbered and not (first and titles.role_of(row.cell(first - 1)) == titles.WAVELENGTH):
            break
        caption = " ".join(row.cells[:first])
        for mark in ".,":  # only one reading of 1,650 fits among its neighbours
            if _are_centres(centres := _title_numbers(row, columns, mark), caption):
                return BandHeader(position, columns, centres, found[first][1] or caption)
        break
    return numbered


def _title_numbers(row: Row, columns: list[int], mark: str) -> Array:
    found = (titles.band_title(row.cell(column), mark) for column in columns)
    return np.array([title[0] for title in found if title])


def _are_centres(numbers: Array, caption: str) -> bool:
    # Values in nanometres may be in any order, where micrometres could be a row of reflectances.
    unsorted = bool(caption) and numbers.min() >= 300 and len(set(numbers)) == len(numbers)
    return titles.are_wavelengths(numbers) or (unsorted and numbers.max() <= 2600)


def read_rows(table: Table, header: BandHeader) -> Reading:
    heading, columns = table.rows[header.position], header.columns
    below = [
        row
        for row in table.rows[header.position + 1 :]
        if row.cells != heading.cells and any(is_number(row.cell(column)) for column in columns)
    ]
    roles = [titles.role_of(row.cell(columns[0] - 1)) if columns[0] else None for row in below]
    data = [
        row
        for row, role in zip(below, roles, strict=True)
        if role is None and not (row is below[-1] and titles.words(row.cell(0)) in _TOTALS)
    ]
    _check_titles(table, heading, columns, data)
    check_size(table.path, len(data), len(columns))
    table.check_width(data, len(heading.cells))

    reading = Reading("table with a row per spectrum", [], table.numbers(data, columns).T)
    labels = sorted(set(range(len(heading.cells))) - set(columns))
    fields = {_field_title(heading, c): [row.text(c) for row in data] for c in labels}
    reading.name_by({title: texts for title, texts in fields.items() if any(texts)}, table.path)
    if header.centres is not None:
        widths = None
        if titles.WIDTH in roles:
            widths = table.numbers([below[roles.index(titles.WIDTH)]], columns)[0]
        reading.set_bands(header.centres, widths, header.unit, "the column titles")
    for title, texts in reading.fields.items():
        if titles.words(title) in ("units", "unit", "measurement units", "y units"):
            reading.stated_scale = titles.scale_in(texts[0])
    return reading


def _check_titles(table: Table, heading: Row, columns: list[int], data: list[Row]) -> None:
    """Numbers in the midst of the bands are a band, even if their title is spoiled."""
    for column in sorted(set(range(columns[0], columns[-1])) - set(columns)):
        if any(is_number(row.cell(column)) for row in data):
            fault = f"has {heading.cell(column)[:40]!r} where a wavelength belongs"
            raise table.refuse(heading, fault, f"correct or delete column {column + 1}")


def _field_title(heading: Row, column: int) -> str:
    # The corner of a transposed table describes its row, not the names below it.
    is_corner = titles.role_of(heading.cell(column)) in titles.AXES
    return "name" if is_corner else heading.text(column) or f"column {column + 1}"
