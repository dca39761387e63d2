"""stackstac labels each pixel by its upper left corner, where others use its centre."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import Affine

_TOLERANCE = 1e-3  # of a pixel


def stated_transform(attrs: Mapping[Any, Any]) -> Affine | None:
    """The transform in an array's attributes, in rasterio's order. Slicing leaves it as it was."""
    given = attrs.get("transform", getattr(attrs.get("spec"), "transform", ()))
    try:
        terms = [float(term) for term in given]
    except (TypeError, ValueError):
        return None
    if len(terms) not in (6, 9) or not np.isfinite(terms).all():
        return None
    a, b, c, d, e, f = terms[:6]
    is_gdal_order = (c, e) == (0, 0) and b and f
    transform = Affine.from_gdal(a, b, c, d, e, f) if is_gdal_order else Affine(a, b, c, d, e, f)
    return transform if transform.determinant else None


def as_centres(
    x: NDArray[Any], y: NDArray[Any], stated: Affine | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The centres of the pixels, whether x and y label those or the corners.

    Where arithmetic has dropped the transform, stackstac's habit stands in for it: its grids start
    at a whole multiple of the pixel size.
    """
    if stated is None:
        if min(len(x), len(y)) < 2 or x[0] == x[1] or y[0] == y[1]:
            return x, y
        stated = Affine.scale(abs(x[1] - x[0]), -abs(y[1] - y[0]))
    a, b, c, d, e, f = stated[:6]
    if not b and not d and _are_corners((x - c) / a) and _are_corners((y - f) / e):
        return x + a / 2, y + e / 2
    return x, y


def _are_corners(positions: NDArray[Any]) -> bool:
    """Whether labels, in pixels from the origin, are corners, or the means of blocks of them.

    >>> [_are_corners(np.array(each)) for each in ([3, 4], [3.5, 4.5], [0.5, 2.5], [1, 3])]
    [True, False, True, False]
    """
    block = max(1, round(abs(positions[1] - positions[0]))) if len(positions) > 1 else 1

    def lie_at(phase: float, period: int) -> bool:
        steps = (positions.min() - phase) / period
        return bool(abs(steps - round(steps)) * period < _TOLERANCE)

    return lie_at((block - 1) / 2, block) or (lie_at(0, 1) and not lie_at(block / 2, block))
