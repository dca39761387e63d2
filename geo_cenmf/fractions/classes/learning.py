"""Learn from a scene which mixtures are likely, and how its spectra differ from the library's.

This is expectation-maximisation with a network for the expectation: estimate the fractions of a
sample, update the prior and the library from them, simulate again, and train a little further.
"""

from dataclasses import dataclass, field

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes.class_library import ClassLibrary, Prior
from geo_cenmf.fractions.classes.estimator import ClassEstimator
from geo_cenmf.fractions.classes.pixel_space import describe
from geo_cenmf.fractions.classes.simulation import Nuisances
from geo_cenmf.fractions.classes.training import FINAL_STEPS, Training
from geo_cenmf.limits import MAX_KNOWN_SPECTRA

_PIXELS = 4000
_FIRST_STEPS, _STEPS_A_ROUND, _ROUNDS = 300, 60, 12


@dataclass(frozen=True)
class Design:
    """The method's parts. They are switched off only to measure what each adds."""

    nuisances: Nuisances = field(default_factory=Nuisances)
    adapts: bool = True


def learn_classes(
    pixels: Array, library: ClassLibrary, seed: int = 0, design: Design | None = None
) -> tuple[ClassEstimator, ClassLibrary]:
    """An estimator for the scene that `pixels` (band, pixel) sample, and the adapted library."""
    design, count = design or Design(), library.n_classes
    prior = Prior(np.full((1, count), 1 / count), np.ones(len(library.classes)))
    training = Training(library, prior, design.nuisances, seed)
    pixels = pixels[:, training.rng.permutation(pixels.shape[1])[:_PIXELS]]
    features = describe(training.space.coordinates(pixels))
    for round_ in range(_ROUNDS):
        training.train(library, prior, _STEPS_A_ROUND if round_ else _FIRST_STEPS)
        fractions = training.membership @ training.subclass_fractions(features)
        clear = (fractions - 0.2 * fractions.max(axis=0)).clip(0)
        shares = prior.spectrum_shares
        if design.adapts and round_ == _ROUNDS // 2:
            for index, own in enumerate(fractions):
                room = min(30, MAX_KNOWN_SPECTRA - len(shares))
                purest = np.argsort(-own)[:room]
                purest = purest[own[purest] > 0.6]
                share = (library.classes == index).sum() / max(len(purest), 1)
                library = library.extended(pixels[:, purest], np.full(len(purest), index))
                shares = np.append(shares, np.full(len(purest), share))
        prior = Prior((clear / clear.sum(axis=0)).mean(axis=1, dtype=float)[None] + 0.01, shares)
    training.train(library, prior, FINAL_STEPS)
    return training.finished(library, prior), library
