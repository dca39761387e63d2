"""The steps behind the pictures of docs/qgis.md; scripts/qgis_screenshots.py runs them."""

import user
from qgis.core import QgsPointXY
from qgis.PyQt.QtWidgets import QDockWidget, QToolBar

MIXED_PIXEL = QgsPointXY(402_705, 5_879_495)


def take(folder):
    user.start_afresh()
    window = user.iface.mainWindow()
    window.findChild(QDockWidget, "Browser").hide()
    toolbars = {bar.objectName(): bar for bar in window.children() if isinstance(bar, QToolBar)}
    for toolbar in toolbars.values():
        window.removeToolBar(toolbar)
    for name in ("mFileToolBar", "mMapNavToolBar", "mAttributesToolBar", "mPluginToolBar"):
        window.addToolBar(toolbars[name])
        toolbars[name].show()
    user.choose_menu("Try the Demo")
    user.finish(user.plugin().dialog)
    for row, name in enumerate(user.plugin().panel.result.names):
        if name.startswith("material"):  # the one that the broad names do not cover
            user.rename(row, "roof")
    for layer in user.result_layers()[1:3]:
        user.project.layerTreeRoot().findLayer(layer).setExpanded(True)
    user.pause(0.5)
    user.iface.zoomToActiveLayer()
    user.click_map(MIXED_PIXEL)
    user.iface.messageBar().clearWidgets()
    user.screenshot(folder / "qgis.png")
    user.screenshot(folder / "qgis-dialog.png", user.open_dialog())
