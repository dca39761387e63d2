import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.mixtures import ENDMEMBERS, mixture

from geo_cenmf.endmembers.paper.nmf import factorise, l1_nmf, l12_nmf, nmf
from geo_cenmf.endmembers.problem import Problem, Tuning


@given(st.sampled_from([1, 0.5]), st.floats(0, 3), st.sampled_from([0.01, 0.2]), st.integers(0, 99))
def test_the_objective_never_rises(power, sparsity, noise, seed):
    tuning = Tuning(sparsity=sparsity, tolerance=0, max_iterations=80)
    pixels = mixture(noise, 60, seed)[0]
    objective = np.array(factorise(Problem(pixels, 3, seed, tuning=tuning), power).objective)
    assert (np.diff(objective) <= 1e-6 * objective[0]).all()
    assert objective[-1] < objective[0]


def test_plain_nmf_fits_almost_as_well_as_the_svd():
    pixels = mixture(noise=0.005)[0]
    result = factorise(Problem(pixels, 3, tuning=Tuning(sparsity=0)), power=1)
    error = ((pixels - result.solution.endmembers @ result.abundances) ** 2).sum()
    assert error < 1.05 * (np.linalg.svd(pixels, compute_uv=False)[3:] ** 2).sum()


def test_the_half_power_makes_abundances_sparse():
    def zeros(sparsity):
        problem = Problem(mixture()[0], 3, tuning=Tuning(sparsity=sparsity))
        return (factorise(problem, power=0.5).abundances < 1e-6).mean()

    assert zeros(0.5) > zeros(0) + 0.2


def test_the_sparsity_option_reaches_all_but_plain_nmf():
    problems = [Problem(mixture()[0], 3, tuning=Tuning(sparsity=value)) for value in (0, 1)]
    for method, differs in ((nmf, False), (l1_nmf, True), (l12_nmf, True)):
        assert np.allclose(*(method(problem).endmembers for problem in problems)) != differs


def test_with_all_spectra_known_every_band_weighs_one():
    solution = l1_nmf(Problem(mixture()[0], 3, known=ENDMEMBERS))
    np.testing.assert_array_equal(solution.endmembers, ENDMEMBERS)
    np.testing.assert_array_equal(solution.band_weights, 1)
