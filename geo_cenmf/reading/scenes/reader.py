"""The small protocol between a file format and the rest: windows of stored values."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError

Shape = tuple[int, int, int]
ReadWindow = Callable[[slice, slice, slice], NDArray[Any]]

_CLOUD_STORES = ("/vsicurl", "/vsis3", "/vsigs", "/vsiaz", "/vsiadls", "/vsioss", "/vsiswift")


@dataclass(frozen=True)
class Reader(ABC):
    """The stored values of one array, as (band, row, column).

    A reader is only an address, so it pickles and may be used from many threads. Each read opens
    the file and closes it again. What it returns is the caller's, in any memory order.
    """

    address: str
    shape: Shape
    dtype: np.dtype[Any]
    block: Shape | None  # what must be decoded as a whole; None if any window is cheap

    @abstractmethod
    def open(self) -> AbstractContextManager[ReadWindow]:
        """Open the file and give a function from (bands, rows, columns) slices to values."""

    @property
    def is_slow_to_start(self) -> bool:
        """Whether even a small first read costs a download, or the unpacking of a whole file."""
        return is_remote(self.address)

    def read(self, rows: slice, columns: slice, bands: slice | None = None) -> NDArray[Any]:
        """One window, of all bands unless told otherwise. Slices have a start and a stop."""
        with failing_plainly(self.address), self.open() as read_window:
            return read_window(bands or slice(0, self.shape[0]), rows, columns)


def length(span: slice) -> int:
    return int(span.stop - span.start)


def spans(size: int, step: int) -> list[slice]:
    """Consecutive slices that cover `size`."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def overlaps(window: Sequence[slice], block: Sequence[int]) -> Iterator[tuple[Any, Any, Any]]:
    """Each block under a window: its corner, and what they share, in the block and the window.

    >>> list(overlaps([slice(3, 6)], [4]))[1]
    ((4,), (slice(0, 2, None),), (slice(1, 3, None),))
    """
    for pieces in product(*map(_overlaps_along, window, block)):
        corner, in_block, in_window = zip(*pieces, strict=True)
        yield corner, in_block, in_window


def _overlaps_along(span: slice, step: int) -> Iterator[tuple[int, slice, slice]]:
    for start in range(span.start // step * step, span.stop, step):
        low, high = max(start, span.start), min(start + step, span.stop)
        yield start, slice(low - start, high - start), slice(low - span.start, high - span.start)


def is_remote(address: str) -> bool:
    return "://" in address or address.startswith(_CLOUD_STORES)


def shown(address: str) -> str:
    """An address fit for a message: a URL loses its password and its signed query."""
    if "://" not in address:
        return address
    scheme, _, rest = address.partition("?")[0].partition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}://{host.rpartition('@')[2]}{slash}{path}"


def file_name(address: str) -> str:
    return shown(address).replace("\\", "/").rpartition("/")[2]


def shared_start(names: Sequence[str]) -> str:
    """
    >>> shared_start(["a_B1", "a_B2"])
    'a_B'
    """
    return os.path.commonprefix(list(names))  # noqa: RUF071 (names, not paths)


@contextmanager
def failing_plainly(address: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into one sentence."""
    try:
        yield
    except (GeoCenmfError, MemoryError):
        raise
    except Exception as error:  # GDAL, HDF5, zlib and Zarr's codecs share no base class
        plain = GeoCenmfError(_explain(address, error))
        try:
            raise plain
        finally:
            # GDAL's errors cannot be unpickled, so one in the chain would not leave a worker.
            plain.__context__ = None


def _explain(address: str, error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    reason = " ".join(str(error).replace(address, "the file").split())[:160].rstrip(".")
    reason = reason.replace(". ", "; ") or type(error).__name__
    if is_remote(address):
        return f"{shown(address)} cannot be read ({reason}); check the address and the connection."
    if not address.startswith("/vsi") and not Path(address).exists():
        return (
            f"{address} cannot be found where it is being read; keep it in place during the run, "
            "and on a cluster make sure that every worker can see it at that path."
        )
    if not address.startswith("/vsi") and not os.access(address, os.R_OK):
        return f"{address} may not be read; check its permissions."
    return f"{address} is damaged or incomplete ({reason}); copy or download it again."
