"""What all the factorising methods promise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mixtures import ENDMEMBERS, mixture

from geo_cenmf.endmembers.methods import METHODS
from geo_cenmf.endmembers.paper.factors import Factors, estimate_sparsity
from geo_cenmf.endmembers.problem import Problem, Tuning
from geo_cenmf.spectra.metrics import evaluate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NAMES = ["nmf", "l1-nmf", "l12-nmf", "l1-cenmf"]
each_method = pytest.mark.parametrize("name", NAMES)


def test_a_step_is_equations_27_and_28_as_printed():
    factors = Factors(Problem(mixture()[0], 3))
    weights, sparsity = np.linspace(0.1, 1, 40), 0.3
    root = np.sqrt(weights)[:, None]
    y, x, w = root * factors.pixels, root * factors.endmembers, factors.abundances
    x = x * (y @ w.T) / (x @ w @ w.T)
    w = w * (x.T @ y) / (x.T @ x @ w + sparsity)

    factors.step(weights, sparsity)

    np.testing.assert_allclose(factors.endmembers, x / root, rtol=1e-5)
    np.testing.assert_allclose(factors.abundances, w, rtol=1e-5)
    errors = ((factors.pixels - factors.endmembers @ factors.abundances) ** 2).sum(axis=1)
    np.testing.assert_allclose(factors.band_errors(), errors, rtol=1e-6)


def test_the_final_scale_keeps_the_fit_and_restores_the_lengths():
    pixels = mixture()[0] * 10_000
    factors = Factors(Problem(pixels, 3))
    for _ in range(20):
        factors.step(np.ones(40), 2.0)
    endmembers, abundances = factors.in_scene_units()
    fit = factors.endmembers @ factors.abundances * pixels.max()
    np.testing.assert_allclose(endmembers @ abundances, fit)
    matched = endmembers[:, evaluate(ENDMEMBERS, endmembers).matches] / 10_000
    lengths = [np.linalg.norm(spectra, axis=0) for spectra in (matched, ENDMEMBERS)]
    np.testing.assert_allclose(*lengths, rtol=0.01)


def test_the_sparsity_estimate_by_hand():
    # N = 4. The first band has norms 7 and 5, so (2 - 1.4) / (2 - 1); the flat one gives 0.
    pixels = np.array([[3.0, 4, 0, 0], [1, 1, 1, 1]])
    assert estimate_sparsity(pixels) == pytest.approx(0.6 / np.sqrt(2))


@each_method
def test_recovers_clean_endmembers(name):
    solution = METHODS[name].solve(Problem(mixture()[0], 3))
    assert evaluate(ENDMEMBERS, solution.endmembers).sad.mean() < 0.1
    assert solution.converged


@each_method
@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_units_do_not_matter(name, unit):
    pixels, tuning = mixture()[0], Tuning(max_iterations=50)
    plain, scaled = (METHODS[name].solve(Problem(pixels * u, 3, tuning=tuning)) for u in (1, unit))
    np.testing.assert_allclose(scaled.endmembers / unit, plain.endmembers, rtol=1e-3)
    np.testing.assert_allclose(scaled.band_weights, plain.band_weights, atol=1e-3)


@each_method
def test_known_spectra_come_first_unchanged_and_the_rest_is_found(name):
    solution = METHODS[name].solve(Problem(mixture()[0], 3, known=ENDMEMBERS[:, :2]))
    np.testing.assert_array_equal(solution.endmembers[:, :2], ENDMEMBERS[:, :2])
    scores = evaluate(ENDMEMBERS, solution.endmembers)
    assert scores.sad[2] < 0.1


@each_method
def test_only_a_limit_of_the_users_own_is_reported_as_not_converged(name):
    def converged(**tuning):
        return METHODS[name].solve(Problem(mixture()[0], 3, tuning=Tuning(**tuning))).converged

    assert not converged(max_iterations=15)
    assert converged(max_iterations=1000, tolerance=0.1)


@given(
    name=st.sampled_from([*NAMES, "vca"]),
    shape=st.tuples(st.integers(1, 6), st.integers(1, 12)),
    count=st.integers(1, 5),
    n_known=st.integers(0, 5),
    offset=st.sampled_from([0, -0.3, -2]),
    alpha=st.sampled_from([None, 1e-9, 1e9]),
    sparsity=st.sampled_from([None, 0, 1e9]),
    seed=st.integers(0, 99),
)
def test_any_tiny_or_negative_sample_gives_a_finite_answer(
    name, shape, count, n_known, offset, alpha, sparsity, seed
):
    rng = np.random.default_rng(seed)
    known = rng.random((shape[0], min(n_known, count))) - 0.1
    known[:, 1:2] = 0  # shade
    tuning = Tuning(alpha, sparsity, max_iterations=40)
    problem = Problem(rng.random(shape) + offset, count, seed, known=known, tuning=tuning)

    solution = METHODS[name].solve(problem)

    assert solution.endmembers.shape == (shape[0], count)
    assert np.isfinite(solution.endmembers).all()
    np.testing.assert_array_equal(solution.endmembers[:, : known.shape[1]], known)
    assert solution.band_weights.min() >= 0
    assert solution.band_weights.max() == 1
