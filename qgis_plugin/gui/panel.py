"""The Materials panel: spectra, band weights and cover of the selected layer's result."""

from __future__ import annotations

from pathlib import Path
from statistics import median
from typing import Any, Callable

from qgis.core import QgsApplication, QgsMapLayer, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QScrollArea, QStackedWidget, QToolBar, QVBoxLayout, QWidget
from qgis.utils import iface

from ..compat import QAction
from ..engine.background import BackgroundCommand
from ..engine.errors import Failure
from ..engine.interpreter import require_engine
from ..results import layers
from ..results.release import Release
from ..results.result import Result
from . import messages
from .pixel_tool import PixelTool
from .plot import Line, Plot
from .table import MaterialsTable

NO_RESULT = "Unmix a scene, or select a layer of an earlier result, to see its materials here."
HINT = "Double-click a name to change it."
LOW_WEIGHT = 0.1  # of the median: the command calls such bands distrusted


class MaterialsPanel(QgsDockWidget):
    def __init__(self) -> None:
        super().__init__("Materials", iface.mainWindow())
        self.setObjectName("GeoCenmfMaterials")
        self.result: Result | None = None
        self._pixel: dict[str, Any] = {}
        self.tool = PixelTool(iface.mapCanvas())
        self.renaming = BackgroundCommand(self)
        self.table = MaterialsTable()
        self.status = messages.plain_label()
        self.spectra = Plot("Spectra", lines_high=9)
        self.weights = Plot("Band weights", lines_high=6)
        self._lay_out()
        self.tool.asked.connect(lambda: self.status.setText("Reading the pixel…"))
        self.tool.answered.connect(self._show_pixel)
        # Queued: the table must finish its edit before it is rebuilt.
        self.table.rename_asked.connect(self.rename, Qt.ConnectionType.QueuedConnection)
        self.table.itemSelectionChanged.connect(self._draw)
        self.renaming.ended.connect(self._renamed)
        self.closed.connect(self._leave_tool)
        iface.currentLayerChanged.connect(self._follow)
        QgsProject.instance().layersRemoved.connect(self._forget_if_removed)

    def present(self) -> None:
        self._follow(iface.activeLayer())
        self.setUserVisible(True)

    def shut_down(self) -> None:
        iface.currentLayerChanged.disconnect(self._follow)
        QgsProject.instance().layersRemoved.disconnect(self._forget_if_removed)
        self.renaming.wait()
        self.show_result(None)

    def show_result(self, result: Result | None) -> None:
        self.result = result
        self.tool.aim_at(result.files if result else None)
        self._pages.setCurrentIndex(result is not None)
        if result is None:
            self.setWindowTitle("Materials")
            self._leave_tool()
            return
        self.setWindowTitle(f"Materials: {layers.title_of(result.files, QgsProject.instance())}")
        self._report_action.setEnabled(result.files.report.is_file())
        self._pixel = {}
        self.table.show_result(result)
        self.status.setText(HINT)
        self._draw()

    def rename(self, material: int, name: str) -> None:
        result = self.result
        if result is None or name == result.names[material] or self.renaming.running:
            return
        try:
            engine = require_engine()
        except Failure as failure:
            messages.error(iface.messageBar(), str(failure))
            self.show_result(result)
            return
        self.table.setEnabled(False)
        self.status.setText("Renaming…")
        self._being_renamed = result.files
        iface.mapCanvas().freeze(True)  # or the map goes blank while its files are away
        self._release = Release(result.files, QgsProject.instance())
        abundances = str(result.files.abundances)
        self.renaming.start(engine, "rename", "--", abundances, str(material + 1), name)

    def _renamed(self, error: str) -> None:
        iface.mapCanvas().freeze(False)
        self._release.end()
        self.table.setEnabled(True)
        if error:
            messages.error(iface.messageBar(), error)
        result = Result.read(self._being_renamed)
        if result is not None:
            layers.show_names(result, QgsProject.instance())
        if self.result is not None and self.result.files == self._being_renamed:
            self.show_result(result)

    def _follow(self, layer: QgsMapLayer | None) -> None:
        result = layers.result_of(layer)
        if result is not None and result != self.result:
            self.show_result(result)

    def _forget_if_removed(self) -> None:
        if self.result and not layers.layers_of(self.result.files, QgsProject.instance()):
            self.show_result(None)

    def _leave_tool(self) -> None:
        iface.mapCanvas().unsetMapTool(self.tool)

    def _toggle_tool(self) -> None:
        if iface.mapCanvas().mapTool() is self.tool:
            iface.actionPan().trigger()
        else:
            iface.mapCanvas().setMapTool(self.tool)
            self.status.setText("Click the map to see a pixel's spectrum and fractions.")

    def _show_pixel(self, answer: dict[str, Any]) -> None:
        has_data = any(fraction is not None for fraction in answer.get("fractions") or ())
        self._pixel = answer if has_data else {}
        self.table.show_fractions(self._pixel.get("fractions", ()))
        if "error" in answer:
            self.status.setText(answer["error"])
        else:
            place = f"row {answer['row']}, column {answer['column']}"
            self.status.setText(f"Pixel at {place}." if has_data else f"No data at {place}.")
        self._draw()

    def _draw(self) -> None:
        if self.result is None:
            return
        result, ink = self.result, self.palette().windowText().color()
        chosen = {index.row() for index in self.table.selectedIndexes()}
        lines = [
            Line(spectrum, QColor(colour), 3 if row in chosen else 1.6)
            for row, (spectrum, colour) in enumerate(zip(result.endmembers, result.colours))
        ]
        if self._pixel:
            faint = QColor(ink)
            faint.setAlpha(130)
            lines.append(Line(self._pixel["spectrum"], faint, 1.4, label="pixel"))
            lines.append(Line(self._pixel["fit"], ink, 1.6, dashed=True, label="fit"))
        weights = result.band_weights
        low = LOW_WEIGHT * median([weight for weight in weights if weight > 0] or [0])
        self.spectra.draw(result.wavelengths_nm, lines, [weight > low for weight in weights])
        weight_line = Line(weights, QColor("#607080"), 1.2, filled=True)
        self.weights.draw(result.wavelengths_nm, [weight_line], [True] * len(weights))

    def _lay_out(self) -> None:
        empty, content = messages.plain_label(NO_RESULT), QWidget()
        empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = QVBoxLayout(content)
        layout.setContentsMargins(4, 0, 4, 4)
        layout.addWidget(self._make_toolbar())
        layout.addWidget(self.table)
        layout.addWidget(self.status)
        layout.addWidget(self.spectra, 3)
        layout.addWidget(self.weights, 1)
        scroll = QScrollArea()  # or it would push the window off a small screen
        scroll.setWidget(content)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setMinimumWidth(self.fontMetrics().averageCharWidth() * 60)
        self._pages = QStackedWidget()
        self._pages.addWidget(empty)
        self._pages.addWidget(scroll)
        self.setWidget(self._pages)

    def _make_toolbar(self) -> QToolBar:
        toolbar = QToolBar()
        toolbar.setIconSize(iface.iconSize(True))
        toolbar.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)

        def add(icon: str, text: str, tip: str, callback: Callable[[], None]) -> QAction:
            action = QAction(QgsApplication.getThemeIcon(icon), text, toolbar)
            action.setToolTip(tip)
            action.triggered.connect(lambda: callback())
            toolbar.addAction(action)
            return action

        self.inspect_action = add(
            "/mActionIdentify.svg", "Inspect a Pixel",
            "Click the map to see a pixel's spectrum, fit and fractions", self._toggle_tool,
        )  # fmt: skip
        self._report_action = add(
            "/mIconReport.svg", "Report", "Open the report in your browser",
            lambda: self._open(lambda result: result.files.report),
        )  # fmt: skip
        add(
            "/mIconFolderOpen.svg", "Files", "Open the folder with the tables and the model",
            lambda: self._open(lambda result: result.files.abundances.parent),
        )  # fmt: skip
        self.inspect_action.setCheckable(True)
        self.tool.setAction(self.inspect_action)
        return toolbar

    def _open(self, part: Callable[[Result], Path]) -> None:
        if self.result is not None:
            messages.open_outside(part(self.result))
