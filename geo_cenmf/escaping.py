"""Users' text in CSV cells and ENVI lists: inert there, and unchanged when read back."""

import re

# Apostrophes in front count too, or the guard could not be told from the text.
_FORMULA = re.compile(r"'*[=+\-@＝＋－＠\s]")
# An ENVI list has no way to quote a comma or a brace, so such names are kept under this key too.
EXACT_NAMES_KEY = "percent encoded spectra names"


def as_text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run or a reader would trim.

    >>> as_text_cell("=1+1"), as_text_cell("grass")
    ("'=1+1", 'grass')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def from_text_cell(cell: str) -> str:
    """Undo `as_text_cell`; any other cell is only trimmed.

    >>> from_text_cell("'=1+1"), from_text_cell(" 'Tis grass ")
    ('=1+1', "'Tis grass")
    """
    cell = cell.lstrip()
    if cell.startswith("'") and _FORMULA.match(cell[1:]):
        return cell[1:]
    return cell.rstrip()


def as_envi_name(name: str) -> str:
    """The nearest text that cannot end an item, a list or a line of an ENVI header.

    >>> as_envi_name("roof, {new}")
    'roof; (new)'
    """
    plain = re.sub(r"[\s\x00-\x1f]+", " ", name.translate(str.maketrans(",{}", ";()")))
    return plain.strip() or "unnamed"
