"""The record of a run, from which it can be repeated."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from geo_cenmf.reading.scenes.reader import shown

_PATH_OPTIONS = ("endmembers", "name_from", "mask", "model", "wavelengths")


@dataclass(frozen=True)
class Run:
    """`inputs` is empty if the cube was made in Python. `reading` holds `open_cube`'s keywords,
    `options` those of `unmix`, and `files` all that was read and must not be written over."""

    inputs: list[str] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Run":
        return cls(**json.loads(text))


def absolute(value: Any) -> str:
    """A file's full path. A URL loses its password and signed query, since reports get shared."""
    return str(Path(value).absolute()) if os.path.exists(value) else shown(os.fspath(value))  # noqa: PTH110


def with_absolute_paths(keywords: dict[str, Any]) -> dict[str, Any]:
    return {
        name: absolute(value) if name in _PATH_OPTIONS and isinstance(value, str) else value
        for name, value in keywords.items()
    }


def files_named_in(keywords: dict[str, Any]) -> list[str]:
    return [value for name in _PATH_OPTIONS if isinstance(value := keywords.get(name), str)]
