"""The QGIS plugin: a thin client of the geo-cenmf command.

QGIS brings its own numpy and GDAL, which clash with the ones that the library needs. So this
package imports only `qgis` and the standard library, and the work happens in another process.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .plugin import Plugin


def classFactory(iface: QgisInterface) -> Plugin:
    from .plugin import Plugin

    return Plugin()
