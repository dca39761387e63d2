"""How many materials a scene holds."""

import numpy as np

from geo_cenmf.core.band_weights import weigh_bands
from geo_cenmf.core.problem import Problem


def estimate_count(problem: Problem) -> tuple[int, str]:
    """The number of materials, and one sentence that says why."""
    trust = weigh_bands(problem.fair_pixels, 8)
    pixels = problem.fair_pixels[:, trust.inliers] * np.sqrt(trust.weights)[:, None]
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(pixels)))[::-1]
    directions = int((variances.cumsum() < 0.995 * variances.sum()).sum()) + 1
    count = max(2, min(directions + 1, 12, len(pixels)))
    return count, f"{count} materials explain 99.5% of the variation between pixels."
