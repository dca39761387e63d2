"""Small linear mixtures with a known answer."""

import numpy as np

from geo_cenmf.generate.modelled_spectra import MODELLED

NM = np.linspace(400, 2500, 40)
ENDMEMBERS = np.stack([MODELLED[name](NM) for name in ("vegetation", "soil", "roof")], axis=1)


def mixture(noise=0.001, n_pixels=400, seed=0):
    """Pixels (band, pixel) and their abundances. The first three pixels are pure."""
    rng = np.random.default_rng(seed)
    abundances = np.hstack([np.eye(3), rng.dirichlet([0.3] * 3, n_pixels - 3).T])
    pixels = ENDMEMBERS @ abundances
    return pixels + np.reshape(noise, (-1, 1)) * rng.standard_normal(pixels.shape), abundances
