"""Clears up after an engine that was killed, which is how Windows cancels one."""

from __future__ import annotations

from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from .errors import Failure
from .interpreter import require_engine
from .process import run_program

DRAFTS = ".*.partial"  # the hidden folders in which the engine builds files


@contextmanager
def clearing_up(folder: Path) -> Iterator[None]:
    """Removes the job's drafts, and puts back an earlier result that it had moved aside.

    The library does that, because it can tell a dead run's drafts from a live one's.
    """
    before = set(folder.glob(DRAFTS))
    try:
        yield
    finally:
        if left := set(folder.glob(DRAFTS)) - before:
            with suppress(Failure):
                engine = require_engine()
                run_program(engine.command("--recover", *map(str, left)), engine.environment())
