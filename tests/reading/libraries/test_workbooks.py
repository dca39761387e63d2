"""A workbook gives what its CSV would."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from support.damage import answer_or_refusal, damaged
from support.scenes import refusal

from geo_cenmf.reading.libraries import is_sites, open_library

COLUMNS = [
    ["Wavelength (nm)", "oak, young", "tar"],
    [450, 3.125, 6],
    [550, 7.5, None],
    [850, 45, 8],
]
ROWS = [["name", "class", 0.45, 0.55, 0.85], ["oak", "tree", 0.03, "0,075", 0.45]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(raw := io.BytesIO())
    return raw.getvalue()


@pytest.mark.parametrize("indent", [0, 2])
def test_a_sheet_with_a_title_among_other_sheets(tmp_path, indent):
    rows = [["June campaign"], [], *([None] * indent + row for row in COLUMNS)]
    (path := tmp_path / "a.XLSX").write_bytes(workbook(About=[["By us"]], June=rows, July=ROWS))
    library = open_library(path)
    assert library.names == ("oak, young", "tar") and "|layername=July" in " ".join(library.notes)
    assert_allclose(library.spectra, [[0.03125, 0.06], [0.075, np.nan], [0.45, 0.08]])
    july = open_library(f"{path}|layername=July")
    assert july.classes == ("tree",) and not is_sites(f"{path}|layername=July")
    assert_allclose(july.spectra[:, 0], [0.03, 0.075, 0.45])
    assert "About, June, July" in refusal(open_library, f"{path}|layername=May")


def test_a_real_table_is_the_same_as_its_csv(shared, tmp_path):
    source = shared / "libraries/paper_six.csv"
    header, *rows = csv.reader(source.read_text("utf-8").splitlines())
    (tmp_path / "a.xlsx").write_bytes(
        workbook(a=[header, *(list(map(float, row)) for row in rows)])
    )
    ours, theirs = open_library(tmp_path / "a.xlsx"), open_library(source)
    assert ours.names == theirs.names
    assert_array_equal(ours.spectra, theirs.spectra)


@given(damaged(workbook(a=COLUMNS)))
def test_a_damaged_workbook_is_read_rightly_or_refused(raw):
    library = answer_or_refusal(open_library, "a.xlsx", raw)
    assert library is None or library.spectra[2, 0] == 0.45
