import numpy as np
import pytest
from support.blind import scattered_pixels, spectra

from geo_cenmf.endmembers.band_weights import weigh_bands


@pytest.fixture
def pixels():
    return scattered_pixels(spectra(4, 160))


def test_noise_is_estimated_band_by_band():
    levels = np.random.default_rng(1).uniform(0.002, 0.006, (160, 1))
    noisy = scattered_pixels(spectra(4, 160), noise=levels)
    assert np.sqrt(weigh_bands(noisy, 4).noise) == pytest.approx(levels[:, 0], rel=0.25)


def test_noise_is_not_underestimated_with_fewer_pixels_than_bands():
    few = scattered_pixels(spectra(3, 373), n_pixels=100)
    assert np.sqrt(np.median(weigh_bands(few, 3).noise)) == pytest.approx(0.002, rel=0.15)


@pytest.mark.parametrize("fault", ["noise", "salt", "fill", "one stripe for ten bands"])
def test_spoiled_bands_get_next_to_no_weight(pixels, fault):
    rng, bad = np.random.default_rng(1), np.arange(60, 70)
    pixels[bad] += {
        "noise": rng.normal(0, 0.1, (10, 2000)),
        "salt": rng.random((10, 2000)) < 0.1,
        "fill": -9999 * (rng.random((10, 2000)) < 0.02),
        "one stripe for ten bands": np.tile(rng.normal(0, 0.1, 50), 40),
    }[fault]
    weights = weigh_bands(pixels, 4).weights
    assert weights[bad].max() < 0.001
    assert np.delete(weights, bad).min() > 0.5
    assert weights.max() == 1


def test_a_slightly_noisier_band_in_a_very_clean_scene_is_still_trusted():
    levels = np.full((160, 1), 0.0001)
    levels[7] = 0.002
    assert weigh_bands(scattered_pixels(spectra(4, 160), noise=levels), 4).weights[7] > 0.9


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_do_not_matter(pixels, unit):
    assert weigh_bands(pixels * unit, 4).weights == pytest.approx(weigh_bands(pixels, 4).weights)


def test_multispectral_bands_count_equally():
    assert weigh_bands(scattered_pixels(spectra(3, 7)), 3).weights.tolist() == [1] * 7


def test_extremes_do_not_sway_the_weights(pixels):
    extremes = pixels[:, :300].copy()
    extremes[5] += 0.5
    weights = weigh_bands(np.hstack([pixels, extremes]), 4, n_extremes=300).weights
    assert weights == pytest.approx(weigh_bands(pixels, 4).weights)
