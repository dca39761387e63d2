"""The main dialog: pick a scene, press Run."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Callable

from qgis.core import (
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.gui import QgsGui
from qgis.PyQt.QtCore import QEvent
from qgis.PyQt.QtGui import QFontDatabase
from qgis.PyQt.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFrame,
    QHBoxLayout,
    QMessageBox,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
)
from qgis.utils import iface

from .. import branding
from ..engine.errors import Failure
from ..engine.interpreter import find_engine
from ..results.layers import ROLE
from ..results.result import Files, Result
from ..results.styles import style_true_colour
from .engine_dialog import WHY_AN_ENGINE
from .form import Form
from .job_bar import JobBar
from .messages import plain_label

BANNER_STYLE = """
    #banner { background: #e7f3fc; border: 1px solid #9cc7e8; border-radius: 4px; }
    #banner QLabel { color: #0b3954; background: transparent; }
"""


class UnmixDialog(QDialog):
    def __init__(self) -> None:
        super().__init__(iface.mainWindow())
        self._after_installing: Callable[[], None] | None = None
        self.setObjectName("GeoCenmfUnmixDialog")
        self.setWindowTitle(f"{branding.NAME}: Unmix a Scene")
        self.setWindowIcon(branding.icon())
        self.form = Form(iface.mapCanvas())
        self.job = JobBar(iface.messageBar())
        self.log = _log()
        self.form.tabs.addTab(self.log, "Log")
        layout = QVBoxLayout(self)
        layout.addWidget(self._make_banner())
        layout.addWidget(self.form, 1)
        layout.addWidget(self.job)
        layout.addWidget(self._make_buttons())
        self.resize(self.fontMetrics().averageCharWidth() * 88, self.fontMetrics().height() * 24)
        QgsGui.enableAutoGeometryRestore(self)
        self.job.busy_changed.connect(self._refresh)
        self.job.logged.connect(self.log.appendPlainText)
        self.form.widgets["EXTENT"].toggleDialogVisibility.connect(self.setVisible)

    def present(self) -> None:
        scenes, active = self.form.widgets["INPUT"], iface.activeLayer()
        scenes.hide_results()
        is_scene = isinstance(active, QgsRasterLayer) and not active.customProperty(ROLE)
        if is_scene and active.bandCount() > 1 and not self.job.busy:
            scenes.combo.setLayer(active)
        self._refresh()
        scenes.setFocus()
        self.show()
        self.raise_()
        self.activateWindow()

    def shut_down(self) -> None:
        self.job.shut_down()

    def changeEvent(self, event: QEvent | None) -> None:
        super().changeEvent(event)
        if event is not None and event.type() == QEvent.Type.ActivationChange:
            self._refresh()  # the engine may have been set up in the other dialog

    def done(self, outcome: int) -> None:
        self._after_installing = None
        self.form.remember()
        super().done(outcome)

    def run(self) -> None:
        try:
            algorithm, parameters = self.form.choices()
        except Failure as failure:
            self.job.complain(str(failure))
            return
        output = parameters["OUTPUT"]
        if os.path.exists(output) and not self._may_replace(Path(output)):  # noqa: PTH110 (never raises)
            return
        parameters["OUTPUT"] = QgsProcessingOutputLayerDefinition(
            output or QgsProcessingUtils.generateTempFilename("cover.tif"), QgsProject.instance()
        )
        self.form.remember()
        self.log.clear()
        self.job.start(algorithm, parameters, self.accept)

    def try_demo(self) -> None:
        self.present()
        if find_engine() is None:
            self.job.say("The demo starts as soon as the engine is installed.")
            self._after_installing = self.try_demo
        elif not self.job.busy:
            scene = QgsProcessingUtils.generateTempFilename("scene.tif")
            self.log.clear()
            self.job.start(
                "demo", {"FOLDER": str(Path(scene).parent)}, lambda: self._add_demo(scene)
            )

    def _add_demo(self, scene: str) -> None:
        """Put the scene under its result, so that there is something to try the dialog on."""
        project = QgsProject.instance()
        layer = project.addMapLayer(QgsRasterLayer(scene, "Demo scene"), False)
        result = Result.read(Files(Path(scene).with_name("cover.tif")))
        if result is not None and result.wavelengths_nm:
            style_true_colour(layer, result.wavelengths_nm)
        project.layerTreeRoot().insertLayer(1, layer).setExpanded(False)
        self.accept()

    def _install(self) -> None:
        self.log.clear()
        self.job.start("installengine", {}, self._installed)

    def _installed(self) -> None:
        self.job.say("The engine is ready. Choose a scene and press Run.")
        if self._after_installing is not None:
            self._after_installing()

    def _may_replace(self, output: Path) -> bool:
        buttons = QMessageBox.StandardButton
        # It starts with plain words, so Qt does not take a name with tags in it for HTML.
        question = f"This result already exists. Replace it?\n\n{output}"
        answer = QMessageBox.question(self, branding.NAME, question, buttons.Yes | buttons.No)
        return answer == buttons.Yes

    def _refresh(self) -> None:
        ready, idle = find_engine() is not None, not self.job.busy
        self.banner.setVisible(not ready)
        self.install_button.setEnabled(idle)
        self.reset_button.setEnabled(idle)
        self.demo_button.setEnabled(idle)
        self.run_button.setEnabled(idle and ready)
        (self.run_button if ready else self.install_button).setDefault(True)

    def _make_banner(self) -> QFrame:
        self.banner = QFrame()
        self.banner.setObjectName("banner")
        self.banner.setStyleSheet(BANNER_STYLE)
        self.install_button = QPushButton("Install the Engine")
        self.install_button.clicked.connect(self._install)
        layout = QHBoxLayout(self.banner)
        layout.addWidget(plain_label(WHY_AN_ENGINE), 1)
        layout.addWidget(self.install_button)
        return self.banner

    def _make_buttons(self) -> QDialogButtonBox:
        buttons, role = (
            QDialogButtonBox(QDialogButtonBox.StandardButton.Close),
            QDialogButtonBox.ButtonRole,
        )
        self.run_button = buttons.addButton("Run", role.AcceptRole)
        self.demo_button = buttons.addButton("Try the Demo", role.ResetRole)
        self.reset_button = buttons.addButton("Reset", role.ResetRole)
        for button in buttons.buttons():
            button.setAutoDefault(False)  # Enter runs, wherever the last job left the focus
        self.demo_button.clicked.connect(self.try_demo)
        self.reset_button.clicked.connect(self.form.reset)
        buttons.accepted.connect(self.run)
        buttons.rejected.connect(self.reject)
        return buttons


def _log() -> QPlainTextEdit:
    log = QPlainTextEdit()
    log.setReadOnly(True)
    log.setFrameShape(QFrame.Shape.NoFrame)
    log.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    log.setPlaceholderText("What the engine said during the last run appears here.")
    return log
