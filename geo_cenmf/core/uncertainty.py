"""How far abundances may be off, from noise and from each material's own variability.

A residual bootstrap. The sampled pixels' fits serve as known truth; they are disturbed as the
scene's own pixels are, unmixed again, and the squared errors are regressed on the abundances.

A pixel shows a disturbance only where that pushes it out of the simplex: the rest is absorbed as
an error in its abundances. Variability has no preferred sign, so residuals are drawn with a random
one, from pixels of the same main material, and scaled until the simulated pixels stray from the
simplex as far as the real ones.
"""

from dataclasses import dataclass

import numpy as np

from geo_cenmf.core.abundances import nnls
from geo_cenmf.core.problem import Array
from geo_cenmf.core.unmixer import Unmixed, Unmixer

_SIMULATED_PIXELS = 12_000
_MATCHING_ROUNDS = 3
_LARGEST_GAIN = 3.0
_LARGEST_DEVIATION = 0.5  # of any quantity between 0 and 1


@dataclass(frozen=True)
class ErrorModel:
    """Material j's variance is Σ_k a_k (absent[j, k] + present[j, k] √a_j), raised for a pixel
    that fits worse than Σ_k a_k misfit[k], the usual squared residual of its mixture."""

    absent: Array
    present: Array
    misfit: Array

    def deviations(self, unmixed: Unmixed) -> Array:
        """A standard deviation per (material, pixel)."""
        shares = unmixed.abundances
        variance = self.absent @ shares + np.sqrt(shares) * (self.present @ shares)
        usual = np.maximum(self.misfit @ shares, np.finfo(np.float32).tiny)
        variance *= (1 + unmixed.residual_rmse**2 / usual) / 2
        return np.minimum(np.sqrt(variance), _LARGEST_DEVIATION)


def learn_errors(unmixer: Unmixer, pixels: Array, seed: int) -> ErrorModel:
    rng = np.random.default_rng(seed)
    _, coordinates, outside = unmixer.project(pixels)
    drawn = rng.integers(len(outside), size=_SIMULATED_PIXELS)
    coordinates, outside = coordinates[:, drawn], outside[drawn]
    real = unmixer.solve(coordinates, outside)
    main = real.abundances.argmax(axis=0)
    free_dimensions = max(unmixer.effective_bands - len(coordinates), 1)
    noise = rng.normal(size=coordinates.shape) * np.sqrt(outside / free_dimensions)
    simulated = _simulate(unmixer, real, coordinates - real.fit, noise, main, rng)
    coefficients = np.array(
        [
            _regress(np.vstack([simulated.abundances, np.sqrt(own) * simulated.abundances]), error)
            for own, error in zip(
                simulated.abundances, (simulated.abundances - real.abundances) ** 2, strict=True
            )
        ]
    )
    absent, present = np.split(coefficients, 2, axis=1)
    return ErrorModel(absent, present, _regress(real.abundances, real.residual_rmse**2))


def _simulate(
    unmixer: Unmixer,
    real: Unmixed,
    residuals: Array,
    noise: Array,
    main: Array,
    rng: np.random.Generator,
) -> Unmixed:
    donors = np.empty(len(main), int)
    donors[np.argsort(main, kind="stable")] = np.lexsort((rng.random(len(main)), main))
    variability = residuals[:, donors] * rng.choice([-1, 1], len(main))
    wanted = np.bincount(main, (residuals**2).sum(axis=0))
    gains = np.ones(len(wanted))
    for _ in range(_MATCHING_ROUNDS):
        simulated = unmixer.solve(real.fit + noise + gains[main] * variability)
        reached = np.bincount(main, simulated.residual_rmse**2)
        gains = np.minimum(gains * np.sqrt(wanted / reached.clip(1e-300)), _LARGEST_GAIN)
    return unmixer.solve(real.fit + noise + gains[main] * variability)


def _regress(features: Array, values: Array) -> Array:
    return nnls(features.T, values[:, None])[:, 0]
