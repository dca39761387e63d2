"""The plugin's place in the QGIS window: menu, toolbar, panel and message bar."""

from __future__ import annotations

from functools import cached_property
from typing import Callable

from qgis.core import QgsApplication, QgsLayerTreeGroup, QgsRasterLayer
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QIcon
from qgis.utils import iface

from .. import branding
from ..compat import QAction
from ..results.arrival import Arrival, announcer
from . import messages
from .dialog import UnmixDialog
from .engine_dialog import EngineDialog
from .panel import MaterialsPanel

MENU = f"&{branding.NAME}"


class Desktop:
    def __init__(self) -> None:
        self.panel = MaterialsPanel()
        iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.panel.hide()
        theme = QgsApplication.getThemeIcon
        self.actions = [
            self._action(branding.icon(), "Unmix a Scene…", lambda: self.dialog.present()),
            self._action(theme("/histogram.svg"), "Materials Panel", self.panel.present),
            self._action(
                theme("/mActionStart.svg"), "Try the Demo", lambda: self.dialog.try_demo()
            ),
            self._action(
                theme("/mActionOptions.svg"), "Engine…", lambda: self.engine_dialog.present()
            ),
        ]
        iface.addToolBarIcon(self.actions[0])
        announcer.arrived.connect(self._welcome)

    @cached_property
    def dialog(self) -> UnmixDialog:
        return UnmixDialog()

    @cached_property
    def engine_dialog(self) -> EngineDialog:
        return EngineDialog()

    def remove(self) -> None:
        announcer.arrived.disconnect(self._welcome)
        iface.removeToolBarIcon(self.actions[0])
        for action in self.actions:
            iface.removePluginRasterMenu(MENU, action)
            action.deleteLater()
        opened = [vars(self)[name] for name in ("dialog", "engine_dialog") if name in vars(self)]
        iface.removeDockWidget(self.panel)
        for widget in (*opened, self.panel):
            widget.shut_down()
            widget.hide()
            widget.deleteLater()

    def _action(self, icon: QIcon, text: str, callback: Callable[[], None]) -> QAction:
        action = QAction(icon, text, iface.mainWindow())
        action.setObjectName("geoCenmf" + "".join(filter(str.isalpha, text.title())))
        action.triggered.connect(lambda: callback())
        iface.addPluginToRasterMenu(MENU, action)
        return action

    def _welcome(self, arrival: Arrival, group: QgsLayerTreeGroup) -> None:
        composite = group.findLayers()[0].layer()
        iface.setActiveLayer(composite)
        self.panel.show_result(arrival.result)
        self.panel.present()
        _bring_into_view(composite)
        # A moment later, or QGIS's own "Task complete" would cover them.
        QTimer.singleShot(0, lambda: _announce(arrival))


def _announce(arrival: Arrival) -> None:
    count, report = len(arrival.result.names), arrival.result.files.report
    messages.success(iface.messageBar(), f"Mapped {count} material{'s' * (count != 1)}.", report)
    for warning in reversed(arrival.warnings):  # the last one pushed is the one shown
        messages.warning(iface.messageBar(), warning, report)


def _bring_into_view(layer: QgsRasterLayer) -> None:
    """Move the map only if the result would be out of sight, or a speck."""
    canvas = iface.mapCanvas()
    extent = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
    if not canvas.extent().intersects(extent) or extent.area() < canvas.extent().area() / 400:
        iface.zoomToActiveLayer()
