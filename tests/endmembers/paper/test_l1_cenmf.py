import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from support.mixtures import ENDMEMBERS, mixture

from geo_cenmf.endmembers.paper.l1_cenmf import factorise, l1_cenmf
from geo_cenmf.endmembers.paper.nmf import factorise as factorise_evenly
from geo_cenmf.endmembers.problem import Problem, Tuning
from geo_cenmf.spectra.metrics import abundance_rmse, evaluate

SPOILED = [3, 17, 18, 30]


def spoiled_mixture(seed=0):
    return mixture(np.where(np.isin(range(40), SPOILED), 0.1, 0.002), seed=seed)


@given(
    width=st.floats(0.05, 50),
    sparsity=st.floats(0, 2),
    noise=st.sampled_from([0.01, 0.2]),  # the larger one makes many values negative
    n_known=st.integers(0, 2),
    seed=st.integers(0, 99),
)
def test_the_objective_never_rises_at_a_fixed_kernel_width(width, sparsity, noise, n_known, seed):
    tuning = Tuning(sparsity=sparsity, tolerance=0, max_iterations=80)
    pixels, known = mixture(noise, 60, seed)[0], ENDMEMBERS[:, :n_known]
    objective = factorise(Problem(pixels, 3, seed, known=known, tuning=tuning), width).objective
    assert (np.diff(objective) <= 1e-6).all()
    assert objective[-1] < objective[0]


@pytest.mark.parametrize("alpha", [None, 4])
def test_the_weights_and_the_objective_follow_their_formulas(alpha):
    pixels = spoiled_mixture()[0]
    result = factorise(Problem(pixels, 3, tuning=Tuning(alpha=alpha, sparsity=0)))
    errors = ((pixels - result.solution.endmembers @ result.abundances) ** 2).sum(axis=1)
    weights = np.exp(-errors / ((alpha or 1) / (2 * 40) * errors.sum()))
    np.testing.assert_allclose(result.solution.band_weights, weights / weights.max(), rtol=1e-6)
    assert result.objective[-1] == pytest.approx(-weights.sum())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known", [None, ENDMEMBERS])
def test_spoiled_bands_get_the_lowest_weights(known, seed):
    weights = l1_cenmf(Problem(spoiled_mixture(seed)[0], 3, seed, known=known)).band_weights
    assert weights[SPOILED].max() < 0.01
    assert np.delete(weights, SPOILED).min() > 0.5


def test_spoiled_bands_harm_it_less_than_they_harm_l1_nmf():
    pixels, truth = spoiled_mixture()

    def error(result):
        shares = result.abundances[evaluate(ENDMEMBERS, result.solution.endmembers).matches]
        return abundance_rmse(truth, shares / shares.sum(axis=0)).mean()

    problem = Problem(pixels, 3)
    assert error(factorise(problem)) < 0.7 * error(factorise_evenly(problem, power=1))


def test_it_stops_at_the_first_round_that_meets_the_tolerance():
    tuning = Tuning(tolerance=0.02, max_iterations=5000)
    objective = np.array(factorise(Problem(spoiled_mixture()[0], 3, tuning=tuning)).objective)
    changes = abs(np.diff(objective) / objective[:-1])
    assert changes[-1] <= 0.02 < changes[:-1].min()


def test_bands_spoiled_in_a_real_scene_get_the_lowest_weights(shared):
    with rasterio.open(shared / "scenes/samson/cube.tif") as scene:
        pixels = scene.read().reshape(scene.count, -1)[:, ::5].astype(float)
    spoiled = np.arange(5, 150, 12)
    pixels[spoiled] += np.random.default_rng(0).normal(0, pixels.mean(), pixels[spoiled].shape)
    weights = l1_cenmf(Problem(pixels, 3)).band_weights
    assert set(weights.argsort()[: len(spoiled)]) == set(spoiled)
