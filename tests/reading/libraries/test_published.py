"""Real libraries, against the figures that their files state or NumPy reads."""

import numpy as np
import pytest

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import is_library, open_library

SOIL = "as-saved/soil.alfisol.fragiboralf.none.all.86p1994.jhu.becknic"
# file: spectra, bands, first and last wavelength, scale, start of the first name
SAMPLES = {
    "as-saved/DLR_HySU_HS_library.lib": (6, 135, 417.4, 902.79, 1e4, "Bitumen"),
    "as-saved/DLR_HySU_HS_library.hdr": (6, 135, 417.4, 902.79, 1e4, "Bitumen"),
    "as-saved/DLR_HySU_HS_library_ASCII.txt": (7, 135, 417.4, 902.79, 1e4, "Bitumen"),
    "as-saved/DLR_HySU_SVC_ASCII.txt": (6, 135, 417.4, 902.79, 1e4, "Mean SVC 'Bitumen'"),
    "as-saved/Spectral_Space_3.csv": (1, 2151, 350, 2500, 1, "bog_pine.000"),
    "as-saved/aster_granite.spectrum.txt": (1, 2844, 14011.2, 400, 100, "Alkalic Granite"),
    "as-saved/ecostress_a.spectrum.txt": (1, 561, 300, 15000, 100, "Construction Concrete"),
    f"{SOIL}.spectrum.txt": (1, 2844, 14011.2, 400, 100, "Pale brown silty loam"),
    "as-saved/excel_csv_example.csv": (6, 2151, 350, 2500, 1, "BAPI_1_Old"),
    "as-saved/library_berlin.sli": (75, 177, 460, 2409, 1e4, "red clay tile 1"),
    "as-saved/speclib.sli": (7, 177, 460, 2409, 1e4, "enmap.tif 383831.0110798964"),
    "as-saved/ribb00001.asd.txt": (1, 2151, 350, 2500, 1, "ribb00001"),
    "usgs/asphalt_gds366.27407.asc": (1, 2151, 350, 2500, 1, "Asphalt_Shingle GDS366"),
    "usgs/usgs_splib06a_aviris95_envi.sli": (1365, 224, 383.15, 2508.2, 1, "Acmite"),
    "usgs/usgs_splib07_aviris95_envi.sli": (2457, 224, 383.15, 2508.2, 1, "Acmite"),
    "paper_six.csv": (6, 224, 369.85, 2506.81, 1, "asphalt_gds366"),
    "../formats/emit/basic_endmember_library.csv": (5, 224, 365.93, 2495.34, 1e4, "SOIL"),
}


@pytest.fixture
def read(shared):
    return lambda file, *field: open_library(shared / "libraries" / file, *field)


@pytest.mark.parametrize("file", SAMPLES)
def test_shape_range_units_and_name(read, file):
    n_spectra, n_bands, first, last, scale, name = SAMPLES[file]
    library = read(file)
    assert is_library(library.path)
    assert library.spectra.shape == (n_bands, n_spectra)
    assert library.wavelengths_nm[[0, -1]] == pytest.approx([first, last], abs=0.01)
    assert library.scale == scale
    assert library.names[0].startswith(name)


@pytest.mark.parametrize(
    ("file", "layout"),
    [
        ("as-saved/DLR_HySU_SVC_ASCII.txt", {"skiprows": 8, "usecols": range(1, 7)}),
        ("as-saved/aster_granite.spectrum.txt", {"skiprows": 26, "usecols": [1]}),
        (f"{SOIL}.spectrum.txt", {"skiprows": 21, "usecols": [1]}),
        ("as-saved/ribb00001.asd.txt", {"skiprows": 1, "usecols": [1], "delimiter": ";"}),
        ("as-saved/Spectral_Space_3.csv", {"skiprows": 15, "usecols": [1], "delimiter": ","}),
        ("usgs/cedar_gds357.27723.asc", {"skiprows": 16, "usecols": [1]}),
    ],
)
def test_values_agree_with_numpy(read, file, layout):
    library = read(file)
    stored = np.loadtxt(library.path, ndmin=2, **layout)
    np.testing.assert_allclose(library.spectra * library.scale, stored)


def test_the_binary_and_text_copies_of_a_library_agree(read):
    binary, text = (read(f"as-saved/DLR_HySU_HS_library{end}") for end in (".lib", "_ASCII.txt"))
    assert tuple(dict.fromkeys(text.classes)) == binary.names
    np.testing.assert_allclose(np.delete(text.spectra, 5, axis=1), binary.spectra)


@pytest.mark.parametrize(("version", "with_gaps"), [("06a", 774), ("07", 1897)])
def test_usgs_markers_are_missing_values(read, version, with_gaps):
    spectra = read(f"usgs/usgs_splib{version}_aviris95_envi.hdr").spectra
    assert np.isnan(spectra).any(axis=0).sum() == with_gaps
    assert np.nanmin(spectra) > -1


def test_blanked_bands_are_missing_and_a_class_column_groups(read):
    library = read("../formats/emit/basic_endmember_library.csv")
    assert library.classes == ("SOIL", "SOIL", "SOIL", "PV", "NPV")
    blank = np.flatnonzero(np.isnan(library.spectra).any(axis=1)) + 1
    assert blank.tolist() == [*range(104, 115), *range(153, 169)]


def test_labels_beside_a_library_supply_its_classes(read):
    classes = read("as-saved/library_berlin.sli").classes
    counts = {name: classes.count(name) for name in classes}
    assert counts == {"impervious": 38, "vegetation": 31, "soil": 4, "water": 2}
    assert read("as-saved/library_berlin.sli", "level_3").classes.count("roof") == 23
    assert len(set(read("as-saved/speclib.sli").classes)) == 7


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("as-saved/library_berlin.csv", "holds no spectra"),
        ("as-saved/speclib.csv", "holds no spectra"),
        (f"{SOIL}.ancillary.txt", "only describes a sample"),
        ("../scenes/jasper/cube.hdr", "is an image"),
        ("../scenes/hysu/cube.tif", "is an image"),
    ],
)
def test_files_without_spectra_say_so(read, file, message):
    with pytest.raises(GeoCenmfError, match=message):
        read(file)


def test_a_folder_of_every_format_keeps_each_spectrum(read):
    folder, granite = read("as-saved"), read("as-saved/aster_granite.spectrum.txt")
    assert len(folder.names) == 286
    joint = folder.spectra[:, folder.names.index("Alkalic Granite")]
    own = np.isin(folder.wavelengths_nm, granite.wavelengths_nm.round(2))
    np.testing.assert_allclose(joint[own], granite.spectra[::-1, 0])
    assert "ancillary" in " ".join(folder.notes)


def test_no_scene_is_taken_for_a_library(shared):
    paths = [*shared.glob("formats/*"), *shared.glob("formats/*/*"), *shared.glob("scenes/*/*")]
    assert {path.suffix for path in paths if is_library(path)} == {".csv"}
