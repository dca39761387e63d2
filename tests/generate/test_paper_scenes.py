import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mixtures import ENDMEMBERS

from geo_cenmf.generate.paper_scenes import synthetic_scene


@given(st.integers(2, 9), st.integers(3, 7), st.floats(0.5, 1), st.integers(0, 99))
def test_every_pixel_is_a_mixture_no_purer_than_asked(count, size, purity, seed):
    scene = synthetic_scene(
        np.eye(count), snr=np.inf, block_size=size, max_purity=purity, seed=seed
    )
    assert scene.abundances.shape == (count, size**2, size**2)
    assert 0 <= scene.abundances.min() <= scene.abundances.max() <= purity
    assert scene.abundances.max(axis=(1, 2)).min() > 0.1
    np.testing.assert_allclose(scene.abundances.sum(axis=0), 1)
    np.testing.assert_array_equal(scene.cube, scene.abundances)


def test_blocks_are_smoothed_by_a_nine_by_nine_mean():
    smooth = synthetic_scene(ENDMEMBERS, max_purity=1).abundances
    blocks = smooth[:, 4::8, 4::8].argmax(axis=0).repeat(8, axis=0).repeat(8, axis=1)
    for row, column in [(8, 8), (21, 40), (50, 31)]:
        window = blocks[row - 4 : row + 5, column - 4 : column + 5]
        expected = np.bincount(window.ravel(), minlength=3) / 81
        np.testing.assert_allclose(smooth[:, row, column], expected, atol=1e-12)


def test_only_the_pure_pixels_become_even_mixtures_of_two():
    smooth, mixed = (synthetic_scene(ENDMEMBERS, max_purity=p).abundances for p in (1, 0.8))
    pure = smooth.max(axis=0) > 0.8
    np.testing.assert_array_equal(mixed[:, ~pure], smooth[:, ~pure])
    assert ((mixed[:, pure] == 0.5).sum(axis=0) == 2).all()
    assert (mixed[smooth > 0.8] == 0.5).all()


def test_each_band_has_its_own_signal_to_noise_ratio():
    endmembers = np.random.default_rng(0).random((300, 3))
    scene = synthetic_scene(endmembers, snr=20)
    signal = np.tensordot(endmembers, scene.abundances, 1)
    ratio = (signal**2).sum(axis=(1, 2)) / ((scene.cube - signal) ** 2).sum(axis=(1, 2))
    np.testing.assert_allclose(10 * np.log10(ratio), scene.band_snr, atol=0.4)
    assert (scene.band_snr.mean(), scene.band_snr.std()) == pytest.approx((20, 5), abs=0.8)


def test_the_seed_decides_the_scene():
    first, again, other = (synthetic_scene(ENDMEMBERS, seed=seed).cube for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("endmembers", "options", "message"),
    [
        ([0.1, 0.2], {}, "two or more spectra"),
        ([[0.1, np.nan]], {}, "without gaps"),
        (np.eye(5), {"block_size": 2}, "give 3 or more"),
        (np.eye(2), {"snr": np.nan}, "SNR cannot be"),
        (np.eye(2), {"snr_spread": -1}, "spread cannot be"),
        (np.eye(2), {"max_purity": 80}, "purity cannot be"),
    ],
)
def test_refuses(endmembers, options, message):
    with pytest.raises(ValueError, match=message):
        synthetic_scene(endmembers, **options)
