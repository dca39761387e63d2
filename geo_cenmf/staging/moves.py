"""The final moves, which exchange a set of files for their drafts and can always be undone.

No system renames several files in one step. So the earlier files all move aside, the main one
first, and then the drafts move in, the main one last: the main file never stands beside companions
from another run. A journal, written before the first move, lets a later process undo the moves of
one that was killed.
"""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from geo_cenmf.staging.locks import attempts, locked_error, means_locked, refuse_locked

JOURNAL = "moves.json"

# A draft's size and time of change. They survive a move, and tell it from any other file.
Stamp = list[int]


def draft_of(target: Path, folder: Path) -> Path:
    return folder / f"{target.name}.part"


def earlier_of(target: Path, folder: Path) -> Path:
    return folder / f"{target.name}.earlier"


def exchange(targets: Mapping[Path, bool], folder: Path) -> None:
    """`targets` tells whether each has a draft in `folder`; those without one are only removed."""
    earlier = [target for target in targets if target.is_file()]
    refuse_locked(earlier)
    drafted = [target for target, has_draft in targets.items() if has_draft]
    if earlier:  # a power cut must not find them deleted, and the drafts not yet on the disk
        for target in drafted:
            flush_to_disk(draft_of(target, folder))
    stamps = {t: _stamp(draft_of(t, folder)) if t in drafted else None for t in targets}
    _write_journal(stamps, folder)
    try:
        for target in earlier:
            _move(target, earlier_of(target, folder), target)
        for target in reversed(drafted):
            _move(draft_of(target, folder), target, target)
    except BaseException:
        _undo(stamps, folder)
        raise
    with suppress(OSError):
        (folder / JOURNAL).unlink()


def undo_interrupted(folder: Path) -> None:
    """Put the earlier files back, unless the run that left `folder` had made all of its moves."""
    if not (folder / JOURNAL).exists():
        return
    try:
        entries = json.loads((folder / JOURNAL).read_bytes())
    except ValueError:  # cut off while it was being written, so nothing has moved
        entries = {}
    stamps = {folder.with_name(name): stamp for name, stamp in entries.items()}
    if any(draft_of(target, folder).exists() for target in stamps):
        _undo(stamps, folder)
    else:
        (folder / JOURNAL).unlink()


def _undo(stamps: Mapping[Path, Stamp | None], folder: Path) -> None:
    """This can itself be cut off and repeated: the journal goes last."""
    for target, stamp in stamps.items():
        if target.is_file() and not draft_of(target, folder).exists() and _stamp(target) == stamp:
            _move(target, draft_of(target, folder), target)
    for target in reversed(list(stamps)):
        if (earlier := earlier_of(target, folder)).exists():
            # A file that the user has put there since is not ours to replace.
            _move(earlier, folder.with_name(earlier.name) if target.exists() else target, target)
    (folder / JOURNAL).unlink()


def _write_journal(stamps: Mapping[Path, Stamp | None], folder: Path) -> None:
    """By name alone, so that it holds after the results' folder has been moved."""
    entries = {target.name: stamp for target, stamp in stamps.items()}
    try:
        (folder / JOURNAL).write_text(json.dumps(entries), encoding="ascii")
    except OSError:
        (folder / JOURNAL).unlink(missing_ok=True)
        raise
    if any(target.exists() for target in stamps):
        flush_to_disk(folder / JOURNAL)


def _move(source: Path, destination: Path, target: Path) -> None:
    """An error names `target`, the file that the user knows."""
    for _ in attempts():
        try:
            source.replace(destination)
            return
        except OSError as error:
            if not means_locked(error):
                raise MoveError(error.errno, error.strerror, str(target)) from error
    raise locked_error([target])


class MoveError(OSError):
    """Its `filename` is the output that could not be replaced."""


def _stamp(file: Path) -> Stamp:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def flush_to_disk(file: Path) -> None:
    with suppress(OSError), file.open("r+b") as opened:  # not every file system can
        os.fsync(opened.fileno())
