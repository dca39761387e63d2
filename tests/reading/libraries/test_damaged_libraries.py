"""Whatever has happened to a library's file, it is read or plainly refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import answer_or_refusal, damaged

from geo_cenmf.reading.libraries import open_library

COLUMNS = b"0.45 0.03 0.06\n0.55 0.07 0.06\n0.65 0.04 0.07\n0.85 0.45 0.08\n"
TEXTS = {
    "columns.csv": b"wavelength,oak,tar\n" + COLUMNS.replace(b" ", b","),
    "rows.csv": b"name;class;450;550;850\noak;tree;0,03;0,07;0,45\ntar;road;0,06;0,06;0,08\n",
    "long.csv": b"name,nm,value\noak,450,.03\noak,850,.45\ntar,450,.06\ntar,850,.08\n",
    "plot.txt": b"ENVI ASCII Plot File\nColumn 1: nm\nColumn 2: oak~~1\nColumn 3: tar\n" + COLUMNS,
    "usgs.asc": b"USGS Digital Spectral Library\n------------\noak\ncopy of\n" + COLUMNS,
    "ecostress.txt": b"Name: oak\nX Units: micrometers\nY Units: percent\n\n0.45 3\n0.85 45\n",
}
HEADER = (
    b"ENVI\nsamples = 3\nlines = 2\nbands = 1\ndata type = 4\nfile type = ENVI Spectral Library\n"
    b"wavelength = {450, 550, 850}\nspectra names = {oak, tar}\nbbl = {1, 1, 1}\n"
)
VALUES = np.array([[0.03, 0.07, 0.45], [0.06, 0.06, 0.08]], "<f4").tobytes()


def is_sound(library):
    has_names = len(library.names) == len(library.classes) == library.spectra.shape[1]
    return has_names and not np.isinf(library.spectra).any()


@pytest.mark.parametrize("name", TEXTS)
def test_the_whole_texts_are_read(name):
    assert answer_or_refusal(open_library, name, TEXTS[name]).names[0] == "oak"


@pytest.mark.parametrize("name", TEXTS)
@given(data=st.data())
def test_text(name, data):
    library = answer_or_refusal(open_library, name, data.draw(damaged(TEXTS[name])))
    assert library is None or is_sound(library)


@given(st.just(HEADER) | damaged(HEADER), st.just(VALUES) | damaged(VALUES))
def test_envi(header, values):
    def read(path):
        path.with_suffix(".hdr").write_bytes(header)
        return open_library(path)

    library = answer_or_refusal(read, "a.sli", values)
    assert is_sound(library) if library else (header, values) != (HEADER, VALUES)
