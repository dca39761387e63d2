"""The steps behind the pictures of docs/qgis.md; scripts/qgis_screenshots.py runs them."""

from pathlib import Path

import user
from qgis.core import QgsFeature, QgsGeometry, QgsPointXY
from qgis.PyQt.QtWidgets import QDockWidget, QToolBar

MIXED_PIXEL = QgsPointXY(402_705, 5_879_495)
DISTRICTS = {
    "North Fields": "402250 5879950, 402800 5879950, 402750 5879500, 402050 5879600",
    "Lakeside": "402050 5879600, 402750 5879500, 402850 5878850, 402050 5878850",
    "Village": "402800 5879950, 403450 5879950, 403450 5879200, 402800 5879175, 402750 5879500",
    "South Farms": "402800 5879175, 403450 5879200, 403450 5878850, 402850 5878850",
}


def take(folder):
    user.start_afresh()
    _tidy_the_window()
    user.choose_menu("Try the Demo")
    user.finish(user.plugin().dialog)
    scene = Path(user.project.mapLayersByName("Demo scene")[0].source())
    user.project.layerTreeRoot().removeChildNode(user.project.layerTreeRoot().findGroups()[0])

    dialog = user.open_dialog("library")
    dialog.form.widgets["LIBRARY"].set_path(str(scene.with_name("truth_endmembers.csv")))
    user.wait_until(lambda: not dialog.form.preview.busy)
    dialog.form.widgets["LIBRARY"].edit.blockSignals(True)
    dialog.form.widgets["LIBRARY"].set_path("truth_endmembers.csv")  # without this machine's path
    user.screenshot(folder / "qgis-preview.png", dialog)
    user.screenshot(folder / "qgis-dialog.png", user.open_dialog("Land cover"))
    user.run(dialog)
    user.iface.zoomToActiveLayer()
    user.click_map(MIXED_PIXEL)
    user.iface.messageBar().clearWidgets()
    user.screenshot(folder / "qgis.png")
    user.iface.actionPan().trigger()

    _validate(scene.with_name("truth.tif"), folder / "qgis-validate.png")
    _summarise(folder / "qgis-zones.png")


def _tidy_the_window():
    window = user.iface.mainWindow()
    window.findChild(QDockWidget, "Browser").hide()
    toolbars = {bar.objectName(): bar for bar in window.children() if isinstance(bar, QToolBar)}
    for toolbar in toolbars.values():
        window.removeToolBar(toolbar)
    for name in ("mFileToolBar", "mMapNavToolBar", "mAttributesToolBar", "mPluginToolBar"):
        window.addToolBar(toolbars[name])
        toolbars[name].show()


def _validate(truth, picture):
    reference = user.add_raster(truth, "Survey")
    dialog = user.open_tool("Validate")
    dialog.reference.setLayer(reference)
    user.run(dialog)
    user.screenshot(picture, dialog)
    dialog.close()
    user.project.removeMapLayer(reference)


def _summarise(picture):
    districts = user.add_vector("Polygon?crs=EPSG:32633&field=name:string", "Districts", "memory")
    for name, ring in DISTRICTS.items():
        feature = QgsFeature(districts.fields())
        feature.setGeometry(QgsGeometry.fromWkt(f"POLYGON(({ring}, {ring.split(',')[0]}))"))
        feature["name"] = name
        districts.dataProvider().addFeature(feature)
    user.run(user.open_tool("Cover per Zone"))
    user.project.removeMapLayer(districts)
    user.plugin().panel.hide()
    user.iface.messageBar().clearWidgets()
    (table,) = user.attribute_tables()
    table.setGeometry(0, 470, 1360, 250)
    user.screenshot(picture)
