"""Progress for a person at a terminal, or as JSON lines for a program."""

import json
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from geo_cenmf.progress import listening

_BAR_WIDTH = 24


def emit(event: str, **content: Any) -> None:
    print(json.dumps({"event": event, **content}), flush=True)


def one_line(text: str) -> str:
    """Text from a user's file must neither break the line nor steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text).strip()


@contextmanager
def showing_progress(style: str | None) -> Iterator[None]:
    """`style` None is a bar on a terminal and nothing elsewhere."""
    style = style or ("bar" if sys.stderr.isatty() else "none")
    furthest = 0.0

    def show(stage: str, fraction: float) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction)
        if style == "json":
            emit("progress", stage=stage, fraction=round(furthest, 4))
        elif style == "bar":
            _draw(f"[{'#' * round(furthest * _BAR_WIDTH):-<{_BAR_WIDTH}}] {furthest:4.0%} {stage}")

    try:
        with listening(show):
            yield
    finally:
        if style == "bar":
            _draw("")


def _draw(line: str) -> None:
    width = min(shutil.get_terminal_size().columns - 1, 60)
    print(f"\r{line[:width]:{width}}\r", end="", file=sys.stderr, flush=True)
