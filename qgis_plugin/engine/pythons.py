"""The Pythons that the private environment can be made from: those installed, or a download."""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Iterable, Iterator, NamedTuple

from qgis.core import QgsProcessingFeedback

from . import bundle, private
from .downloads import PIP_OPTIONS, MachineFailure, download
from .errors import Failure
from .interpreter import clean_environment, qgis_pythons
from .process import run_program

DOWNLOADED_VERSION = "3.12"
UV = "uv>=0.8"  # it knows the address and the checksum of a Python for every system

# Every Python from 3.6 on can answer this. pip is run from where it lies, not installed again.
QUESTION = """
import glob, importlib.util, json, os, sys, sysconfig
def files(package, pattern):
    found = importlib.util.find_spec(package)
    folder = found and found.origin and os.path.dirname(found.origin)
    return glob.glob(os.path.join(glob.escape(folder), pattern)) if folder else []
shared = sysconfig.get_config_var("WHEEL_PKG_DIR")
wheels = files("ensurepip", "_bundled/pip-*.whl")
wheels += glob.glob(shared + "/pip-*.whl") if shared else []
pips = [os.path.join(wheel, "pip") for wheel in wheels] + files("pip", "__pip-runner__.py")
print(json.dumps([sys.version_info[:2], os.path.realpath(sys.executable), (pips + [""])[0]]))
"""


class Python(NamedTuple):
    path: str
    version: tuple[int, ...]
    pip: str  # a script that runs pip, or nothing
    needs_home: bool = False  # it starts only with PYTHONHOME, as in some QGIS bundles for macOS

    def __str__(self) -> str:
        return f"Python {dotted(self.version)} ({self.path})"


def dotted(version: Iterable[int]) -> str:
    return ".".join(map(str, version))


def installed_pythons() -> list[str]:
    """QGIS's own first; then the usual places, since a desktop program's PATH is often bare."""
    found = [*qgis_pythons(), *_downloaded()]
    for folder, pattern in (
        (os.environ.get("LOCALAPPDATA"), "Programs/Python/Python3*/python.exe"),
        (os.environ.get("LOCALAPPDATA"), "Python/pythoncore-3*/python.exe"),
        (os.environ.get("PROGRAMFILES"), "Python3*/python.exe"),
        ("/Library/Frameworks/Python.framework", "Versions/3*/bin/python3"),
    ):
        if folder:
            found += sorted(map(str, Path(folder).glob(pattern)), reverse=True)
    folders = os.pathsep.join([*os.get_exec_path(), "/opt/homebrew/bin", "/usr/local/bin"])
    versioned = [f"python3.{minor}" for minor in range(20, bundle.OLDEST_PYTHON[1] - 1, -1)]
    found += filter(
        None, (shutil.which(name, path=folders) for name in [*versioned, "python3", "python"])
    )
    if sys.platform == "darwin":  # this one is too old, or else offers to install Xcode's tools
        found = [path for path in found if path != "/usr/bin/python3"]
    return list(dict.fromkeys(found))


def working(paths: Iterable[str], feedback: QgsProcessingFeedback) -> Iterator[Python]:
    """Those that start, each once however many names it has."""
    seen = set()
    for path in paths:
        for needs_home in (False, True) if path in qgis_pythons() else (False,):
            command, environment = _start(path, needs_home)
            try:
                answer = run_program([*command, "-c", QUESTION], environment, feedback).stdout
                version, program, pip = json.loads(answer.rsplit("\n", 1)[-1])
            except (Failure, ValueError, TypeError):
                continue
            if program not in seen:
                seen.add(program)
                yield Python(path, tuple(version), pip, needs_home)
            break


def download_python(helper: Python, feedback: QgsProcessingFeedback) -> Python:
    """Fetch uv with `helper`, which may be old, and a self-contained Python with uv."""
    feedback.setProgressText(f"Downloading Python {DOWNLOADED_VERSION}")
    with tempfile.TemporaryDirectory(prefix="engine-", dir=private.home()) as temporary:
        command, environment = _start(helper.path, helper.needs_home)
        command += [helper.pip, "install", *PIP_OPTIONS, "--target", temporary, UV]
        reason = download(command, environment, feedback)
        program = next(Path(temporary).glob("*/uv.exe" if os.name == "nt" else "*/uv"), None)
        if reason or program is None:
            raise _not_downloaded(reason or "uv is missing")
        _run_uv(program, feedback)
    for python in working(_downloaded(), feedback):
        return python
    raise _not_downloaded("it does not start")


def _run_uv(program: Path, feedback: QgsProcessingFeedback) -> None:
    command = [
        str(program), "python", "install", DOWNLOADED_VERSION, "--reinstall",
        "--install-dir", str(private.home() / "python"),
        "--no-bin", "--no-registry", "--no-cache",  # nothing outside that folder
    ]  # fmt: skip
    try:
        reason = download(command, clean_environment(), feedback)
    except MachineFailure as failure:  # a firewall may let pip through, and not this
        raise _not_downloaded(str(failure).split(";")[0].lower()) from failure
    if reason:
        raise _not_downloaded(reason)


def _not_downloaded(reason: str) -> Failure:
    return Failure(
        f"The engine needs a newer Python, which could not be downloaded ({reason}); run the "
        f"installer of Python {DOWNLOADED_VERSION} or newer from python.org, and try again."
    )


def _downloaded() -> list[str]:
    program = "python.exe" if os.name == "nt" else "bin/python3"
    return sorted(map(str, private.home().glob(f"python/cpython-3.*.*-*/{program}")))


def _start(path: str, needs_home: bool) -> tuple[list[str], dict[str, str]]:
    if needs_home:
        return [path, "-s", "-X", "utf8"], {"PYTHONHOME": sys.base_prefix, **os.environ}
    return [path, "-I", "-X", "utf8"], clean_environment()
