"""Builds the private environment: a venv in the QGIS profile, with the library's dependencies."""

from __future__ import annotations

import os
import re
import shutil
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator
from urllib.parse import quote

from qgis.core import QgsProcessingFeedback, QgsSettings

from . import bundle
from .command import check
from .errors import Failure
from .interpreter import (
    SETTING,
    Engine,
    clean_environment,
    private_engine,
    private_folder,
    qgis_pythons,
    receipt,
)
from .process import run_program

TYPICAL_PACKAGE_COUNT = 34  # with indirect dependencies; it only paces the progress bar
NEEDED = ".".join(map(str, bundle.OLDEST_PYTHON))

# What pip's output holds, and what that means to the user. The first match counts.
PIP_TROUBLES = {
    "No space left|not enough space": (
        "The disk is full; free 1 GB on the drive that holds your QGIS profile and try again."
    ),
    "CERTIFICATE_VERIFY_FAILED": (
        "The download's certificate is not trusted, as happens behind some company firewalls; ask "
        "your administrator for its certificate file and name that in the variable PIP_CERT."
    ),
    "ssl module in Python is not available": (
        "This Python cannot make secure downloads; install Python from python.org and choose it "
        "under Raster > geo-cenmf > Engine."
    ),
    "ConnectionError|ProxyError|TimeoutError|connection broken|timed out": (
        "The engine's packages could not be downloaded; connect to the internet, or set your proxy "
        "under Settings > Options > Network, and try again."
    ),
}


def install_engine(feedback: QgsProcessingFeedback, base_python: str = "") -> Engine:
    """Build the environment afresh. If that fails or is cancelled, all is as it was."""
    feedback.setProgressText("Looking for Python")
    with _replacing(private_folder()):
        base = _create_from_any([base_python] if base_python else _installed_pythons(), feedback)
        _install_packages(feedback)
        feedback.setProgressText("Checking the engine")
        feedback.setProgress(85)
        check(private_engine(), feedback)
        receipt().write_text("\n".join([base, *bundle.REQUIREMENTS]), encoding="utf-8")
    QgsSettings().remove(SETTING)
    feedback.setProgress(100)
    return private_engine()


@contextmanager
def _replacing(folder: Path) -> Iterator[None]:
    """An environment cannot be moved once built, so it is the earlier one that steps aside."""
    earlier = folder.with_suffix(".earlier")
    shutil.rmtree(earlier, ignore_errors=True)
    try:
        if folder.exists():
            folder.rename(earlier)
    except OSError as error:
        raise Failure("The engine is in use; restart QGIS and install it again.") from error
    try:
        yield
    except Exception:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            earlier.rename(folder)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _installed_pythons() -> list[str]:
    """QGIS's own first; then the usual places, since a desktop program's PATH is often bare."""
    found = qgis_pythons()
    for variable, pattern in (
        ("LOCALAPPDATA", "Programs/Python/Python3*/python.exe"),
        ("LOCALAPPDATA", "Python/pythoncore-3*/python.exe"),
        ("PROGRAMFILES", "Python3*/python.exe"),
    ):
        if variable in os.environ:
            found += sorted(map(str, Path(os.environ[variable]).glob(pattern)), reverse=True)
    folders = os.pathsep.join([*os.get_exec_path(), "/opt/homebrew/bin", "/usr/local/bin"])
    versioned = [f"python3.{minor}" for minor in range(20, bundle.OLDEST_PYTHON[1] - 1, -1)]
    found += filter(
        None, (shutil.which(name, path=folders) for name in [*versioned, "python3", "python"])
    )
    return list(dict.fromkeys(found))


def _create_from_any(candidates: list[str], feedback: QgsProcessingFeedback) -> str:
    """Return the first Python that is new enough and able to create the environment."""
    newest: tuple[int, ...] = ()
    failures = []
    for python in candidates:
        version = _version_of(python, feedback)
        newest = max(newest, version)
        if version >= bundle.OLDEST_PYTHON:
            try:
                _create_environment(python, feedback)
                return python
            except Failure as failure:
                failures.append(failure)
    if failures:
        raise failures[0]
    found = "only Python {}.{}".format(*newest) if newest else "no working Python"
    raise Failure(
        f"The engine needs Python {NEEDED} or newer, and {found} was found; install a current "
        "Python from python.org, or a current QGIS, and try again."
    )


def _version_of(python: str, feedback: QgsProcessingFeedback) -> tuple[int, ...]:
    ask = "import sys, venv; print('%d.%d' % sys.version_info[:2])"
    try:
        answer = run_program([python, "-I", "-c", ask], clean_environment(), feedback).stdout
        return tuple(int(part) for part in answer.split("."))
    except (Failure, ValueError):
        return ()


def _create_environment(base: str, feedback: QgsProcessingFeedback) -> None:
    feedback.setProgressText("Creating a private environment")
    feedback.setProgress(3)
    command = [base, "-I", "-X", "utf8", "-m", "venv", "--clear", str(private_folder())]
    finished = run_program(command, clean_environment(), feedback)
    output = f"{finished.stdout}\n{finished.stderr}".strip()
    if finished.status == 0:
        return
    feedback.pushConsoleInfo(output)
    if "python3-venv" in output:
        raise Failure(
            "This Python cannot create environments; install the system package python3-venv "
            "(sudo apt install python3-venv) and try again."
        )
    raise Failure(
        f"Cannot create {private_folder()} ({_last_line(output)}); check that you may write there, "
        "or choose another Python under Raster > geo-cenmf > Engine."
    )


def _install_packages(feedback: QgsProcessingFeedback) -> None:
    collected: list[str] = []

    def show(line: str) -> None:
        feedback.pushConsoleInfo(line)
        if package := re.match(r"Collecting ([\w.-]+)", line):
            collected.append(package[1])
            feedback.setProgressText(f"Downloading {package[1]}")
            feedback.setProgress(10 + 55 * min(1, len(collected) / TYPICAL_PACKAGE_COUNT))
        elif line.startswith("Installing collected"):
            feedback.setProgressText("Installing the packages")
            feedback.setProgress(70)

    feedback.setProgressText("Downloading the packages")
    feedback.setProgress(10)
    command = [
        private_engine().python, "-I", "-u", "-X", "utf8", "-m", "pip", "install",
        "--only-binary=:all:",  # few users have a compiler
        "--no-compile",  # Python compiles the small part that is used
        "--no-input", "--disable-pip-version-check", "--progress-bar=off",
        "--retries=1", "--timeout=30",
        *bundle.REQUIREMENTS,
    ]  # fmt: skip
    finished = run_program(command, {**_qgis_proxy(), **clean_environment()}, feedback, show)
    if finished.status != 0:
        feedback.pushConsoleInfo(finished.stderr)
        raise Failure(_pip_trouble(finished.stderr))


def _pip_trouble(output: str) -> str:
    for pattern, sentence in PIP_TROUBLES.items():
        if re.search(pattern, output):
            return sentence
    return (
        f"The engine's packages could not be installed ({_last_line(output)}); check your internet "
        "connection, or choose another Python under Raster > geo-cenmf > Engine."
    )


def _last_line(output: str) -> str:
    return (output.strip().splitlines() or ["no reason given"])[-1].strip()


def _qgis_proxy() -> dict[str, str]:
    """The HTTP proxy in QGIS's options, as pip expects it. pip finds the system's by itself."""
    settings = QgsSettings()
    kind, host, port, user, secret = (
        settings.value(f"proxy/proxy{key}", "", type=str)
        for key in ("Type", "Host", "Port", "User", "Password")
    )
    if not (settings.value("proxy/proxyEnabled", False, type=bool) and host and "Http" in kind):
        return {}
    login = f"{quote(user, safe='')}:{quote(secret, safe='')}@" if user else ""
    return {"PIP_PROXY": f"http://{login}{host}:{port or 80}"}
