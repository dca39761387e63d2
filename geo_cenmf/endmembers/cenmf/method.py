"""The default method. docs/method.md gives the reason for each stage, and what it adds."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.band_weights import BandQuality, weigh_bands
from geo_cenmf.endmembers.cenmf.anchors import MOSTLY_PURE, Anchors, anchor
from geo_cenmf.endmembers.cenmf.scatter import SPARE_AXES, Axes, PixelScatter, sharp_rank
from geo_cenmf.endmembers.cenmf.simplex import Simplex, fit_simplex
from geo_cenmf.endmembers.problem import Problem, Solution

_EXCESS_A_MATERIAL = 3
_MANY_PURE = 0.2
_MANY_MATERIALS = 12
_CLEAR_STEP = 4
_PIXELS_A_VERTEX, _MOST_VERTICES = 100, 30
_SAME_MATERIAL = 0.15  # radians


class _Survey(NamedTuple):
    """The axes, and how far each direction exceeds noise and forms patches (1: barely)."""

    weights: Array
    axes: Axes
    factors: Axes
    signals: Array
    patchiness: Array


def cenmf(problem: Problem) -> Solution:
    """Weigh the bands by correntropy, then find the endmembers that are not yet known."""
    count = problem.n_endmembers
    known = problem.known_spectra
    quality = weigh_bands(problem.pixels, count, problem.n_extremes, problem.tuning.alpha or 1.0)
    if known.shape[1] == count:
        return Solution(known, quality.weights)
    scatter = PixelScatter.of(problem, quality.inliers)
    if count == 1:
        return Solution(scatter.mean.clip(0), quality.weights)
    survey = _survey(scatter, quality, count)
    # Sought on demand: a confirmed simplex needs them only if the face mixture cannot be used.
    anchors = cache(partial(anchor, problem, scatter, survey.axes, survey.weights))
    fit: Anchors | Simplex | None = None
    if _confirmed(survey, count) or not _suffice(anchors(), survey, count):
        fit = _face_mixture(problem, scatter, survey, quality.noise)
    fit = fit or anchors()
    return Solution(np.hstack([known, fit.spectra.clip(0)]), survey.weights, fit.converged)


def _survey(scatter: PixelScatter, quality: BandQuality, count: int) -> _Survey:
    signals = scatter.variances_over_noise(quality)
    # Where noise is the only misfit, its inverse variance is the best weight.
    weights = (
        quality.weights if _vary(signals, count) else quality.whitening / quality.whitening.max()
    )
    axes = scatter.axes(weights, count - 1 + SPARE_AXES)
    factors, patchiness = axes.by_autocorrelation(scatter.neighbours())
    return _Survey(weights, axes, factors, signals, patchiness)


def _vary(signals: Array, count: int) -> bool:
    """Whether more stands above the noise than `count` fixed spectra can make."""
    return bool((signals > 1).sum() >= count)


def _confirmed(survey: _Survey, count: int) -> bool:
    """Whether the scene plainly has the `count` − 1 directions of a simplex, and no more."""
    return count - 1 in (sharp_rank(survey.signals), sharp_rank(survey.patchiness, _CLEAR_STEP))


def _suffice(anchors: Anchors, survey: _Survey, count: int) -> bool:
    """Whether the anchors are the answer, with no need to try the face mixture."""
    if count > _MANY_MATERIALS:  # the mixture is slow, and needs a plain simplex to be right
        return True
    # The materials and shading make `count` patchy directions at most. More are further
    # materials, which the face mixture would take for variability.
    crowded = (survey.patchiness > 1).sum() > count
    fit_closely = anchors.excess_misfit < _EXCESS_A_MATERIAL * count
    return anchors.pure_share > MOSTLY_PURE or bool(crowded and fit_closely)


def _face_mixture(
    problem: Problem, scatter: PixelScatter, survey: _Survey, noise: Array
) -> Simplex | None:
    """The face mixture's endmembers beside the known ones, unless the anchors are safer."""
    count = problem.n_endmembers
    most = min(scatter.n_random / _PIXELS_A_VERTEX, len(survey.axes.points) + 1, _MOST_VERTICES)
    if count > most:
        return None
    axes, variable = _simplex_axes(scatter, survey, count), _vary(survey.signals, count)
    simplex = fit_simplex(scatter, axes, noise, count, variable, problem.tuning.max_iterations)
    if simplex.pure_share > _MANY_PURE and not _confirmed(survey, count):
        return None
    others = _others(simplex.spectra, problem.known_spectra, survey.weights)
    return None if others is None else simplex._replace(spectra=others)


def _simplex_axes(scatter: PixelScatter, survey: _Survey, count: int) -> Axes:
    """Axes of which the first `count` − 1 hold the simplex; any more hold variability."""
    n_signals, n_patchy = (survey.signals > 1).sum(), (survey.patchiness > 1).sum()
    if _vary(survey.signals, count):
        return survey.factors if n_patchy >= count - 1 else survey.axes
    if 0 < n_signals < count - 1 and n_patchy >= n_signals:
        return scatter.patch_axes(survey.weights, count - 1)
    return scatter.axes(survey.weights, count - 1)


def _others(spectra: Array, known: Array, weights: Array) -> Array | None:
    """The spectra left when each known one has claimed its like; None if one has no like.

    The known spectra are not held in the fit itself: a library is seldom at the scene's exact
    brightness, and one wrong vertex bends every face that meets it.
    """
    for spectrum in known.T:
        lengths = np.sqrt((weights @ spectra**2) * (weights @ spectrum**2))
        cosines = (weights * spectrum) @ spectra / lengths.clip(1e-300)
        if cosines.max() < np.cos(_SAME_MATERIAL):
            return None
        spectra = np.delete(spectra, cosines.argmax(), axis=1)
    return spectra
