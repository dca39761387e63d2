import numpy as np
import pytest
from support.blind import as_problem, block_problem, scatter_of, scattered_pixels, spectra

from geo_cenmf.endmembers.cenmf.scatter import PixelScatter, sharp_rank
from geo_cenmf.endmembers.problem import Problem


@pytest.mark.parametrize("count", [2, 3, 5])
def test_one_direction_fewer_than_materials_stands_above_the_noise(count):
    scatter, quality = scatter_of(block_problem(count))
    assert sharp_rank(scatter.variances_over_noise(quality)) == count - 1


def test_pure_noise_has_no_direction():
    scatter, quality = scatter_of(Problem(np.random.default_rng(0).normal(size=(60, 1000)), 3))
    assert scatter.variances_over_noise(quality).max() < 1


@pytest.mark.parametrize("way", [PixelScatter.axes, PixelScatter.patch_axes])
def test_axes_are_white_and_restore_bands_of_no_weight(way):
    scatter, _ = scatter_of(block_problem(4, snr=np.inf))
    axes = way(scatter, np.arange(80) % 2.0, 3)
    assert np.cov(axes.points, bias=True) == pytest.approx(np.eye(3), abs=1e-8)
    assert np.abs(axes.to_spectra(axes.points) - scatter.pixels).max() < 1e-8


def test_neighbours_are_found_in_any_order_and_never_across_rows_or_gaps():
    positions = np.array([[1, 0, 0, 0, 1], [0, 1, 3, 0, 1]])
    scatter = PixelScatter.of(Problem(np.eye(5), 2, positions=positions), np.ones(5, bool))
    assert scatter.neighbours().T.tolist() == [[3, 1], [0, 4]]


def test_autocorrelation_finds_faint_cover_beneath_strong_speckle():
    rng, cover = np.random.default_rng(0), np.sin(np.indices((50, 50))[1] / 5)
    cube = np.stack([10 * rng.normal(size=(50, 50)), cover, rng.normal(size=(50, 50))])
    scatter = PixelScatter.of(as_problem(cube, 2), np.ones(2500, bool))
    factors, patchiness = scatter.axes(np.ones(3), 3).by_autocorrelation(scatter.neighbours())
    assert abs(np.corrcoef(factors.points[0], cover.ravel())[0, 1]) > 0.99
    assert (patchiness > 1).tolist() == [True, False, False]
    assert factors.to_spectra(factors.points) == pytest.approx(scatter.pixels)


def test_nothing_is_patchy_without_positions():
    scatter, quality = scatter_of(Problem(scattered_pixels(spectra(3)), 3))
    assert not scatter.axes(quality.weights, 2).by_autocorrelation(scatter.neighbours())[1].any()
