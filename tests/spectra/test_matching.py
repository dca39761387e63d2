import numpy as np
import pytest
from scipy.spatial.distance import cosine
from support.spectra import WAVELENGTHS, as_radiance, spectra_of

from geo_cenmf.reading.libraries import open_library
from geo_cenmf.spectra.matching import broad_names, match_angles

KINDS = ("leaf", "lake", "loam", "tar", "tarp")
NAMES = ["vegetation", "water", "soil or bare", None, None]


def test_angles_agree_with_scipy_on_the_shared_bands():
    random = np.random.default_rng(0)
    ours, theirs, weights = random.random((20, 1)), random.random((20, 2)), random.random(20)
    theirs[:5, 1] = np.nan
    expected = [cosine(ours[s:, 0], theirs[s:, i], weights[s:]) for i, s in enumerate((0, 5))]
    np.testing.assert_allclose(1 - np.cos(match_angles(ours, theirs, weights)[0]), expected)


def test_shade_and_short_stretches_match_nothing():
    references = np.c_[spectra_of("loam", "leaf"), np.zeros(len(WAVELENGTHS))]
    references[20:, 1] = np.nan
    angles = match_angles(spectra_of("leaf"), references, np.ones(len(WAVELENGTHS)))
    assert np.isnan(angles[0]).tolist() == [False, True, True]


@pytest.mark.parametrize("scale", [1, 100, 10_000])
@pytest.mark.parametrize(
    "wavelengths", [WAVELENGTHS, WAVELENGTHS[:51], np.array([485.0, 560, 660, 830, 1650, 2215])]
)
def test_broad_names_hold_in_any_units_and_on_few_bands(wavelengths, scale):
    assert broad_names(spectra_of(*KINDS, wavelengths=wavelengths) * scale, wavelengths) == NAMES


def test_a_black_lake_is_water_but_a_shaded_leaf_is_not():
    wavelengths = np.array([485.0, 560, 660, 830, 1650])
    spectra = np.c_[[0, 0.004, 0, 0.008, 0], [0.001, 0.002, 0.001, 0.012, 0.005], np.zeros(5)]
    assert broad_names(spectra, wavelengths) == ["water", None, None]
    assert broad_names(spectra[:4], wavelengths[:4]) == [None] * 3


def test_nothing_is_named_without_the_bands_for_it_or_in_radiance():
    assert broad_names(spectra_of(*KINDS)[60:], WAVELENGTHS[60:]) == [None] * 5
    assert broad_names(as_radiance(spectra_of(*KINDS)), WAVELENGTHS) == [None] * 5


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ("jasper", ["vegetation", "water", "soil or bare", None]),
        ("hysu", [None] * 5 + ["vegetation"]),
    ],
)
def test_reference_endmembers(shared, scene, expected):
    library = open_library(shared / "scenes" / scene / "endmembers.csv")
    assert broad_names(library.spectra, library.wavelengths_nm) == expected


def test_the_berlin_library_gets_no_wrong_vegetation_or_water(shared):
    library = open_library(shared / "libraries/as-saved/library_berlin.sli")
    names = np.array(broad_names(library.spectra, library.wavelengths_nm))
    classes = np.array(library.classes)
    assert set(classes[names == "vegetation"]) == {"vegetation"}
    assert (names == "vegetation").sum() == 27
    assert np.array_equal(names == "water", classes == "water")
    assert set(names[classes == "soil"]) == {"soil or bare"}
    taken_for_bare = np.array(library.names)[(names == "soil or bare") & (classes == "vegetation")]
    assert all("dry" in name for name in taken_for_bare)
