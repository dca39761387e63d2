"""Keep what a first pass over a scene decodes, so that the second need not decode it again.

Only windows that were slow to read are kept: compressed or remote ones. They go into a nameless
temporary file, which the system removes however the process ends. Each is handed out once more.
Without room for them, the second pass simply reads the scene again.
"""

import shutil
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.reader import Reader

_SLOW_SECONDS_PER_BYTE = 1.5e-9  # about what it costs to write a window and read it back
_MOST_BYTES = 4 * 2**30
_SHARE_OF_FREE_SPACE = 0.25

_Corners = tuple[int, int, int, int]


class _Window(NamedTuple):
    """Where a window lies in the file. `axes` orders its axes as they lay in memory."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    axes: tuple[int, ...]


class _Store:
    """The kept windows of one reader."""

    def __init__(self) -> None:
        self.room = 0  # nothing more is kept while this is zero
        self._windows: dict[_Corners, _Window] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def put(self, corners: _Corners, values: NDArray[Any]) -> None:
        axes = tuple(np.argsort(values.strides, kind="stable")[::-1].tolist())
        plain = np.ascontiguousarray(values.transpose(axes))
        with self._lock, suppress(OSError):
            if plain.nbytes <= self.room:
                self.room -= plain.nbytes
                self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 (see close)
                offset = self._file.seek(0, 2)
                self._file.write(plain.data)
                self._file.flush()
                self._windows[corners] = _Window(offset, plain.shape, plain.dtype, axes)

    def take(self, corners: _Corners) -> NDArray[Any] | None:
        with self._lock, suppress(OSError):
            if self._file and (window := self._windows.get(corners)):
                plain = np.empty(window.shape, window.dtype)
                self._file.seek(window.offset)
                whole = self._file.readinto(plain.data) == plain.nbytes  # type: ignore[attr-defined]
                if not self.room:
                    del self._windows[corners]
                if not self._windows:
                    self.close()
                return plain.transpose(np.argsort(window.axes)) if whole else None
        return None

    def close(self) -> None:
        file, self._file = self._file, None
        with suppress(OSError):
            if file:
                file.close()


_stores: dict[int, _Store] = {}  # by the reader's identity, so a file opened anew is read anew
_keeping = threading.Event()
_lock = threading.Lock()


@contextmanager
def keeping_windows() -> Iterator[None]:
    """Keep the slow windows that this process reads meanwhile, in any thread."""
    _keeping.set()
    try:
        yield
    finally:
        with _lock:
            _keeping.clear()
            for store in list(_stores.values()):
                store.room = 0


def read_or_recall(reader: Reader, rows: slice, columns: slice) -> NDArray[Any]:
    """`reader.read(rows, columns)`, from the temporary file if that window was kept."""
    corners = rows.start, rows.stop, columns.start, columns.stop
    if (store := _stores.get(id(reader))) and (values := store.take(corners)) is not None:
        return values
    start = time.perf_counter()
    values = reader.read(rows, columns)
    slow = time.perf_counter() - start > _SLOW_SECONDS_PER_BYTE * values.nbytes
    if slow and reader.block and _keeping.is_set():  # a file without blocks is plain bytes already
        _store_of(reader).put(corners, values)
    return values


def _store_of(reader: Reader) -> _Store:
    with _lock:
        if id(reader) not in _stores:
            store = _stores[id(reader)] = _Store()
            weakref.finalize(reader, _forget, id(reader))
            with suppress(OSError):
                free = shutil.disk_usage(tempfile.gettempdir()).free
                store.room = min(_MOST_BYTES, int(_SHARE_OF_FREE_SPACE * free))
        return _stores[id(reader)]


def _forget(identity: int) -> None:
    _stores.pop(identity).close()
