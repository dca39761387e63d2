"""Shows which Python runs the engine, and installs or chooses another."""

from __future__ import annotations

import os

from qgis.core import QgsSettings
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QVBoxLayout
from qgis.utils import OverrideCursor, iface

from .. import branding
from ..engine.command import check
from ..engine.errors import Failure
from ..engine.interpreter import OVERRIDE, SETTING, Engine, find_engine, receipt
from .job_bar import JobBar
from .messages import plain_label

WHY_AN_ENGINE = (
    "geo-cenmf needs a one-time download of about 130 MB: its engine, a set of Python packages. "
    "They go into a folder of their own, and QGIS is not changed."
)


class EngineDialog(QDialog):
    def __init__(self) -> None:
        super().__init__(iface.mainWindow())
        self.setWindowTitle(f"{branding.NAME}: Engine")
        self.setWindowIcon(branding.icon())
        self.state = plain_label()
        self.state.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.job = JobBar(iface.messageBar())
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        action = QDialogButtonBox.ButtonRole.ActionRole
        self.install_button = buttons.addButton("Install", action)
        self.choose_button = buttons.addButton("Choose a Python…", action)
        self.choose_button.setToolTip(
            "<p>A Python that has the packages is used as it is. From any other, the engine is "
            "built in a folder of its own.</p>"
        )
        layout = QVBoxLayout(self)
        layout.addWidget(self.state)
        layout.addStretch()
        layout.addWidget(self.job)
        layout.addWidget(buttons)
        self.resize(self.fontMetrics().averageCharWidth() * 80, self.fontMetrics().height() * 13)
        buttons.rejected.connect(self.reject)
        self.install_button.clicked.connect(lambda: self._install())
        self.choose_button.clicked.connect(self._browse)
        self.job.busy_changed.connect(self._refresh)

    def present(self) -> None:
        self._refresh()
        self.show()
        self.raise_()
        self.activateWindow()

    def shut_down(self) -> None:
        self.job.shut_down()

    def use(self, python: str) -> None:
        try:
            with OverrideCursor(Qt.CursorShape.WaitCursor):
                check(Engine(python, ""))
        except Failure:
            self._install(python)
            return
        QgsSettings().setValue(SETTING, python)
        self.job.say("This Python has all that the engine needs.")
        self._refresh()

    def _browse(self) -> None:
        # A virtual environment's python is a link, and the link is what must be run.
        keep_links = QFileDialog.Option.DontResolveSymlinks
        python, _ = QFileDialog.getOpenFileName(self, "Choose a Python", options=keep_links)
        if python:
            self.use(python)

    def _install(self, base_python: str = "") -> None:
        self.job.start("installengine", {"PYTHON": base_python}, self._installed)

    def _installed(self) -> None:
        self.job.say("The engine is ready.")

    def _refresh(self) -> None:
        engine = find_engine()
        self.state.setText(
            f"The engine runs in {engine.origin}:\n{engine.python}" if engine else WHY_AN_ENGINE
        )
        self.install_button.setText("Reinstall" if receipt().exists() else "Install")
        for button in (self.install_button, self.choose_button):
            button.setEnabled(not self.job.busy and not os.environ.get(OVERRIDE))
