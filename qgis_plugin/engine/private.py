"""Where the private environment lies, and the receipt that tells what it holds.

Each installation builds a new folder, and the receipt is switched to it last. So the earlier
environment works until then, whatever stops the installation.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsApplication

from . import bundle


class Environment(NamedTuple):
    folder: Path
    base_python: str  # the one that it was made from
    requirements: list[str]
    wheels: str = ""  # the folder that its packages came from, if they were not downloaded

    @property
    def python(self) -> str:
        return python_in(self.folder)

    @property
    def in_profile(self) -> bool:
        return self.folder == profile_folder()

    @property
    def outdated(self) -> bool:
        return self.in_profile or not set(bundle.REQUIREMENTS) <= set(self.requirements)


def home() -> Path:
    """Not in the QGIS profile, which on Windows is copied to a server at every sign-out."""
    if os.name == "nt":
        data = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
    elif sys.platform == "darwin":
        data = Path.home() / "Library" / "Application Support"
    else:
        data = os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share"
    return Path(data) / "geo-cenmf"


def profile_folder() -> Path:
    """Where version 0.1 of the plugin built its environment."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "geo-cenmf-engine"


def python_in(folder: Path) -> str:
    return str(folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def installed() -> Environment | None:
    for read in (_read_receipt, _read_profile_receipt):
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = read()
            # An upgrade of QGIS can take away the Python that the environment was made from.
            if Path(found.base_python).exists() and Path(found.python).exists():
                return found
    return None


def _read_receipt() -> Environment:
    fields = json.loads((home() / "engine.json").read_text(encoding="utf-8"))
    return Environment(
        home() / fields["folder"], fields["base_python"], fields["requirements"], fields["wheels"]
    )


def _read_profile_receipt() -> Environment:
    lines = (profile_folder() / "installed.txt").read_text(encoding="utf-8").splitlines()
    base_python, *requirements = lines
    return Environment(profile_folder(), base_python, requirements)


def switch_to(environment: Environment) -> None:
    draft = home() / "engine.json.part"
    fields = {**environment._asdict(), "folder": environment.folder.name}
    draft.write_text(json.dumps(fields, indent=2), encoding="utf-8")
    draft.replace(home() / "engine.json")


def remove(folder: Path) -> None:
    """Windows refuses the rename while an engine runs there; a later installation tries again."""
    with suppress(OSError):
        discarded = folder.with_suffix(".earlier")
        if discarded != folder:
            shutil.rmtree(discarded, ignore_errors=True)
            folder.rename(discarded)
        shutil.rmtree(discarded, ignore_errors=True)
