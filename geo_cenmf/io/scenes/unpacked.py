"""A scratch copy for files whose blocks are too large to be chunks.

In a gzip stream, or with each band compressed as a whole, every chunk would decode most of the
file. Such a file is decoded once per process, on first use, into a nameless temporary file, which
the system removes however the process ends.
"""

import math
import tempfile
import threading
import uuid
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from typing import IO, Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.io.scenes.raw import BSQ, RawReader
from geo_cenmf.io.scenes.reader import Reader, ReadWindow, spans

_PIECE_BYTES = 32 * 2**20
_SMALL_BYTES = 4 * 2**20
_SMALL_BLOCK_PIXELS = 64 * 64
_COPIES_KEPT = 8
_copies: OrderedDict[str, IO[bytes]] = OrderedDict()
_lock = threading.RLock()  # one copy may be made from another


@dataclass(frozen=True)
class UnpackedReader(Reader):
    """Reads `packed` through its scratch copy."""

    packed: Reader
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, packed: Reader) -> "UnpackedReader":
        return cls(packed.address, packed.shape, packed.dtype, None, packed)

    @property
    def is_slow_to_start(self) -> bool:
        return True

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        yield self._read

    def _read(self, *window: slice) -> NDArray[Any]:
        with _lock:
            if self.key not in _copies:
                _copies[self.key] = self._unpack()
                while len(_copies) > _COPIES_KEPT:
                    _copies.popitem(last=False)[1].close()
            _copies.move_to_end(self.key)
            return self._layout().read_from(_copies[self.key], *window)

    def _layout(self) -> RawReader:
        if isinstance(self.packed, RawReader):
            return replace(self.packed, gzipped=False)
        return RawReader(self.address, self.shape, self.dtype.newbyteorder("="), None, BSQ)

    def _unpack(self) -> IO[bytes]:
        copy = tempfile.TemporaryFile()  # noqa: SIM115 (it outlives this call)
        try:
            for position, piece in self._pieces():
                self._write(copy, position, piece)
        except BaseException:
            copy.close()
            raise
        return copy

    def _pieces(self) -> Iterator[tuple[int, Any]]:
        """The file's bytes with their places in the copy, in an order that decodes each once."""
        if isinstance(self.packed, RawReader):
            yield from self.packed.stream(_PIECE_BYTES)
            return
        count, height, width = self.shape
        deep, tall, _ = self.packed.block or (1, 1, 1)
        tall *= max(1, _PIECE_BYTES // (deep * tall * width * self.dtype.itemsize))
        with rasterio.Env(GDAL_CACHEMAX=2 * _PIECE_BYTES), self.packed.open() as read_window:
            for bands, rows in product(spans(count, deep), spans(height, tall)):
                for band, plane in enumerate(
                    read_window(bands, rows, slice(0, width)), bands.start
                ):
                    first = (band * height + rows.start) * width
                    yield first * self.dtype.itemsize, np.ascontiguousarray(plane).data

    def _write(self, copy: IO[bytes], position: int, piece: Any) -> None:
        try:
            copy.seek(position)
            copy.write(piece)
            copy.flush()
        except OSError as error:
            size = math.prod(self.shape) * self.dtype.itemsize / 1e9
            raise GeoCenmfError(
                f"Unpacking {self.address} needs {size:.1f} GB in {tempfile.gettempdir()} "
                f"({error.strerror}); free that space, or point TMPDIR to another folder."
            ) from None


def for_random_access(reader: Reader) -> Reader:
    """A reader that stays cheap when windows cut across its blocks."""
    small = math.prod(reader.shape) * reader.dtype.itemsize <= _SMALL_BYTES
    if small or not reader.block or reader.block[1] * reader.block[2] <= _SMALL_BLOCK_PIXELS:
        return reader
    return UnpackedReader.of(reader)
