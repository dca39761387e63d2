"""Runs a program to its end, unless the user cancels. Nothing goes through a shell."""

from __future__ import annotations

import queue
import subprocess  # nosec B404
import tempfile
import threading
from typing import IO, Callable, Mapping, NamedTuple, Sequence

from qgis.core import QgsApplication, QgsFeedback

from .errors import Cancelled, Failure

POLL_SECONDS = 0.05
GRACE_SECONDS = 0.5
NO_CONSOLE_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class Finished(NamedTuple):
    status: int
    stdout: str
    stderr: str


def run_program(
    command: Sequence[str],
    environment: Mapping[str, str],
    feedback: QgsFeedback | None = None,
    on_line: Callable[[str], None] = lambda line: None,
) -> Finished:
    with tempfile.TemporaryFile() as stderr:
        process = _start(command, environment, stderr)
        try:
            lines = _follow(process, feedback or QgsFeedback(), on_line)
        finally:
            _stop(process)
        stderr.seek(0)
        return Finished(process.returncode, "\n".join(lines), _text(stderr.read()))


def _start(
    command: Sequence[str], environment: Mapping[str, str], stderr: IO[bytes]
) -> subprocess.Popen:
    try:
        return subprocess.Popen(  # nosec B603
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stderr,
            creationflags=NO_CONSOLE_WINDOW,
        )
    except OSError as error:
        raise cannot_start(command[0], error.strerror or str(error)) from error


def _stop(process: subprocess.Popen) -> None:
    """Ask first, so that an engine that is moving its outputs into place can finish that."""
    process.terminate()  # does nothing to a process that has ended
    try:
        process.wait(GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def cannot_start(program: str, reason: str) -> Failure:
    return Failure(
        f"Cannot start {program} ({reason}); choose Raster > geo-cenmf > Engine to set up another "
        "Python."
    )


def _follow(
    process: subprocess.Popen, feedback: QgsFeedback, on_line: Callable[[str], None]
) -> list[str]:
    # Windows cannot wait on a pipe with a timeout, so a thread does the blocking read.
    pending: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_read, args=(process, pending), daemon=True).start()
    lines: list[str] = []
    while not _cancelled(feedback):
        try:
            line = pending.get(timeout=POLL_SECONDS)
        except queue.Empty:
            continue
        if line is None:
            return lines
        lines.append(line)
        on_line(line)
    raise Cancelled


def _cancelled(feedback: QgsFeedback) -> bool:
    if QgsApplication.platform() != "desktop":
        QgsApplication.processEvents()  # qgis_process learns of Ctrl-C through its event queue
    return feedback.isCanceled()


def _read(process: subprocess.Popen, pending: queue.Queue[str | None]) -> None:
    if process.stdout is not None:
        with process.stdout:
            for line in process.stdout:
                pending.put(_text(line))
    process.wait()
    pending.put(None)


def _text(output: bytes) -> str:
    return output.decode("utf-8", errors="replace").strip()
