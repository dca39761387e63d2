"""Installs and updates the private environment, from the first Python that proves able."""

from __future__ import annotations

import os
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

from qgis.core import QgsProcessingFeedback, QgsSettings
from qgis.PyQt.QtCore import QLockFile

from . import bundle, private, pythons
from .downloads import MachineFailure
from .errors import Failure
from .interpreter import OVERRIDE, SETTING, Engine, find_engine, private_engine
from .pythons import Python, dotted
from .venvs import build, fault_of

NEEDED = dotted(bundle.OLDEST_PYTHON)

_failed_updates: set[Path] = set()  # so that an offline computer waits only once a session


def install_engine(
    feedback: QgsProcessingFeedback, base_python: str = "", wheels: str = ""
) -> Engine:
    """Build the environment afresh. If that fails or is cancelled, the earlier one stays."""
    if wheels and not any(Path(wheels).glob("*.whl")):
        raise Failure(f"{wheels} holds no .whl files; choose the folder with the packages.")
    feedback.setProgressText("Looking for Python")
    with _installing():
        environment = _build_from_any(base_python, wheels, feedback)
        private.switch_to(environment)
        _remove_all_but(environment.folder)
    QgsSettings().remove(SETTING)
    feedback.setProgress(100)
    return private_engine(environment)


def update_if_outdated(feedback: QgsProcessingFeedback) -> None:
    """Call this before a job: after an upgrade of the plugin, the engine may lack packages."""
    earlier = private.installed()
    if earlier is None or find_engine() != private_engine(earlier):
        return
    if not earlier.outdated:
        private.remove(private.profile_folder())  # it was updated from another profile
    elif earlier.folder not in _failed_updates:
        feedback.pushInfo("Updating the engine for this version of the plugin.")
        try:
            _update(earlier, feedback)
        except Failure as failure:
            _failed_updates.add(earlier.folder)
            feedback.pushWarning(f"The engine is out of date, so some tools may fail. {failure}")
        feedback.setProgress(0)


def _update(earlier: private.Environment, feedback: QgsProcessingFeedback) -> None:
    if earlier.in_profile or fault_of(earlier, feedback):
        install_engine(feedback, wheels=earlier.wheels)
        return
    with _installing():  # its packages will do; profiles with either version can share them
        both = sorted({*earlier.requirements, *bundle.REQUIREMENTS})
        private.switch_to(earlier._replace(requirements=both))


@contextmanager
def _installing() -> Iterator[None]:
    """Every profile and every version of QGIS shares the folder, so one installs at a time."""
    lock = QLockFile(str(private.home() / "installing.lock"))
    lock.setStaleLockTime(0)  # stale only when its process has gone
    try:
        private.home().mkdir(parents=True, exist_ok=True)
        if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
            raise Failure("The engine is already being installed; wait for that to finish.")
        yield
    except OSError as error:
        raise Failure(
            f"Cannot write to {private.home()} ({error.strerror}); check that you may write there "
            "and that 1 GB is free."
        ) from error
    finally:
        lock.unlock()


def _remove_all_but(kept: Path) -> None:
    named = Path(os.environ.get(OVERRIDE, "").strip().strip('"'))
    for folder in (*private.home().glob("engine-*"), private.profile_folder()):
        if folder != kept and folder not in named.parents:
            private.remove(folder)


def _build_from_any(
    chosen: str, wheels: str, feedback: QgsProcessingFeedback
) -> private.Environment:
    """The Pythons that can run everything come first, then a download, then the older ones."""
    found: list[Python] = []
    failures: list[Failure] = []

    def candidates() -> Iterator[Python]:
        for python in pythons.working(
            [chosen] if chosen else pythons.installed_pythons(), feedback
        ):
            found.append(python)
            if python.version >= bundle.PREFERRED_PYTHON and not python.needs_home:
                yield python
        helpers = sorted((python for python in found if python.pip), key=lambda p: p.version)
        if helpers and not (chosen or wheels):
            with _noting_failure(failures, feedback):
                yield pythons.download_python(helpers[-1], feedback)
        yield from (p for p in found if bundle.OLDEST_PYTHON <= p.version < bundle.PREFERRED_PYTHON)

    for base in candidates():
        with _noting_failure(failures, feedback):
            return build(base, wheels, feedback)
    raise failures[0] if failures else _no_python(found)


@contextmanager
def _noting_failure(failures: list[Failure], feedback: QgsProcessingFeedback) -> Iterator[None]:
    try:
        yield
    except MachineFailure:
        raise
    except Failure as failure:
        feedback.pushConsoleInfo(str(failure))
        failures.append(failure)


def _no_python(found: list[Python]) -> Failure:
    versions = [python.version for python in found if not python.needs_home]
    best = f"only Python {dotted(max(versions))}" if versions else "no working Python"
    return Failure(
        f"The engine needs Python {NEEDED} or newer, and {best} was found; run the installer of a "
        "current Python from python.org, and try again."
    )
