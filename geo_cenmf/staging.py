"""Outputs appear whole or not at all: they are built in a hidden folder, then moved into place."""

import glob
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from geo_cenmf.errors import GeoCenmfError

_SUFFIX = ".partial"
_LOCK = "lock"
_EARLIER = ".earlier"


def check_writable(targets: Iterable[Path], overwrite: bool, inputs: Iterable[str] = ()) -> None:
    """Refuse, before any long work, targets that could not or should not be written."""
    targets = list(targets)
    sources = [Path(source) for source in inputs if os.path.exists(source)]  # noqa: PTH110
    with explaining_failure(targets[0]):
        for target in (target for target in targets if target.exists()):
            if any(target.samefile(source) for source in sources):
                raise GeoCenmfError(
                    f"{target} is an input of this run; choose another output name."
                )
            if target.is_dir():
                raise GeoCenmfError(f"{target} is a folder; give the output a file name.")
            if not overwrite:
                raise GeoCenmfError(
                    f"{target} already exists; pass --overwrite to replace it, or choose another "
                    "name."
                )
        _make_hidden_folder(targets[0]).rmdir()


def make_folder(folder: Path) -> None:
    with explaining_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def explaining_failure(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = (error.strerror or str(error.__cause__ or error)).rstrip(".")
        raise GeoCenmfError(
            f"Cannot write {target} ({reason}); choose a folder that you may write to, with free "
            "space, and close programs that hold the earlier results."
        ) from error


class Staging:
    """Drafts of a set of files that belong side by side."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._drafts: dict[Path, Path | None] = {}

    def draft(self, target: Path) -> Path:
        """Where to write what is to become `target`."""
        self._drafts[target] = draft = self._folder / f"{target.name}.part"
        return draft

    def retire(self, target: Path) -> None:
        """Remove `target`, if it exists, when the drafts move in."""
        self._drafts.setdefault(target, None)

    def commit(self) -> None:
        """Move the earlier files aside and the drafts in, the first draft last. Undo on failure."""
        moves = [(t, self._folder / (t.name + _EARLIER)) for t in self._drafts if t.is_file()]
        moves += [(draft, target) for target, draft in reversed(self._drafts.items()) if draft]
        done = []
        try:
            for source, destination in moves:
                source.replace(destination)
                done.append((source, destination))
        except BaseException:
            for source, destination in reversed(done):
                destination.replace(source)
            raise


@contextmanager
def staged(main_target: Path) -> Iterator[Staging]:
    """Collect drafts of `main_target` and its companions; move them in if the block succeeds."""
    with explaining_failure(main_target):
        _remove_leftovers(main_target)
        folder = _make_hidden_folder(main_target)
        try:
            with (folder / _LOCK).open("wb") as lock:
                _try_to_lock(lock)
                staging = Staging(folder)
                yield staging
                with _signals_deferred():
                    staging.commit()
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A draft of one file."""
    with staged(target) as staging:
        yield staging.draft(target)


def _make_hidden_folder(target: Path) -> Path:
    if not target.parent.is_dir():
        raise GeoCenmfError(
            f"There is no folder {target.parent} to write to; create it, or choose another."
        )
    # Not mkdtemp: on Windows it retries for ever in a read-only folder, and its private
    # permissions would stay on the files.
    folder = target.absolute().with_name(f".{target.stem}.{secrets.token_hex(4)}{_SUFFIX}")
    folder.mkdir()
    return folder


def _remove_leftovers(main_target: Path) -> None:
    """Clear away what killed runs left. A live run holds a lock in its folder."""
    for folder in main_target.parent.glob(f".{glob.escape(main_target.stem)}.????????{_SUFFIX}"):
        with suppress(OSError):
            with (folder / _LOCK).open("ab") as lock:
                abandoned = _try_to_lock(lock)
            if abandoned:
                shutil.rmtree(folder)


def _try_to_lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let the few renames finish before Ctrl-C or a request to stop takes effect."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    earlier = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
