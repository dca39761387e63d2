import numpy as np
import pytest
from support.blind import scattered_pixels, spectra

from geo_cenmf.endmembers.band_weights import weigh_bands
from geo_cenmf.endmembers.cenmf.outliers import recurring


def outliers(pixels, rank):
    return np.flatnonzero(~weigh_bands(pixels, rank).inliers).tolist()


@pytest.mark.parametrize("rank", [3, 8])  # at 8 the fit has axes to spare for them
def test_glints_are_set_aside(rank):
    pixels = scattered_pixels(spectra(3))
    pixels[:, :4] = 1 + np.random.default_rng(1).normal(0, 0.05, (80, 4)).cumsum(axis=0)
    assert outliers(pixels, rank) == [0, 1, 2, 3]


@pytest.mark.parametrize("n_bands", [6, 80])
@pytest.mark.parametrize("fill", [-9999, 3e38])
def test_a_stray_fill_value_is_set_aside(n_bands, fill):
    pixels = scattered_pixels(spectra(3, n_bands))
    pixels[:, 17] = fill
    assert outliers(pixels, 3) == [17]


def test_a_rare_material_is_kept_even_where_the_fit_has_no_room_for_it():
    pixels = scattered_pixels(spectra(3))
    pixels[:, :6] = scattered_pixels(spectra(4)[:, 3:], n_pixels=6)
    assert outliers(pixels, 3) == []


def test_a_spike_that_recurs_in_one_band_is_not_a_material():
    spike, bump = np.eye(80)[:, [40] * 5], np.ones((80, 5))
    assert recurring(np.hstack([spike, bump])).tolist() == [False] * 5 + [True] * 5


def test_land_is_kept_in_a_scene_that_is_mostly_calm_water():
    water = scattered_pixels(spectra(5)[:, 4:], n_pixels=1800, noise=0.0001)
    land = scattered_pixels(spectra(4), n_pixels=200, noise=0.005)
    assert outliers(np.hstack([water, land]), 5) == []
