"""One run at a time owns an output.

The owner holds the system's lock on a hidden file beside it. The system lets go when the process
ends, however it ends, so a file that a killed run left stops nobody.
"""

import os
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.staging.locks import attempts, try_to_lock

LOCK_ENDING = ".lock.partial"
_LONGEST_LABEL = 16
_PAUSES_SECONDS = (0.05, 0.15, 0)  # a reader that clears a dead run's lock holds it for a moment

_thread = threading.local()


@contextmanager
def owning(output: str | os.PathLike[str] | None) -> Iterator[None]:
    """Keep other runs from `output` and its companions, or refuse at once if one has it.

    `output` is the main file, or a folder that exists. A thread may own the same one again.
    """
    owned: set[Path] = vars(_thread).setdefault("owned", set())
    if output is None or (path := lock_of(Path(output))) in owned:
        yield
        return
    try:
        lock = _wait_briefly_for(path, output)
    except (OSError, ValueError):
        lock = None  # nobody can write here, as the writer will explain; or there are no locks
    owned.add(path)
    try:
        yield
    finally:
        owned.remove(path)
        if lock:
            _release(lock, path)


def lock_of(output: Path) -> Path:
    """The same file for every spelling of an output: cover, cover.tif and cover.TIFF are one."""
    if os.path.isdir(output):  # noqa: PTH112 - Path.is_dir can raise
        return Path(os.path.realpath(output), f".whole-folder{LOCK_ENDING}")
    name = output.stem if output.suffix.lower() in (".tif", ".tiff") else output.name
    name = name.lower().replace(":", "_")  # on Windows, a colon names a stream of another file
    return Path(os.path.realpath(output.parent), f".{label(name)}{LOCK_ENDING}")


def label(name: str) -> str:
    """Products have names of 100 letters, and a path on Windows has room for 260."""
    if len(name) <= _LONGEST_LABEL:
        return name
    return f"{name[: _LONGEST_LABEL - 8]}{zlib.crc32(os.fsencode(name)):08x}"


def remove_if_unowned(path: Path) -> None:
    with suppress(OSError):
        if path.exists() and (lock := _take(path)):
            _release(lock, path)


def _wait_briefly_for(path: Path, output: object) -> IO[bytes]:
    for pause in _PAUSES_SECONDS:
        if lock := _take(path):
            return lock
        time.sleep(pause)
    raise GeoCenmfError(
        f"Another run is writing {output}; wait until it ends, or choose another output name."
    )


def _take(path: Path) -> IO[bytes] | None:
    """The locked file, or None if another run holds it."""
    lock = _open(path)
    try:
        # The last owner may have removed the file between our opening and our locking it.
        with suppress(FileNotFoundError):
            if try_to_lock(lock) and os.path.samestat(os.fstat(lock.fileno()), path.stat()):
                return lock
    except OSError:  # this file system has no locks
        _release(lock, path)
        raise
    lock.close()
    return None


def _open(path: Path) -> IO[bytes]:
    """A refusal must last to count, since Windows also refuses a file that is being removed."""
    for _ in attempts():
        with suppress(PermissionError):
            return path.open("ab")
        with suppress(PermissionError, FileNotFoundError):
            return path.open("rb")  # another user's file can still be locked
    return path.open("ab")


def _release(lock: IO[bytes], path: Path) -> None:
    """The file is never removed from under a new owner.

    Windows refuses to remove a file that anyone has open. Elsewhere it goes while we hold it.
    """
    if sys.platform == "win32":
        lock.close()
    with suppress(OSError):
        path.unlink()
    lock.close()
