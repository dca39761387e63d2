"""ENVI libraries, USGS text and folders, on files built here."""

import json

import numpy as np
import pytest

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import is_library, open_library

STORED = np.array([[100, 200, 300], [400, 500, 600]])


def envi_library(folder, dtype="<f4", stored=STORED, prefix=b"", **changes):
    entries = {
        "file type": "ENVI Spectral Library",
        "samples": 3,
        "lines": 2,
        "data type": 4,
        "wavelength": "{0.5, 0.6, 0.7}",
        "spectra names": "{oak, ash}",
        **{key.replace("_", " "): value for key, value in changes.items()},
    }
    lines = "".join(f"{key} = {value}\n" for key, value in entries.items())
    (folder / "trees.hdr").write_text(f"ENVI\n{lines}")
    (folder / "trees.sli").write_bytes(prefix + stored.astype(dtype).tobytes())
    return folder / "trees.sli"


def test_byte_order_offset_scale_marker_and_bad_bands(tmp_path):
    keys = {"byte_order": 1, "data_type": 2, "header_offset": 2, "reflectance_scale_factor": 1000}
    path = envi_library(
        tmp_path, ">i2", STORED, b"xx", **keys, bbl="{1,1,0.0}", data_ignore_value=200
    )
    library = open_library(path)
    np.testing.assert_equal(library.spectra.T, [[0.1, np.nan, np.nan], [0.4, 0.5, np.nan]])
    assert json.dumps(library.describe(), allow_nan=False)


def test_a_marker_of_zero_spares_a_shade_spectrum(tmp_path):
    path = envi_library(tmp_path, stored=STORED * [[1], [0]], data_ignore_value=0)
    assert open_library(path).spectra[:, 1].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data_type": 5}, "24 bytes where its header describes 48"),
        ({"data_type": 2}, "24 bytes where its header describes 12"),
        ({"lines": 10**12}, "past the limits"),
        ({"samples": "many"}, "no whole number for 'samples'"),
        ({"data_type": 6}, "no array of real numbers"),
        ({"wavelength": "{0.5, 0.6}"}, "2 values under 'wavelength'"),
        ({"spectra_names": "{oak, red, ash}"}, "3 names for 2 spectra"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(tmp_path, changes, message):
    with pytest.raises(GeoCenmfError, match=message):
        open_library(envi_library(tmp_path, **changes))


@pytest.mark.parametrize(
    ("lost", "given", "message"),
    [
        ("hdr", "sli", "no ENVI header"),
        ("sli", "hdr", "no data file"),
        ("sli", "sli", "no library"),
    ],
)
def test_half_a_library_names_the_other_half(tmp_path, lost, given, message):
    envi_library(tmp_path).with_suffix(f".{lost}").unlink()
    with pytest.raises(GeoCenmfError, match=message):
        open_library(tmp_path / f"trees.{given}")


@pytest.mark.parametrize(
    "labels",
    [
        "spectra names,class\noak,hard\nash,soft\n",
        "Survey 2021\n\nClass;Name\nsoft;ASH\nhard;Oak\nsoft;elm\n",
    ],
)
def test_labels_are_found_by_name(tmp_path, labels):
    (tmp_path / "trees.csv").write_text(labels, encoding="utf-16")
    assert open_library(envi_library(tmp_path)).classes == ("hard", "soft")


def test_labels_of_other_spectra_are_ignored_with_a_note(tmp_path):
    (tmp_path / "trees.csv").write_text("name,class\noak,hard\nelm,soft\n")
    library = open_library(envi_library(tmp_path))
    assert library.classes == ("oak", "ash")
    assert "Ignored trees.csv" in library.notes[0]


def test_usgs_text_without_wavelengths_finds_them_a_level_up(tmp_path):
    (tmp_path / "soils").mkdir()
    sand = tmp_path / "soils" / "sand.txt"
    sand.write_text(" splib07a Record=12: Sand  GrndIsle   ASDFRa\n -1.23e+034\n 2.5e-001\n 0.3\n")
    with pytest.raises(GeoCenmfError, match="Wavelengths file with 3 values"):
        open_library(sand)
    centres = " splib07a Record=1: Wavelengths ASD\n 3.5e-001\n 3.51e-001\n 0.352\n"
    (tmp_path / "splib07a_Wavelengths_ASD.txt").write_text(centres)
    for library in (open_library(sand), open_library(tmp_path)):
        assert library.names == ("Sand GrndIsle ASDFRa",)
        assert library.wavelengths_nm.tolist() == [350, 351, 352]
        np.testing.assert_equal(library.spectra.ravel(), [np.nan, 0.25, 0.3])


@pytest.fixture
def folder(tmp_path):
    for name in ("soil", "trees"):
        (tmp_path / name).mkdir()
    envi_library(tmp_path / "trees")
    (tmp_path / "soil" / "pit10.txt").write_text("0.55 10\n0.65 20\n0.75 30\n")
    (tmp_path / "soil" / "pit2.csv").write_text("nm,value\n500,0.1\n600,0.2\n700,0.3\n")
    (tmp_path / "README.txt").write_text("Measured in May.\nPlots 1 2 3\nAsk before sharing.\n")
    return tmp_path


def test_a_folder_joins_files_of_other_bands_and_units(folder):
    library = open_library(folder)
    assert is_library(folder)
    assert library.names == ("pit2", "pit10", "oak", "ash")
    assert library.wavelengths_nm.tolist() == [500, 550, 600, 650, 700, 750]
    np.testing.assert_allclose(library.spectra[1], [0.15, 0.1, 0.015, 0.045])
    assert np.isnan(library.spectra[[0, -1]]).tolist() == [[0, 1, 0, 0], [1, 0, 1, 1]]
    assert "README.txt" in " ".join(library.notes)
    assert open_library(folder, "folder").classes == ("soil", "soil", "trees", "trees")


def test_a_faulty_file_in_a_folder_is_not_passed_over(folder):
    (folder / "bad.csv").write_text("nm,a\n500,0.1\n600,O.2\n")
    with pytest.raises(GeoCenmfError, match=r"Line 3 of .*bad\.csv"):
        open_library(folder)


def test_scenes_are_no_libraries(tmp_path):
    (tmp_path / "heights.asc").write_text("ncols 2\nnrows 1\n")
    (tmp_path / "cube.hdr").write_text("ENVI\nfile type = ENVI Standard\nbands = 9\n")
    (tmp_path / "cube.img").write_bytes(bytes(9))
    assert not any(map(is_library, [tmp_path, tmp_path / "absent.csv", *tmp_path.iterdir()]))
