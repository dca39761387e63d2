"""Where a file is: on disk, in an archive or behind a URL. Readers find companions the same way."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from geo_cenmf.reading.scenes.reader import file_name, shown
from geo_cenmf.reading.scenes.web import fetch, is_there
from geo_cenmf.reading.text import decode_text, read_bytes

_NAMES_TRIED_REMOTELY = 3


class Location(ABC):
    """A file or a folder. As text, it is its name for a message."""

    @property
    @abstractmethod
    def address(self) -> str:
        """What GDAL opens."""

    @property
    @abstractmethod
    def parent(self) -> "Location":
        """The folder that holds it, or itself at the top."""

    @abstractmethod
    def __truediv__(self, name: str) -> "Location": ...

    @abstractmethod
    def children(self) -> list["Location"]:
        """What a folder holds, by name and without hidden files, if it can be listed."""

    @abstractmethod
    def read_bytes(self) -> bytes:
        """The whole of a small file."""

    def is_dir(self) -> bool:
        return False

    @property
    def inputs(self) -> list[str]:
        """The files on disk that hold it."""
        return []

    @property
    def name(self) -> str:
        return file_name(self.address)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        """In lower case."""
        return PurePosixPath(self.name).suffix.lower()

    def __str__(self) -> str:
        return shown(self.address)

    def read_text(self) -> str:
        return decode_text(self.read_bytes())

    def find(self, *names: str) -> "Location | None":
        """The first of these files that a folder holds, whatever its letter case."""
        present = {child.name.lower(): child for child in self.children()}
        found = (present.get(name.lower()) for name in names)
        return next((child for child in found if child and not child.is_dir()), None)


def is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX", "~$"))


@dataclass(frozen=True)
class OnDisk(Location):
    path: Path

    @property
    def address(self) -> str:
        return str(self.path)

    @property
    def parent(self) -> "OnDisk":
        return OnDisk(self.path.parent)

    def __truediv__(self, name: str) -> "OnDisk":
        return OnDisk(self.path / name)

    def children(self) -> list[Location]:
        return [self / name for name in sorted(self._names()) if not is_hidden(name)]

    def find(self, *names: str) -> Location | None:
        present = {name.lower(): name for name in self._names()}  # quick in a folder of thousands
        found = (self / present[name.lower()] for name in names if name.lower() in present)
        return next((file for file in found if file.path.is_file()), None)

    def _names(self) -> list[str]:
        try:
            return os.listdir(self.path)  # noqa: PTH208 (no Path for each name)
        except OSError:
            return []

    def read_bytes(self) -> bytes:
        return read_bytes(self.path)

    def is_dir(self) -> bool:
        return self.path.is_dir()

    @property
    def inputs(self) -> list[str]:
        return [str(self.path)]

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class Remote(Location):
    """A URL, or any other address that only GDAL understands. Its folder cannot be listed."""

    url: str

    @property
    def address(self) -> str:
        return self.url

    @property
    def parent(self) -> "Remote":
        path, mark, query = self.url.partition("?")
        folder = path.rpartition("/")[0]
        return self if folder.endswith("/") or not folder else Remote(folder + mark + query)

    def __truediv__(self, name: str) -> "Remote":
        path, mark, query = self.url.partition("?")  # a signature often holds for a whole folder
        return Remote(f"{path}/{name}{mark}{query}")

    def children(self) -> list[Location]:
        return []

    def read_bytes(self) -> bytes:
        return fetch(self.url)

    def find(self, *names: str) -> Location | None:
        """Each name costs a request, so only the likeliest few are tried."""
        likeliest = list(dict.fromkeys(names))[:_NAMES_TRIED_REMOTELY]
        return next((self / name for name in likeliest if is_there((self / name).address)), None)


def without_results(entries: list[Location]) -> list[Location]:
    """A folder's entries, less the maps that earlier runs wrote there."""
    runs = {each.name.removesuffix("_model.json") for each in entries if each.suffix == ".json"}
    return [
        each
        for each in entries
        if re.sub("_(quality|uncertainty|dominant)$", "", each.stem) not in runs
    ]


def listed(files: Iterable[object], most: int = 4) -> str:
    """
    >>> listed("abcdef")
    'a, b, c, d, …'
    """
    names = [str(file) for file in files]
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
