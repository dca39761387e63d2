"""Find the numbers in a table, among titles, metadata, comments and footers."""

from dataclasses import dataclass, field

from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import Row, Table, is_missing, is_number

_ROWS_BELOW_HEADER = 3  # of units or classes, before the numbers start


@dataclass
class Block:
    """Where the numbers of a table are, and the rows that describe them."""

    data: list[Row]
    header: Row | None = None
    subheaders: list[Row] = field(default_factory=list)
    preamble: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in [*self.data, *filter(None, [self.header])])

    def title(self, column: int) -> str:
        return self.header.text(column) if self.header else ""


def titled_block(table: Table) -> Block | None:
    """The numbers below a header that has a wavelength or band column."""
    rows, header = table.rows, 0
    axes: list[int] = []
    for index, row in enumerate(rows):
        if axes and index - header > 1 + _ROWS_BELOW_HEADER:
            axes = []
        if any(is_number(row.cell(column)) for column in axes):
            while index - 1 > header and _lacks_only_its_band(rows[index - 1], axes):
                index -= 1
            block = Block([], rows[header], rows[header + 1 : index], rows[:header])
            return _filled(table, block, rows[index:], axes)
        if (found := _axis_columns(row)) and not (axes and _gives_units(row)):
            header, axes = index, found
    return None


def _lacks_only_its_band(row: Row, axes: list[int]) -> bool:
    """A row of values with a spoiled wavelength, as opposed to a titled row of metadata."""
    cell = row.cell(axes[0])
    is_spoiled = is_missing(cell) or any(character.isdigit() for character in cell)
    return is_spoiled and any(map(is_number, row.cells))


def _axis_columns(row: Row) -> list[int]:
    worded = ((column, cell) for column, cell in enumerate(row.cells) if not cell[-2:].isdigit())
    return [column for column, cell in worded if titles.role_of(cell) in titles.AXES]


def _gives_units(row: Row) -> bool:
    """A row of units, whose "nm" could pass for a title."""
    return not any(titles.words(cell).startswith(("wav", "band")) for cell in row.cells)


def untitled_block(table: Table) -> Block | None:
    """The run of rows that start with a number, below whatever heads the file."""
    rows = table.rows
    start = next((index for index, row in enumerate(rows) if _starts_numbers(row)), None)
    if start is None:
        return None
    if sum(map(_starts_numbers, rows[start:])) < len(rows[start:]) / 2:
        return None  # prose that happens to hold a few numbers
    block = Block([], preamble=rows[:start])
    _filled(table, block, rows[start:], [first_column(rows[start])])
    above = rows[start - 1] if start else None
    if above and len(above.cells) == block.width:
        is_key_and_value = block.width == 2 and (start > 1 or is_number(above.cell(1)))
        block.header = None if is_key_and_value and not titles.is_generic(above.cell(1)) else above
    return block


def first_column(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell.strip())


def _starts_numbers(row: Row) -> bool:
    cells = row.cells[first_column(row) :][:3]
    return len(cells) > 1 and is_number(cells[0]) and all(map(_is_value, cells))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _filled(table: Table, block: Block, rows: list[Row], axes: list[int]) -> Block:
    """Take the rows that have a band; comments, repeated headers and a footer are passed over."""
    others: list[Row] = []
    for row in rows:
        if any(is_number(row.cell(column)) for column in axes):
            if others:
                fault = f"has {others[0].cell(axes[0])[:40]!r} where a wavelength or band belongs"
                raise table.refuse(others[0], fault, "correct or delete that line")
            block.data.append(row)
        elif not _is_remark(row) and not (block.header and row.cells == block.header.cells):
            others.append(row)
    if others:
        block.notes.append(f"Ignored line {others[0].line} and below, which have no wavelength.")
    return block


def _is_remark(row: Row) -> bool:
    """A comment, a rule or a few words on a line of their own. #DIV/0! is no comment."""
    is_comment = row.cell(0).startswith("#") and not is_missing(row.cell(0))
    return is_comment or not any(character.isdigit() for cell in row.cells for character in cell)
