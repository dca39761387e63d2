"""How well two sets of fractions agree, added up batch by batch."""

import numpy as np

from geo_cenmf.arrays import Array

_POINTS_KEPT = 1500  # for a scatter plot
_NO_SPREAD = 1e-10  # a variance that rounding explains


class Agreement:
    """Running sums over (class, sample) arrays, and an even sample of the pairs.

    >>> agreement = Agreement(1)
    >>> agreement.add(np.array([[0.25, 0.75]]), np.array([[0.0, 1.0]]))
    >>> [agreement.scores(0)[name] for name in ("mae", "bias", "r2", "correlation")]
    [0.25, 0.0, 0.75, 1.0]
    """

    def __init__(self, classes: int) -> None:
        self.count = 0
        self.points = np.empty((2, classes, 0))  # ours, then the reference's
        self._sums = np.zeros((6, classes))
        self._lots = np.empty(0)
        self._random = np.random.default_rng(0)

    def add(self, ours: Array, theirs: Array) -> None:
        ours, theirs = ours.astype(float), theirs.astype(float)
        self.count += ours.shape[1]
        terms = (ours, theirs, ours**2, theirs**2, np.abs(ours - theirs), (ours - theirs) ** 2)
        self._sums += [term.sum(axis=1) for term in terms]
        # Each pair draws a lot, and the lowest lots so far are kept.
        lots = np.append(self._lots, self._random.random(ours.shape[1]))
        kept = np.argsort(lots) if len(lots) <= _POINTS_KEPT else _lowest(lots)
        self._lots = lots[kept]
        self.points = np.concatenate([self.points, [ours, theirs]], axis=2)[..., kept]

    def scores(self, index: int) -> dict[str, float | None]:
        """R² is 1 - MSE / the reference's variance. It is None if the reference is constant."""
        mean, reference, square, reference_square, mae, mse = (
            self._sums[:, index] / self.count
        ).tolist()
        variance, reference_variance = square - mean**2, reference_square - reference**2
        covariance = (square + reference_square - mse) / 2 - mean * reference
        both_vary = min(variance, reference_variance) > _NO_SPREAD
        spread = (variance * reference_variance) ** 0.5 if both_vary else None
        return {
            "mae": mae,
            "rmse": mse**0.5,
            "bias": mean - reference,
            "r2": 1 - mse / reference_variance if reference_variance > _NO_SPREAD else None,
            "correlation": max(-1.0, min(covariance / spread, 1.0)) if spread else None,
            "mean": mean,
            "reference_mean": reference,
        }


def _lowest(lots: Array) -> Array:
    return np.argpartition(lots, _POINTS_KEPT)[:_POINTS_KEPT]
