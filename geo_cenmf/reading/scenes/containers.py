"""Windows of a named array in a container: HDF5, classic netCDF or Zarr."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.raw import Axes, as_cube_axes, in_cube_order
from geo_cenmf.reading.scenes.reader import Reader, ReadWindow, Shape, length

# For each stored axis, the cube's axis that it is, or None for an extra one of length 1.
# An array without a band axis is one band.
Layout = tuple[int | None, ...]
PLANE: Layout = (1, 2)

_Self = TypeVar("_Self", bound="ArrayReader")


@dataclass(frozen=True)
class ArrayReader(Reader):
    """An array that is sliced as NumPy's are, with its axes in any order."""

    name: str
    layout: Layout

    @classmethod
    def of(
        cls: type[_Self], address: str, name: str, array: Any, layout: Layout, block: Any = None
    ) -> _Self:
        shape = cube_sizes(array.shape, layout)
        block = cube_sizes(block, layout) if block else None
        return cls(address, shape, np.dtype(array.dtype), block, name, layout)

    @abstractmethod
    def open_array(self) -> AbstractContextManager[Any]:
        """Open the container and give the array."""

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        with self.open_array() as array:
            yield partial(self._read, array)

    def _read(self, array: Any, *window: slice) -> NDArray[Any]:
        key = tuple(slice(0, 1) if axis is None else window[axis] for axis in self.layout)
        axes = three_axes(self.layout)
        stored = np.asarray(array[key]).reshape([length(window[axis]) for axis in axes])
        return as_cube_axes(stored, axes)


def three_axes(layout: Layout) -> Axes:
    axes = tuple(axis for axis in layout if axis is not None)
    return axes if 0 in axes else (0, *axes)


def cube_sizes(sizes: tuple[int, ...], layout: Layout) -> Shape:
    """Sizes along the stored axes, as (bands, rows, columns)."""
    kept = tuple(size for size, axis in zip(sizes, layout, strict=True) if axis is not None)
    return in_cube_order(kept if 0 in layout else (1, *kept), three_axes(layout))
