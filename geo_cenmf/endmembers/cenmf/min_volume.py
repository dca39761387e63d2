"""The smallest simplex around most of a scatter, after Bioucas-Dias's SISAL.

It minimises log volume + the mean penalty on abundances that are too small. The penalty starts one
standard deviation of noise inside a facet and is quadratic at first, much like the log likelihood
of a uniform simplex blurred by noise. Further out it is linear, so stray points pull no harder.
"""

import numpy as np

from geo_cenmf.arrays import Array

_MOST_STEPS = 300


def barycentric(vertices: Array) -> Array:
    """The matrix that turns [point, 1] into abundances, for vertices (k − 1, k).

    >>> (barycentric(np.array([[0.0, 4.0]])) @ [1, 1]).round(3).tolist()
    [0.75, 0.25]
    """
    return np.linalg.pinv(np.vstack([vertices, np.ones(vertices.shape[1])]))


def smallest_simplex(points: Array, start: Array, outside: float, blur: Array | float) -> Array:
    """The vertices (k − 1, k) of the best simplex near `start`.

    About the share `outside` of the points (k − 1, n) may lie beyond each facet. `blur` is the
    standard deviation of an abundance's noise.
    """
    from scipy.optimize import minimize

    count = start.shape[1]
    shares = barycentric(start) @ np.vstack([points, np.ones(points.shape[1])])
    penalty = count / outside
    blur = np.reshape(blur, (-1, 1))
    bend = penalty * blur**2

    def allowed(change: Array) -> Array:
        """Abundances must keep their sum."""
        change = change.reshape(count, count)
        return change - change.mean(axis=0)

    def cost(change: Array) -> tuple[float, Array]:
        remix = np.eye(count) + allowed(change)
        below = np.minimum(remix @ shares - blur, 0)
        near = np.maximum(below, -bend)
        slope = near * (penalty / points.shape[1] / bend)
        value = np.vdot(slope, below - near / 2) - np.linalg.slogdet(remix)[1]
        return value, allowed(slope @ shares.T - np.linalg.pinv(remix).T).ravel()

    best = minimize(
        cost, np.zeros(count**2), jac=True, method="L-BFGS-B", options={"maxiter": _MOST_STEPS}
    )
    return start @ np.linalg.pinv(np.eye(count) + allowed(best.x))
