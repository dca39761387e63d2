from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from geo_cenmf.spectra.metrics import abundance_rmse, evaluate, spectral_angles


def at_degrees(*angles):
    return np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])


def test_the_matching_is_optimal_where_the_nearest_pair_first_is_not():
    scores = evaluate(at_degrees(10, 30), at_degrees(45, 22))
    assert scores.matches.tolist() == [1, 0]
    np.testing.assert_allclose(np.degrees(scores.sad), [12, 15])
    assert scores.rmse is None


@given(st.integers(1, 4), st.integers(0, 2), st.integers(0, 999))
def test_agrees_with_scipys_cosine_and_trying_every_pairing(count, extra, seed):
    rng = np.random.default_rng(seed)
    truth, found = rng.random((5, count)), rng.random((5, count + extra))
    angles = np.arccos(1 - cdist(truth.T, found.T, "cosine"))
    best = min(
        angles[range(count), order].sum() for order in permutations(range(count + extra), count)
    )
    np.testing.assert_allclose(spectral_angles(truth, found * 1e4), angles, atol=1e-7)
    assert evaluate(truth, found).sad.sum() == pytest.approx(best)


def test_abundances_follow_their_endmembers():
    rng = np.random.default_rng(0)
    endmembers, maps, order = rng.random((9, 3)), rng.random((3, 4, 5)), [2, 0, 1]
    shifted = maps + np.reshape([0.1, 0.2, 0.3], (3, 1, 1))
    scores = evaluate(endmembers, endmembers[:, order], maps, shifted[order])
    np.testing.assert_allclose(scores.rmse, [0.1, 0.2, 0.3])


def test_gaps_are_left_out():
    assert spectral_angles([1, 0, np.nan, 5], [1, 1, 9, np.nan]).item() == pytest.approx(np.pi / 4)
    rmse = abundance_rmse([[0, 0, np.nan, 0]], [[0.1, 0.7, 1, np.nan]])
    assert rmse.item() == pytest.approx(0.5)


def test_shade_matches_shade():
    spectra = np.array([[0, 1], [0, 0]])
    np.testing.assert_allclose(np.degrees(spectral_angles(spectra, spectra)), [[0, 90], [90, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(3), np.eye(3)[:, :2]), "result only 2"),
        ((np.eye(3), np.eye(4)), "3 and 4 bands"),
        (([1, np.nan], [np.nan, 1]), "No band"),
        ((np.eye(2), np.eye(2), np.eye(2)), "both sets"),
        ((np.eye(2), np.eye(2), np.ones((2, 4)), np.ones((2, 1))), "same grid"),
        ((np.eye(2), np.eye(2), np.eye(2), np.eye(2) * np.nan), "No pixel"),
    ],
)
def test_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(*arguments)
