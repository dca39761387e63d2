"""Split text into cells and read their numbers, whatever the separator and decimal mark."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.escaping import from_text_cell

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # in order of preference
_LINES_SNIFFED, _CHARACTERS_SNIFFED = 60, 4000
_NUMBER = re.compile(
    r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:,\d{3})+(?:\.\d*)?|\d{1,3}(?:\.\d{3})+(?:,\d*)?)"
    r"(?:e[+-]?\d+)?%?",
    re.ASCII | re.IGNORECASE,
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_MISSING = re.compile(
    r"|[+-]?(?:nan|inf(?:inity)?)|#?n/?a|null|none|no ?data|[-–—?.*]+|#[a-z/0]+[!?]", re.I
)
_TO_ASCII = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789")
_SPACE_IN_TITLE = re.compile(r"(?<=^#) | (?=[(\[][^\d\s])")  # as in: # wavelength (nm)
_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        return from_text_cell(self.cells[column]) if column < len(self.cells) else ""


class Table:
    """The rows of a text file that hold anything, without their trailing empty cells."""

    def __init__(self, path: Path, text: str, first_line: int = 1, separator: str = "") -> None:
        self.path = path
        lines = text.split("\n")
        self.separator = separator or _sniff(lines)
        self.rows = [row for row in self._split(lines, first_line) if row.cells]

    def refuse(self, row: Row, fault: str, advice: str) -> GeoCenmfError:
        return GeoCenmfError(f"Line {row.line} of {self.path} {fault}; {advice}.")

    def check_width(self, rows: Sequence[Row], width: int) -> None:
        """Cells that have slipped sideways would land on the wrong band or spectrum."""
        for row in rows:
            cannot_be_empty = self.separator == SPACES and len(row.cells) < width
            if cannot_be_empty or any(map(is_number, row.cells[width:])):
                raise self.refuse(
                    row,
                    f"has {len(row.cells)} cells where {width} are expected",
                    "give each column a title, and quote any cell that contains the separator",
                )

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> Array:
        """(row, column) values, NaN where a cell is empty or says that it has none."""
        mark = self._decimal_mark(rows, columns)
        values = np.empty((len(rows), len(columns)))
        for index, row in enumerate(rows):
            cells = [row.cell(column) for column in columns]
            values[index] = _read_plain(cells, mark) or [self._read(row, c, mark) for c in cells]
        return np.where(np.isfinite(values), values, np.nan)

    def _read(self, row: Row, cell: str, mark: str) -> float:
        if is_missing(cell):
            return np.nan
        if not is_number(cell):
            raise self.refuse(
                row, f"has {cell[:40]!r} where a number belongs", "correct or empty that cell"
            )
        return to_number(cell, mark)

    def _decimal_mark(self, rows: Sequence[Row], columns: Sequence[int]) -> str:
        """What settles a cell like 1,234, which alone could be either of two numbers."""
        doubtful = None
        for row in rows:
            for cell in (_tidy(row.cell(column)) for column in columns):
                if grouped := _GROUPED.fullmatch(cell):
                    if grouped[1] == "," or self.separator == ";":
                        doubtful = doubtful or (row, cell)
                elif ("." in cell or "," in cell) and _NUMBER.fullmatch(cell):
                    return _last_mark(cell)
        if doubtful:
            raise self.refuse(
                doubtful[0],
                f"has {doubtful[1]}, and nothing shows if that mark means decimals or thousands",
                "save the table without thousands separators, or with more decimals",
            )
        return "."

    def _split(self, lines: list[str], first_line: int) -> Iterator[Row]:
        reader = _reader(lines, self.separator)
        try:
            for number, cells in reader:
                while cells and not cells[-1].strip():
                    cells.pop()
                yield Row(number + first_line - 1, cells)
        except csv.Error as error:
            raise GeoCenmfError(
                f"{self.path} is not a readable table ({error}); look for an unclosed quote."
            ) from None


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_tidy(cell)) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def to_number(cell: str, mark: str) -> float:
    """A cell that `is_number`, in a table whose decimal mark is `mark`.

    >>> to_number("1.234", ","), to_number("1,234.5", "."), to_number("0,5", ".")
    (1234.0, 1234.5, 0.5)
    """
    cell = _tidy(cell)
    if cell.endswith("%"):
        return to_number(cell[:-1], _last_mark(cell)) / 100
    if not _GROUPED.fullmatch(cell):
        mark = _last_mark(cell)
    if cell.count(mark) > 1:  # only thousands are marked twice
        cell = cell.replace(mark, "")
    return float(cell.replace("," if mark == "." else ".", "").replace(",", "."))


def _last_mark(cell: str) -> str:
    return "," if cell.rfind(",") > cell.rfind(".") else "."


def _tidy(cell: str) -> str:
    """Without a spreadsheet's text mark, typographic characters or spaces between thousands."""
    cell = cell.strip().removeprefix("'").translate(_TO_ASCII)
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s(?=%$)", "", cell)


def _read_plain(cells: list[str], mark: str) -> list[float] | None:
    """The quick way through a row of ordinary numbers."""
    if mark == "," and not any("." in cell for cell in cells):
        cells, mark = [cell.replace(",", ".") for cell in cells], "."
    try:
        return list(map(float, cells)) if mark == "." and _PLAIN.fullmatch("".join(cells)) else None
    except ValueError:
        return None


def _reader(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == SPACES:
        lines = (_SPACE_IN_TITLE.sub("", " ".join(line.split())) for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _sniff(lines: list[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers.

    A table with no numbers gets the one that occurs in the most lines.
    """
    filled = [line[:_CHARACTERS_SNIFFED] for line in lines if line.strip()]
    sample = filled[:: -max(1, len(filled) // _LINES_SNIFFED)]
    digits = [sum(_digits(line, separator) for line in sample) for separator in _SEPARATORS]
    scores = digits
    if max(digits) < 0.3 * sum(map(len, sample)):
        counts = [sum(separator in line for line in sample) for separator in _SEPARATORS[:-1]]
        scores = [*counts, 0] if max(counts) >= 0.8 * len(sample) else digits
    ranked = zip(_SEPARATORS, scores, strict=True)
    return next(separator for separator, score in ranked if score >= 0.85 * max(scores))


def _digits(line: str, separator: str) -> int:
    cells = [cell for _, row in _reader([line], separator) for cell in row]
    numbers = [cell for cell in cells if is_number(cell)] if len(cells) > 1 else []
    return sum(character.isdigit() for cell in numbers for character in cell)
