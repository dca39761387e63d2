"""The `geocenmf` entry of the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import branding
from .getting_started import Demo, InstallEngine
from .unmixing import ApplyModel, Unmix, UnmixWithLibrary, UnmixWithSites


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geocenmf"

    def name(self) -> str:
        return branding.NAME

    def icon(self) -> QIcon:
        return branding.icon()

    def svgIconPath(self) -> str:
        return branding.ICON_PATH

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def loadAlgorithms(self) -> None:
        for algorithm in (Unmix, UnmixWithLibrary, UnmixWithSites, ApplyModel, Demo, InstallEngine):
            self.addAlgorithm(algorithm())
