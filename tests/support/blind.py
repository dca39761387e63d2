"""Scenes of modelled spectra for testing blind unmixing, and how to score a result on them."""

import numpy as np

from geo_cenmf.endmembers.band_weights import weigh_bands
from geo_cenmf.endmembers.cenmf.scatter import PixelScatter
from geo_cenmf.endmembers.problem import Problem
from geo_cenmf.generate.modelled_spectra import MODELLED
from geo_cenmf.generate.paper_scenes import synthetic_scene
from geo_cenmf.spectra.metrics import evaluate


def spectra(count, n_bands=80):
    names = ["vegetation", "soil", "roof", "brick", "water", "straw"][:count]
    return np.column_stack([MODELLED[name](np.linspace(420, 2400, n_bands)) for name in names])


def as_problem(cube, count, **fields):
    positions = np.indices(cube.shape[1:]).reshape(2, -1)
    return Problem(cube.reshape(len(cube), -1), count, positions=positions, **fields)


def block_problem(count, snr=35, purity=0.8, seed=0, **fields):
    scene = synthetic_scene(spectra(count), snr=snr, max_purity=purity, seed=seed)
    return as_problem(scene.cube, count, **fields)


def scattered_pixels(endmembers, n_pixels=2000, concentration=0.3, noise=0.002, seed=0):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet([concentration] * endmembers.shape[1], n_pixels).T
    return endmembers @ shares + rng.normal(0, noise, (len(endmembers), n_pixels))


def scatter_of(problem):
    quality = weigh_bands(problem.pixels, problem.n_endmembers, problem.n_extremes)
    return PixelScatter.of(problem, quality.inliers), quality


def worst_angle(truth, found):
    return evaluate(truth, found).sad.max()


def worst_vertex(truth, found):
    """The farthest that a true vertex lies from the nearest found one."""
    return np.linalg.norm(truth[:, :, None] - found[:, None], axis=0).min(axis=1).max()
