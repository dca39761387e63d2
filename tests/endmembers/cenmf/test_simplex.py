import numpy as np
import pytest
from support.blind import scatter_of, scattered_pixels, spectra, worst_angle

from geo_cenmf.endmembers.cenmf.simplex import fit_simplex
from geo_cenmf.endmembers.problem import Problem


def vertices_of(pixels, count):
    scatter, quality = scatter_of(Problem(pixels, count))
    axes = scatter.axes(quality.whitening, count - 1)
    return fit_simplex(scatter, axes, quality.noise, count, variable=False).spectra


def test_the_outline_gives_the_vertices_where_every_pixel_holds_everything():
    pixels = scattered_pixels(spectra(4), 4000, concentration=1)
    assert worst_angle(spectra(4), vertices_of(pixels, 4)) < 0.015


@pytest.mark.parametrize("n_rare", [4, 16])
def test_a_rare_material_stays_on_its_pixels(n_rare):
    common = scattered_pixels(spectra(3), 4000, concentration=0.2)
    rare = scattered_pixels(spectra(4)[:, 3:], n_rare)
    assert worst_angle(spectra(4), vertices_of(np.hstack([common, rare]), 4)) < 0.01
