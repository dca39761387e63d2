"""Spectra given as arrays and tables."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support.scenes import refusal
from support.spectra import WAVELENGTHS, spectra_of

from geo_cenmf.reading.libraries import as_library

NAMES = ["leaf", "loam", "tar"]
SPECTRA = spectra_of(*NAMES)
FRAME = pd.DataFrame(SPECTRA, WAVELENGTHS, NAMES)
ARRAY = xr.DataArray(
    SPECTRA, {"wavelength": ("band", WAVELENGTHS), "endmember": NAMES}, ("band", "endmember")
)


@pytest.mark.parametrize(
    "spectra",
    [
        FRAME,
        FRAME * 100,
        FRAME.convert_dtypes(),
        FRAME.set_axis(WAVELENGTHS / 1000),
        FRAME.set_axis(WAVELENGTHS.astype(str)),
        FRAME.rename_axis("wavelength_nm").reset_index(),
        FRAME.T,
        ARRAY,
        ARRAY.T,
        ARRAY.T.rename(band="a", endmember="b"),
        ARRAY.swap_dims(band="wavelength").expand_dims("time"),
        ARRAY.to_dataset(name="endmembers"),
    ],
)
def test_labelled_spectra_in_any_layout(spectra):
    library = as_library(spectra)
    assert library.names == library.classes == tuple(NAMES)
    assert_allclose(library.spectra, SPECTRA)
    assert_allclose(library.wavelengths_nm, WAVELENGTHS)


def test_a_plain_array_is_left_as_it_was():
    values = SPECTRA.copy()
    values[3, 0] = -9999
    library = as_library(values)
    assert library.names == ("material 1", "material 2", "material 3")
    assert library.wavelengths_nm is None and np.isnan(library.spectra[3, 0])
    assert values[3, 0] == -9999


def test_single_spectra_keep_their_names():
    assert (
        as_library(ARRAY.sel(endmember="tar")).names == as_library(FRAME["tar"]).names == ("tar",)
    )


def test_classes():
    assert as_library(FRAME.set_axis(["a", "b", "a"], axis=1)).classes == ("a", "b", "a")
    grouped = ARRAY.assign_coords(kind=("endmember", ["a", "b", "b"]))
    assert as_library(grouped, "kind").classes == ("a", "b", "b")


def test_bands_without_wavelengths_keep_their_labels():
    frame = pd.DataFrame(SPECTRA[:3], ["B4", "B2", "B3"], NAMES)
    assert as_library(frame).band_names == ("B4", "B2", "B3")
    numbered = ARRAY[:3].drop_vars("wavelength").assign_coords(band=[1, 2, 3])
    assert as_library(numbered).band_names is None
    assert as_library(numbered[[2, 0, 1]]).band_names == ("3", "1", "2")


def test_spectra_of_few_bands_give_way_to_the_others():
    library = as_library(FRAME).without_narrow_spectra(np.array([200, 4, 60]))
    assert library.names == ("leaf", "tar") and "loam" in library.notes[-1]
    assert_array_equal(library.spectra, SPECTRA[:, [0, 2]])


def test_a_band_without_a_wavelength_is_left_out():
    centres = np.where(np.arange(len(WAVELENGTHS)) == 0, np.nan, WAVELENGTHS)
    library = as_library(ARRAY.assign_coords(wavelength=("band", centres)))
    assert_array_equal(library.spectra, SPECTRA[1:])


@pytest.mark.parametrize("other", [5, np.ones((3, 3, 3)), [], {"a": 1}, FRAME.assign(note="x")])
def test_what_is_no_table_of_numbers(other):
    assert "not a table of numbers" in refusal(as_library, other)
