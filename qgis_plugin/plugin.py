"""What QGIS calls to load and unload the plugin. Nothing here looks for the engine."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qgis.core import QgsApplication

from .algorithms.provider import Provider

if TYPE_CHECKING:
    from .gui.desktop import Desktop


class Plugin:
    def __init__(self) -> None:
        self.provider: Provider | None = None
        self.desktop: Desktop | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .gui.desktop import Desktop  # qgis_process needs no widgets

        self.initProcessing()
        self.desktop = Desktop()

    def unload(self) -> None:
        if self.desktop is not None:
            self.desktop.remove()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
        self.desktop = self.provider = None
