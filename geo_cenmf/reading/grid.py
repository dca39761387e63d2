"""Where a raster lies on Earth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.env import Env
from rasterio.rpc import RPC
from rasterio.transform import Affine

from geo_cenmf.errors import GeoCenmfError

IDENTITY = Affine.identity()


@dataclass(frozen=True)
class Grid:
    """A raster's size and georeferencing. Without any, `transform` is the identity."""

    crs: CRS | None
    transform: Affine
    gcps: tuple[GroundControlPoint, ...]
    gcp_crs: CRS | None
    rpcs: RPC | None
    height: int
    width: int

    @classmethod
    def regular(
        cls, height: int, width: int, transform: Affine = IDENTITY, crs: CRS | None = None
    ) -> Grid:
        """A grid without control points."""
        return cls(crs, transform, (), None, None, int(height), int(width))

    @classmethod
    def of_dataset(cls, dataset: Any) -> Grid:
        """The grid of an open rasterio dataset."""
        transform = dataset.transform
        gcps, gcp_crs = dataset.gcps if transform == IDENTITY else ((), None)
        crs = None if gcps else dataset.crs or None
        return cls(crs, transform, tuple(gcps), gcp_crs or None, dataset.rpcs, *dataset.shape)

    @property
    def map_crs(self) -> CRS | None:
        """The CRS of the transform, or else of the control points."""
        return self.crs or self.gcp_crs

    @property
    def is_rotated(self) -> bool:
        return bool(self.transform.b or self.transform.d)

    def profile(self) -> dict[str, Any]:
        """Keywords for `rasterio.open(..., "w")` that give a new file this grid."""
        profile: dict[str, Any] = {"height": self.height, "width": self.width, "crs": self.crs}
        if self.gcps:
            profile.update(gcps=list(self.gcps), crs=self.gcp_crs or CRS())
        elif self.transform != IDENTITY:
            profile["transform"] = self.transform
        return profile | ({"rpcs": self.rpcs} if self.rpcs else {})

    def subset(self, to_parent: Affine, height: int, width: int) -> Grid:
        """A slice of this grid, given the map from its pixel positions to ours."""
        sized = replace(self, height=height, width=width)
        if to_parent == IDENTITY:
            return sized
        tied = self.transform == IDENTITY and (self.gcps or self.rpcs)
        return replace(
            sized,
            transform=IDENTITY if tied else compose(self.transform, to_parent),
            gcps=tuple(_moved_point(point, ~to_parent) for point in self.gcps),
            rpcs=self.rpcs and _moved_rpcs(self.rpcs, ~to_parent),
        )


def apply_transform(transform: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    """Transform points. (The operator for this differs between releases of `affine`.)"""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def corner_offset(one: Grid, other: Grid) -> float:
    """How far apart the corners of two grids of one size lie, in pixels of the first."""
    corners = np.array([[0, one.width, 0], [0, 0, one.height]])
    there = apply_transform(~one.transform, *apply_transform(other.transform, *corners))
    return float(np.abs(corners - there).max())


def compose(outer: Affine, inner: Affine) -> Affine:
    """The transform that applies `inner` and then `outer`."""
    return Affine(*(np.reshape(outer[:9], (3, 3)) @ np.reshape(inner[:9], (3, 3)))[:2].flat)


def _moved_point(point: GroundControlPoint, move: Affine) -> GroundControlPoint:
    column, row = apply_transform(move, point.col, point.row)
    return GroundControlPoint(row, column, point.x, point.y, point.z, point.id, point.info)


def _moved_rpcs(rpcs: RPC, move: Affine) -> RPC:
    # RPCs count from the centre of the first pixel, transforms from its corner.
    column, row = apply_transform(move, rpcs.samp_off + 0.5, rpcs.line_off + 0.5)
    offsets = {"samp_off": column - 0.5, "line_off": row - 0.5}
    scales = {"samp_scale": rpcs.samp_scale * move.a, "line_scale": rpcs.line_scale * move.e}
    return RPC(**rpcs.to_dict() | offsets | scales)


def parse_crs(value: Any) -> CRS:
    """A CRS from an EPSG code, WKT, PROJ text or another library's CRS object."""
    if isinstance(value, str) and value.strip().isdigit():
        value = int(value)
    try:
        with Env():  # without one, GDAL prints its complaint as well
            return CRS.from_user_input(value)
    except (ValueError, TypeError):
        raise GeoCenmfError(
            f"{str(value)[:60]!r} is not a known coordinate system; "
            "give a code such as EPSG:32633, or WKT."
        ) from None
