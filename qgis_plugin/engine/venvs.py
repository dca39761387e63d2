"""Makes one virtual environment from one Python, fills it and checks it."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from qgis.core import QgsProcessingFeedback

from . import bundle, private
from .downloads import DISK_FULL, PIP_OPTIONS, download, last_line
from .errors import Failure
from .interpreter import clean_environment, private_engine, qgis_pythons
from .process import run_program
from .pythons import Python, dotted

TYPICAL_PACKAGE_COUNT = 42  # with indirect dependencies; it only paces the progress bar
ELSEWHERE = "choose another Python under Raster > geo-cenmf > Engine"


def build(base: Python, wheels: str, feedback: QgsProcessingFeedback) -> private.Environment:
    feedback.pushInfo(f"Building the engine from {base}.")
    folder = private.home() / f"engine-{secrets.token_hex(2)}"
    folder.mkdir()
    environment = private.Environment(folder, base.path, bundle.REQUIREMENTS, wheels)
    try:
        _create(environment, base, feedback)
        _install_packages(environment, base, feedback)
        feedback.setProgressText("Checking the engine")
        feedback.setProgress(85)
        if fault := fault_of(environment, feedback):
            raise Failure(f"The engine made from {base} {fault}; {ELSEWHERE}.")
    except Exception:
        private.remove(folder)
        raise
    if base.version < bundle.PREFERRED_PYTHON:
        feedback.pushWarning(
            f"Land cover needs Python {dotted(bundle.PREFERRED_PYTHON)} or newer, and the engine "
            f"has {dotted(base.version)}; install one from python.org, then reinstall the engine."
        )
    return environment


def _create(
    environment: private.Environment, base: Python, feedback: QgsProcessingFeedback
) -> None:
    feedback.setProgressText("Creating a private environment")
    feedback.setProgress(3)
    if not base.pip:
        raise Failure(
            f"{base} comes without pip; on Debian or Ubuntu install the system package "
            f"python3-venv, or {ELSEWHERE}."
        )
    folder = environment.folder
    command = [base.path, "-I", "-X", "utf8", "-m", "venv", "--without-pip", str(folder)]
    finished = run_program(command, clean_environment(), feedback)
    if finished.status != 0:
        reason = last_line(f"{finished.stdout}\n{finished.stderr}")
        if re.search(DISK_FULL, reason):
            raise OSError(0, reason)
        raise Failure(f"{base} cannot create an environment ({reason}); {ELSEWHERE}.")
    if os.name == "nt" and base.path in qgis_pythons():
        _lend_qgis_dlls(folder / "Lib" / "site-packages")
    # Before the long download, and because pip itself needs ssl.
    if fault := fault_of(environment, feedback, "--check-python"):
        raise Failure(f"{base} {fault}; {ELSEWHERE}.")


def _lend_qgis_dlls(packages: Path) -> None:
    folders = [Path(sys.executable).parent]
    with suppress(KeyError):
        folders.append(Path(os.environ["OSGEO4W_ROOT"]) / "bin")
    (packages / "qgis_dlls.txt").write_text("\n".join(map(str, folders)), encoding="utf-8")
    shutil.copyfile(Path(__file__).with_name("qgis_dlls.py"), packages / "sitecustomize.py")


def _install_packages(
    environment: private.Environment, base: Python, feedback: QgsProcessingFeedback
) -> None:
    collected: list[str] = []

    def follow(line: str) -> None:
        if package := re.match(r"Collecting ([\w.-]+)", line):
            collected.append(package[1])
            feedback.setProgressText(f"Fetching {package[1]}")
            feedback.setProgress(10 + 55 * min(1, len(collected) / TYPICAL_PACKAGE_COUNT))
        elif line.startswith("Installing collected"):
            feedback.setProgressText("Installing the packages")
            feedback.setProgress(70)

    feedback.setProgressText("Fetching the packages")
    feedback.setProgress(10)
    wheels = environment.wheels
    source = ["--no-index", "--find-links", Path(wheels).absolute().as_uri()] if wheels else []
    command = [environment.python, "-I", "-u", "-X", "utf8", base.pip, "install", *PIP_OPTIONS]
    reason = download(
        [*command, *source, *bundle.REQUIREMENTS], clean_environment(), feedback, follow
    )
    if reason and wheels:
        raise Failure(
            f"{wheels} lacks a package for {base} ({reason}); download the wheels again, for "
            f"Python {dotted(base.version)} and this operating system."
        )
    if reason:
        raise Failure(
            f"The packages could not be installed for {base} ({reason}); {ELSEWHERE} or, if a "
            "firewall blocks them, install from a folder of wheels there."
        )


def fault_of(
    environment: private.Environment, feedback: QgsProcessingFeedback, check: str = "--check"
) -> str:
    """What is wrong with it, as a phrase such as "lacks the package numpy"; or nothing."""
    engine = private_engine(environment)
    finished = run_program(engine.command(check), engine.environment(), feedback)
    if finished.status == 0:
        return ""
    named = re.search(r"^fault: (.*)", finished.stdout, re.MULTILINE)
    return named[1] if named else f"does not run ({last_line(finished.stderr)})"
