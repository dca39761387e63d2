import numpy as np
import pytest
from support.blind import block_problem, cloud_of, scattered_pixels, spectra, worst_angle

from geo_cenmf.endmembers.cenmf.anchors import anchor
from geo_cenmf.endmembers.problem import Problem


def anchors_of(problem, known=None):
    cloud, trust = cloud_of(problem)
    known = np.empty((80, 0)) if known is None else known
    axes = cloud.axes(trust.weights, problem.n_endmembers + 7)
    return anchor(cloud, axes, trust.weights, known, problem.n_endmembers - known.shape[1])


def test_averaging_beats_any_single_noisy_pixel():
    pixels = scattered_pixels(spectra(3), concentration=0.05, noise=0.02)
    anchors = anchors_of(Problem(pixels, 3))
    assert worst_angle(spectra(3), anchors.spectra) < 0.01 < worst_angle(spectra(3), pixels) / 3
    assert anchors.mostly_pure


def test_shading_does_not_become_a_material():
    light = np.random.default_rng(1).uniform(0.4, 1.2, 2000)
    pixels = scattered_pixels(spectra(4), concentration=0.05) * light
    assert worst_angle(spectra(4), anchors_of(Problem(pixels, 4)).spectra) < 0.02


def test_a_material_seen_only_among_the_extremes_is_found():
    fair = scattered_pixels(spectra(3), concentration=0.1)
    extremes = scattered_pixels(spectra(4)[:, 3:], n_pixels=12)
    anchors = anchors_of(Problem(np.hstack([fair, extremes]), 4, n_extremes=12))
    assert worst_angle(spectra(4), anchors.spectra) < 0.02


def test_a_scene_without_pure_pixels_shows_in_the_misfit():
    anchors = anchors_of(block_problem(4, snr=50))
    assert anchors.excess_misfit > 30
    assert not anchors.mostly_pure


@pytest.mark.parametrize("copies", [1, 40])
def test_known_materials_are_not_found_again(copies):
    known = np.tile(spectra(2), copies) * np.linspace(0.8, 1.2, 2 * copies)
    pixels = scattered_pixels(spectra(4), concentration=0.05)
    found = anchors_of(Problem(pixels, 2 * copies + 2), known).spectra
    assert worst_angle(spectra(4)[:, 2:], found) < 0.02
