import numpy as np
import pytest
from support.blind import (
    block_problem,
    scatter_of,
    scattered_pixels,
    spectra,
    worst_angle,
    worst_vertex,
)

from geo_cenmf.endmembers.cenmf.anchors import anchor
from geo_cenmf.endmembers.problem import Problem


def anchors_of(problem):
    scatter, quality = scatter_of(problem)
    axes = scatter.axes(quality.weights, problem.n_endmembers + 7)
    return anchor(problem, scatter, axes, quality.weights)


def test_averaging_beats_any_single_noisy_pixel():
    pixels = scattered_pixels(spectra(3), concentration=0.05, noise=0.02)
    anchors = anchors_of(Problem(pixels, 3))
    assert worst_angle(spectra(3), anchors.spectra) < 0.01 < worst_angle(spectra(3), pixels) / 3
    assert anchors.pure_share > 0.5


def test_shading_does_not_become_a_material():
    light = np.random.default_rng(1).uniform(0.4, 1.2, 2000)
    pixels = scattered_pixels(spectra(4), concentration=0.05) * light
    assert (
        worst_angle(spectra(4), anchors_of(Problem(pixels, 4, free_brightness=True)).spectra) < 0.02
    )


def test_a_material_seen_only_among_the_extremes_is_found():
    common = scattered_pixels(spectra(3), concentration=0.1)
    extremes = scattered_pixels(spectra(4)[:, 3:], n_pixels=12)
    anchors = anchors_of(Problem(np.hstack([common, extremes]), 4, n_extremes=12))
    assert worst_angle(spectra(4), anchors.spectra) < 0.02


def test_a_scene_without_pure_pixels_shows_in_the_misfit():
    anchors = anchors_of(block_problem(4, snr=50))
    assert anchors.excess_misfit > 30
    assert anchors.pure_share < 0.4


@pytest.mark.parametrize("copies", [1, 40])
def test_known_materials_are_not_found_again(copies):
    known = np.tile(spectra(2), copies) * np.linspace(0.8, 1.2, 2 * copies)
    pixels = scattered_pixels(spectra(4), concentration=0.05)
    found = anchors_of(Problem(pixels, 2 * copies + 2, known=known)).spectra
    assert worst_angle(spectra(4)[:, 2:], found) < 0.02


def test_a_common_cluster_among_the_others_comes_before_a_few_odd_pixels():
    rng, corners = np.random.default_rng(0), spectra(3)
    lawn = corners @ [[0.55], [0.4], [0.05]] + 0.01 * np.sin(np.arange(80) / 6)[:, None]
    common = np.hstack([corners, lawn])
    pure = [scattered_pixels(common[:, [k]], 500 + 1000 * (k == 3), seed=k) for k in range(4)]
    odd = corners[:, [1]] * rng.normal(1, 0.05, 40) + 0.1 * np.cos(np.arange(80) / 9)[:, None]
    pixels = np.hstack([*pure, scattered_pixels(common, 1200, 0.5), odd])
    assert worst_angle(common, anchors_of(Problem(pixels, 4)).spectra) < 0.01


def test_fixed_brightness_tells_a_dark_surface_from_a_bright_one_of_the_same_shape():
    truth = np.hstack([spectra(3), 0.4 * spectra(3)[:, 2:]])
    found = anchors_of(Problem(scattered_pixels(truth, concentration=0.05), 4)).spectra
    assert worst_vertex(truth, found) < 0.03 * np.linalg.norm(truth[:, 2])
