"""Short work that runs beside the window, too small for a task: a preview, a renaming, a copy."""

from __future__ import annotations

import threading
from typing import Any, Callable

from qgis.core import QgsProcessingFeedback
from qgis.PyQt.QtCore import QCoreApplication, QObject, pyqtSignal, pyqtSlot

from ..engine.errors import Cancelled, Failure


class Errand(QObject):
    _ended = pyqtSignal(object, object, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._feedback: QgsProcessingFeedback | None = None
        self._thread: threading.Thread | None = None
        self._ended.connect(self._report)

    @property
    def running(self) -> bool:
        return self._feedback is not None

    def start(
        self, work: Callable[[QgsProcessingFeedback], Any], then: Callable[[Any, str], None]
    ) -> None:
        """`then` gets the answer, or None and a sentence. It is not called after `cancel`."""
        self.cancel()
        self._feedback, self._then = QgsProcessingFeedback(False), then
        self._thread = threading.Thread(target=self._run, args=(work, self._feedback))
        self._thread.start()

    def cancel(self) -> None:
        if self._feedback is not None:
            self._feedback.cancel()
            self._feedback = None
        self.finish()

    def finish(self) -> None:
        """Wait for the work to end, and let it report."""
        if self._thread is not None:
            self._thread.join()
        QCoreApplication.sendPostedEvents(self)

    def _run(
        self, work: Callable[[QgsProcessingFeedback], Any], feedback: QgsProcessingFeedback
    ) -> None:
        answer, error = None, "That did not work; the Python log of QGIS may say why."
        try:
            answer, error = work(feedback), ""
        except (Failure, Cancelled) as failure:
            error = str(failure)
        finally:
            self._ended.emit(feedback, answer, error)

    @pyqtSlot(object, object, str)
    def _report(self, feedback: QgsProcessingFeedback, answer: Any, error: str) -> None:
        if feedback is self._feedback:
            self._feedback = None
            self._then(answer, error)
