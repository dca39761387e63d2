"""Which Python runs the engine, and in what environment."""

from __future__ import annotations

import os
import sys
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsSettings

from . import bundle, private
from .errors import Failure
from .process import run_program

OVERRIDE = "GEO_CENMF_PYTHON"
SETTING = "geo_cenmf/python"
LAUNCHER = str(Path(__file__).with_name("launch.py"))

# These point a Python, GDAL or PROJ at QGIS's copies, which do not match the engine's.
QGIS_VARIABLES = {
    "PYTHONEXECUTABLE", "PYTHONHOME", "PYTHONPATH", "PYTHONSTARTUP", "__PYVENV_LAUNCHER__",
    "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH", "GDAL_PAM_PROXY_DIR",
    "HDF5_PLUGIN_PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH",
}  # fmt: skip


class Engine(NamedTuple):
    python: str
    origin: str  # completes "The engine runs in ..."
    isolated: bool = True  # false for QGIS's own Python, which needs QGIS's environment

    def command(self, *arguments: str) -> list[str]:
        isolation = ["-I"] if self.isolated else []
        return [self.python, *isolation, "-X", "utf8", LAUNCHER, *arguments]

    def environment(self) -> dict[str, str]:
        return clean_environment() if self.isolated else dict(os.environ)


def clean_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in QGIS_VARIABLES}


def find_engine() -> Engine | None:
    """The first of: the environment variable, the setting, the private environment, QGIS's own."""
    if override := os.environ.get(OVERRIDE, "").strip().strip('"'):
        return Engine(override, f"the Python that {OVERRIDE} names")
    if chosen := QgsSettings().value(SETTING, "", type=str):
        return Engine(chosen, "the Python that you chose")
    environment = private.installed()
    return private_engine(environment) if environment else _qgis_engine()


def require_engine() -> Engine:
    engine = find_engine()
    if engine is None:
        raise Failure(
            "The engine is not installed yet; choose Raster > geo-cenmf > Engine, run the "
            f"algorithm geocenmf:installengine, or set {OVERRIDE} to a Python with its packages."
        )
    return engine


def private_engine(environment: private.Environment) -> Engine:
    return Engine(environment.python, "its own private environment")


def qgis_pythons() -> list[str]:
    """Where QGIS's Python may be. On Windows and macOS, `sys.executable` can be QGIS itself."""
    prefix, program = Path(sys.prefix), Path(sys.executable or sys.prefix)
    versioned = "python{}.{}".format(*sys.version_info)
    candidates = [
        prefix / "python.exe",
        program.parent / "bin" / "python3",
        prefix / "bin" / versioned,
        prefix / "bin" / "python3",
        program.parent / "python",
        program.parent / versioned,
    ]
    if program.name.lower().startswith("python"):
        candidates.append(program)
    return [str(candidate) for candidate in candidates if candidate.is_file()]


@lru_cache(maxsize=None)
def _qgis_engine() -> Engine | None:
    if sys.version_info < bundle.OLDEST_PYTHON:
        return None
    try:
        for package in bundle.ESSENTIAL_PACKAGES:
            metadata.version(package)  # imports nothing, and spares most users the slower check
        engine = Engine(qgis_pythons()[0], "QGIS's own Python", isolated=False)
        works = run_program(engine.command("--check"), engine.environment()).status == 0
    except (metadata.PackageNotFoundError, IndexError, Failure):
        return None
    return engine if works else None
