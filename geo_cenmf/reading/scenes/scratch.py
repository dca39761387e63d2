"""This process's temporary folder, for files that must be unpacked before they can be read."""

import atexit
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

_PREFIX = "geo-cenmf-unpacked-"
_IN_USE = "in-use"  # a file that the folder's process holds open for as long as it lives
_GRACE_SECONDS = 60

_held: dict[Path, IO[bytes] | None] = {}


@cache
def scratch_folder() -> Path:
    """Made on first use, when the folders that killed runs have left are cleared away too."""
    for other in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - other.stat().st_mtime > _GRACE_SECONDS:
                _claim(other / _IN_USE).close()
                shutil.rmtree(other)
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    _held[folder] = None
    with suppress(OSError):  # some network drives have no locks, and there nothing is cleared away
        _held[folder] = _claim(folder / _IN_USE)
    return folder


@atexit.register
def remove_scratch() -> None:
    while _held:
        folder, mark = _held.popitem()
        if mark:
            mark.close()
        shutil.rmtree(folder, ignore_errors=True)


def _claim(mark: Path) -> IO[bytes]:
    """Open the mark, or raise OSError if a living process holds it."""
    if sys.platform == "win32":
        mark.unlink(missing_ok=True)  # which Windows refuses for an open file
        return mark.open("wb")
    import fcntl

    file = mark.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        file.close()
        raise
    return file
