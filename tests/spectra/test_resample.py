import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from geo_cenmf.spectra.resample import resample

FINE = np.arange(400.0, 1001)
COARSE = np.arange(450.0, 951, 10)


def dip(wavelengths, sigma):
    """A Gaussian absorption of fixed area, as a band of some width sees it."""
    return (0.5 - 2 / sigma * np.exp(-0.5 * ((wavelengths - 700) / sigma) ** 2))[:, None]


def test_a_fine_spectrum_is_smoothed_like_scipy_does():
    values = np.random.default_rng(0).random((len(FINE), 3))
    sigma = np.sqrt(12**2 - 1) / 2.35482
    expected = gaussian_filter1d(values, sigma, axis=0)[50:551:10]
    result = resample(values, FINE, COARSE, target_fwhm=np.full(len(COARSE), 12))
    np.testing.assert_allclose(result, expected, atol=1e-4)


def test_the_width_of_the_source_is_not_counted_twice():
    source = np.arange(400.0, 1001, 5)
    seen_by = {fwhm: np.hypot(6, fwhm / 2.35482) for fwhm in (10, 20)}
    widths = np.full(len(source), 10), np.full(len(COARSE), 20)
    result = resample(dip(source, seen_by[10]), source, COARSE, *widths)
    np.testing.assert_allclose(result, dip(COARSE, seen_by[20]), atol=1e-4)


def test_unknown_widths_are_taken_from_the_spacing():
    stated = resample(dip(FINE, 5), FINE, COARSE, target_fwhm=np.full(len(COARSE), 10))
    np.testing.assert_allclose(resample(dip(FINE, 5), FINE, COARSE), stated)


def test_the_same_bands_or_some_of_them_pass_through_exactly():
    overlapping = np.r_[400:700:9.7, 681:990:9.4]
    values = np.random.default_rng(0).random((len(overlapping), 2))
    assert np.array_equal(resample(values, overlapping, overlapping.round(1)), values)
    widths = np.full(len(overlapping) - 8, 11)
    assert np.array_equal(resample(values, overlapping, overlapping[8:], None, widths), values[8:])


def test_nothing_is_extrapolated():
    result = resample(np.ones((len(COARSE), 1)), COARSE, np.array([440, 449, 455, 945, 951.0]))
    assert np.isnan(result[[0, 1, 4]]).all()


def test_a_band_that_mostly_looks_past_the_end_is_left_out():
    result = resample(FINE[:, None], FINE, np.array([402.0, 500]), None, np.array([60, 60]))
    np.testing.assert_allclose(result.ravel(), [np.nan, 500], rtol=1e-4)


def test_one_missing_sample_is_bridged_but_a_wide_gap_is_not():
    values = np.tile(COARSE[:, None], 2)
    values[10, 0] = np.nan
    values[10:20, 1] = np.nan
    target = COARSE[:-1] + 4
    result = resample(values, COARSE, target)
    np.testing.assert_allclose(result[:, 0], target)
    assert np.array_equal(np.flatnonzero(np.isnan(result[:, 1])), np.arange(9, 20))


def test_bands_that_a_library_leaves_out_are_a_gap_too():
    source = np.r_[400:1340:10.0, 1450:1800:10.0]
    target = np.arange(1305.0, 1500, 10)
    result = resample(source[:, None], source, target).ravel()
    assert np.array_equal(np.isnan(result), (target > 1330) & (target < 1450))


def test_broad_bands_serve_a_sister_sensor_but_not_the_gaps_between_them():
    centres, values = np.array([482.0, 561, 655, 865, 1609, 2201]), np.arange(6.0)[:, None]
    assert np.isfinite(resample(values, centres, centres + 2)).all()
    assert np.isnan(resample(values, centres, np.array([760.0, 1200, 1900]))).all()


def test_repeated_wavelengths_are_averaged():
    result = resample(np.c_[[1.0, 2, 4, 5]], np.array([500, 510, 510, 520]), np.array([510]))
    assert result.item() == 3


@given(st.integers(0, 1000), st.floats(0.5, 15), st.floats(2, 40))
def test_a_straight_line_stays_straight_in_any_order(seed, step, width):
    random = np.random.default_rng(seed)
    source, target = random.permutation(np.arange(300, 1100, step)), random.uniform(450, 950, 20)
    result = resample(source[:, None], source, target, None, np.full(20, width))
    assert result.ravel() == pytest.approx(target, abs=0.05 * step)


def test_thousands_of_spectra_come_out_as_each_does_alone():
    values = np.random.default_rng(0).random((len(FINE), 4000))
    values[values < 0.01] = np.nan
    together = resample(values, FINE, COARSE)
    np.testing.assert_allclose(together[:, -1:], resample(values[:, -1:], FINE, COARSE))
