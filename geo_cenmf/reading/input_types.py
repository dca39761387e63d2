"""The types of the things that users hand to the public functions."""

import os
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd


class Shapes(Protocol):
    """Such as a shapely geometry or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Any: ...


class CoordinateSystem(Protocol):
    """Such as the CRS of rasterio or pyproj."""

    def to_wkt(self) -> str: ...


File: TypeAlias = str | os.PathLike[str]
Crs: TypeAlias = str | int | CoordinateSystem
Features: TypeAlias = File | Shapes | Sequence[Shapes] | dict[str, Any] | pd.DataFrame
