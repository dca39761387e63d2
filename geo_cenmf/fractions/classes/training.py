"""Train the estimator's networks on pixels simulated from a library and a prior."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes.class_library import ClassLibrary, Prior, group_means, subclasses
from geo_cenmf.fractions.classes.estimator import ClassEstimator, error_features
from geo_cenmf.fractions.classes.network import BATCH, Network, Trainer
from geo_cenmf.fractions.classes.pixel_space import PixelSpace, describe
from geo_cenmf.fractions.classes.simulation import (
    Nuisances,
    Simulator,
    draw_mixtures,
    fractions_by_group,
)

FINAL_STEPS = 1000
_HIDDEN = 64
_SUBCLASSES_IN_ALL, _MOST_SUBCLASSES = 36, 6
_FIRST_RATE, _RATE = 0.01, 0.006
_MOST_BATCHES = 160
_ERROR_HIDDEN, _ERROR_STEPS, _ERROR_BATCHES = 32, 400, 80


class Training:
    """One network in training. The library's spectra may change and grow between calls.

    Each class has a few subclasses of the first library's spectra, and a last one for any
    spectra that are added later.
    """

    def __init__(
        self, library: ClassLibrary, prior: Prior, nuisances: Nuisances, seed: int
    ) -> None:
        self.rng = np.random.default_rng(seed)
        self.space = PixelSpace.of(library)
        self._simulator = Simulator(library, self.space, nuisances)
        count = library.n_classes
        most = int(np.clip(_SUBCLASSES_IN_ALL // count, 1, _MOST_SUBCLASSES))
        self._groups = subclasses(self.space.coordinates(library.spectra), library.classes, most)
        owners = library.classes[np.unique(self._groups, return_index=True)[1]]
        self.subclass_classes = np.concatenate([owners, np.arange(count)])
        self.membership = (np.arange(count)[:, None] == self.subclass_classes).astype(np.float32)
        features = self._examples(library, prior, 16)[0]
        self._centre = features.mean(axis=1, keepdims=True)
        # Halfway to whitening: faint axes are learned sooner, yet do not rule.
        spread = features.std(axis=1, keepdims=True) + 1e-6
        self._spread = np.sqrt(spread * spread[:-1].max())
        sizes = [len(features), _HIDDEN, _HIDDEN, len(self.subclass_classes)]
        self._trainer, self._rate = Trainer(sizes, True, self.rng), _FIRST_RATE

    def groups(self, library: ClassLibrary) -> Array:
        """Each spectrum's subclass."""
        added = self._groups.max() + 1 + library.classes[len(self._groups) :]
        return np.concatenate([self._groups, added])

    def train(self, library: ClassLibrary, prior: Prior, steps: int) -> None:
        features, shares = self._examples(library, prior, min(steps // 2, _MOST_BATCHES))
        self._trainer.train(self._standard(features), shares, steps, self._rate)
        self._rate = _RATE

    def subclass_fractions(self, features: Array) -> Array:
        return self._trainer.network(self._standard(features))

    def finished(self, library: ClassLibrary, prior: Prior) -> ClassEstimator:
        groups = self.groups(library)
        present = np.unique(groups)
        *hidden, last = self._for_plain_features(self._trainer.network)
        network = Network((*hidden, last[present]), sums_to_one=True)
        means = group_means(self.space.coordinates(library.spectra), groups, prior.spectrum_shares)
        return ClassEstimator(
            self.space,
            network,
            self._error_network(library, prior),
            self.subclass_classes[present],
            np.ascontiguousarray(means[:, present], np.float32),
            library.classes,
            prior,
        )

    def _error_network(self, library: ClassLibrary, prior: Prior) -> Network:
        """Learns the squared errors on pixels that the network has not seen."""
        features, shares = self._examples(library, prior, _ERROR_BATCHES)
        found = self.membership @ self.subclass_fractions(features)
        inputs = error_features(self._standard(features), found)
        trainer = Trainer([len(inputs), _ERROR_HIDDEN, len(found)], False, self.rng)
        trainer.network.layers[-1][:, -1] = -4  # start from errors of a usual size
        trainer.train(
            inputs, (found - self.membership @ shares) ** 2, _ERROR_STEPS, 3 * _FIRST_RATE
        )
        return Network(self._for_plain_features(trainer.network), sums_to_one=False)

    def _examples(self, library: ClassLibrary, prior: Prior, batches: int) -> tuple[Array, Array]:
        members, shares = draw_mixtures(prior, library.classes, batches * BATCH, self.rng)
        spectra = self.space.coordinates(library.spectra)
        pixels = self._simulator.pixels(spectra, members, shares, self.rng)
        groups = self.groups(library)[members]
        return describe(pixels), fractions_by_group(groups, shares, len(self.subclass_classes))

    def _standard(self, features: Array) -> Array:
        return (features - self._centre) / self._spread

    def _for_plain_features(self, network: Network) -> tuple[Array, ...]:
        """The layers, with the features' standardisation folded into the first."""
        first, *rest = (layer.copy() for layer in network.layers)
        first[:, : len(self._spread)] /= self._spread.T
        first[:, -1:] -= first[:, : len(self._centre)] @ self._centre
        return (first, *rest)


def train_estimator(library: ClassLibrary, prior: Prior, seed: int = 0) -> ClassEstimator:
    """An estimator for a prior that is already known. It needs no pixel of any scene."""
    training = Training(library, prior, Nuisances(), seed)
    for _ in range(2):
        training.train(library, prior, FINAL_STEPS)
    return training.finished(library, prior)
