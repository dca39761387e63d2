import numpy as np
import pytest
from support.mixtures import ENDMEMBERS, mixture

from geo_cenmf.endmembers.paper.vca import vca
from geo_cenmf.endmembers.problem import Problem
from geo_cenmf.spectra.metrics import evaluate


@pytest.mark.parametrize("seed", range(5))
def test_finds_the_pure_pixels_exactly_without_noise(seed):
    found = vca(Problem(mixture(noise=0)[0], 3, seed)).endmembers
    np.testing.assert_allclose(found[:, evaluate(ENDMEMBERS, found).matches], ENDMEMBERS, atol=1e-9)


def test_the_endmembers_are_less_noisy_than_the_pure_pixels():
    pixels = mixture(noise=0.01)[0]
    found = vca(Problem(pixels, 3)).endmembers
    assert evaluate(ENDMEMBERS, found).sad.mean() < evaluate(ENDMEMBERS, pixels[:, :3]).sad.mean()


def test_finds_the_vertex_that_the_known_spectra_leave_over():
    found = vca(Problem(mixture(noise=0)[0], 3, known=ENDMEMBERS[:, :2])).endmembers
    np.testing.assert_allclose(found, ENDMEMBERS, atol=1e-9)


def test_the_seed_decides_the_directions():
    pixels = np.random.default_rng(0).random((6, 200))
    first, again, other = (vca(Problem(pixels, 4, seed)).endmembers for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
