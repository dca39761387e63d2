"""The columns of a table that give places, which tell sites and plots from spectra."""

import re
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import Row, Table, is_number
from geo_cenmf.reading.text import decode_text

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_AROUND = r"(?:(?:point|plot|site|gps|utm|cent(?:er|re|roid)|coord|decimal) ?)?(?:{})(?: ?(?:{}))*"
_UNITS = r"coord(?:inate)?|m|utm|deg(?:rees)?|dd|wgs ?84"
_DEGREES = (r"lon|long|lng|longitude", r"lat|latitude")
_MAP_UNITS = (r"x|east|easting|rechtswert", r"y|north|northing|hochwert")
_WELL_KNOWN_TEXT = r"wkt(?: geom)?|geom|geometry|the geom"
_ROWS_ABOVE_HEADER = 30
_FEWEST_BANDS = 3


def is_table_of_sites(path: Path) -> bool:
    """Whether a table lists labelled places, as opposed to spectra, which may have places too."""
    if path.suffix.lower() not in TABLE_SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file:
        start = decode_text(file.read(2**16)).rpartition("\n")[0]
    try:
        found = find_places(path, start)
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


def find_places(path: Path, text: str) -> tuple[Table, Row, list[int]] | None:
    """The table, its header, and the columns of x and y or the one of well-known text."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_ROWS_ABOVE_HEADER]):
        for separator in ("\t", ";", "|", ",", " "):
            if _coordinate_columns(line.split(separator)):
                table = Table(path, "\n".join(lines[number:]), number + 1, separator)
                if columns := _coordinate_columns(table.rows[0].cells):
                    return table, table.rows[0], columns
    return None


def _coordinate_columns(cells: list[str]) -> list[int]:
    for patterns in ((_WELL_KNOWN_TEXT,), _DEGREES, _MAP_UNITS):
        found = [[i for i, cell in enumerate(cells) if _is_titled(cell, p)] for p in patterns]
        if all(found):
            return [columns[0] for columns in found]
    return []


def _is_titled(cell: str, pattern: str) -> bool:
    return re.fullmatch(_AROUND.format(pattern, _UNITS), titles.words(cell)) is not None


def is_longitude(title: str) -> bool:
    return _is_titled(title, _DEGREES[0])
