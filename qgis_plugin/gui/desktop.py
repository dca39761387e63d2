"""The plugin's place in the QGIS window: menu, toolbar, panel and message bar."""

from __future__ import annotations

from functools import cached_property
from typing import Callable

from qgis.core import QgsApplication, QgsLayerTreeGroup, QgsRasterLayer
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon

from .. import branding
from ..compat import QAction
from ..results.arrival import Arrival, announcer
from . import messages
from .dialog import UnmixDialog
from .engine_dialog import EngineDialog
from .panel import MaterialsPanel

MENU = f"&{branding.NAME}"


class Desktop:
    def __init__(self, iface: QgisInterface) -> None:
        self.iface = iface
        self.panel = MaterialsPanel(iface)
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
        return UnmixDialog(self.iface)

    @cached_property
    def engine_dialog(self) -> EngineDialog:
        return EngineDialog(self.iface)

    def remove(self) -> None:
        announcer.arrived.disconnect(self._welcome)
        self.iface.removeToolBarIcon(self.actions[0])
        for action in self.actions:
            self.iface.removePluginRasterMenu(MENU, action)
            action.deleteLater()
        opened = [vars(self)[name] for name in ("dialog", "engine_dialog") if name in vars(self)]
        self.iface.removeDockWidget(self.panel)
        for widget in (*opened, self.panel):
            widget.shut_down()
            widget.hide()
            widget.deleteLater()

    def _action(self, icon: QIcon, text: str, callback: Callable[[], None]) -> QAction:
        action = QAction(icon, text, self.iface.mainWindow())
        action.setObjectName("geoCenmf" + "".join(filter(str.isalpha, text.title())))
        action.triggered.connect(lambda: callback())
        self.iface.addPluginToRasterMenu(MENU, action)
        return action

    def _welcome(self, arrival: Arrival, group: QgsLayerTreeGroup) -> None:
        composite = group.findLayers()[0].layer()
        self.iface.setActiveLayer(composite)
        self.panel.show_result(arrival.result)
        self.panel.present()
        self._bring_into_view(composite)
        count, report = len(arrival.result.names), arrival.result.files.report
        bar = self.iface.messageBar()
        messages.success(bar, f"Mapped {count} material{'s' * (count != 1)}.", report)
        for warning in reversed(arrival.warnings):  # the last one pushed is the one shown
            messages.warning(bar, warning, report)

    def _bring_into_view(self, layer: QgsRasterLayer) -> None:
        """Move the map only if the result would be out of sight, or a speck."""
        canvas = self.iface.mapCanvas()
        extent = canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent())
        if not canvas.extent().intersects(extent) or extent.area() < canvas.extent().area() / 400:
            self.iface.zoomToActiveLayer()
