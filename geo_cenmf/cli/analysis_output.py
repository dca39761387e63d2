"""The flags and the closing words that validate and zonal share."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from geo_cenmf.cli.console import emit, one_line


def add_shared_flags(parser: argparse.ArgumentParser, features: str) -> None:
    add = parser.add_argument
    add("--crs", help=f"the CRS of the {features}, if the file states none or a wrong one")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--progress", choices=("bar", "json", "none"), help="default: a bar on a terminal")


def announce_analysis(
    lines: list[str],
    remarks: Mapping[Any, Any],
    files: dict[str, str],
    content: dict[str, Any],
    style: str | None,
) -> None:
    """`remarks` holds the notes and the warnings, and `content` what else a program is told."""
    notes, warnings = remarks["notes"], remarks["warnings"]
    lines = [
        *notes,
        *lines,
        *(f"Warning: {warning}" for warning in warnings),
        *(f"Wrote {path}" for path in files.values()),
    ]
    text = "\n".join(map(one_line, lines))
    if style != "json":
        print(text)
        return
    for event, messages in (("note", notes), ("warning", warnings)):
        for message in messages:
            emit(event, message=message)
    emit("progress", stage="Done", fraction=1.0)
    paths = {role: str(Path(path).absolute()) for role, path in files.items()}
    emit("done", summary=text, files=paths, warnings=warnings, **content)
