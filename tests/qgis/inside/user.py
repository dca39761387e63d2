"""What a user does and sees in the QGIS window."""

import os
import time
from pathlib import Path

from qgis import utils
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsSettings
from qgis.PyQt.QtCore import QEvent, QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QTextBrowser

PLUGIN = "geo_cenmf_qgis"
iface = utils.iface
project = QgsProject.instance()


def plugin():
    return utils.plugins[PLUGIN].desktop


def wait_until(condition):
    deadline = time.monotonic() + float(os.environ["PATIENCE_SECONDS"])
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.005)


def pause(seconds):
    end = time.monotonic() + seconds
    wait_until(lambda: time.monotonic() > end)


def start_afresh():
    """An empty project, and the plugin as on its first day."""
    utils.unloadPlugin(PLUGIN)
    project.clear()
    QgsSettings().remove("geo_cenmf")
    assert utils.loadPlugin(PLUGIN) and utils.startPlugin(PLUGIN)
    iface.newProject(False)
    iface.messageBar().clearWidgets()
    iface.mainWindow().setGeometry(QApplication.primaryScreen().geometry())
    pause(0.05)


def install_from_zip(path):
    import pyplugin_installer

    pyplugin_installer.instance().installFromZipFile(str(path))


def choose_menu(text):
    menu = next(a.menu() for a in iface.rasterMenu().actions() if "geo-cenmf" in a.text())
    next(action for action in menu.actions() if action.text().startswith(text)).trigger()


def open_dialog():
    choose_menu("Unmix")
    return plugin().dialog


def click(button):
    assert button.isVisible() and button.isEnabled()
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def run(dialog):
    click(dialog.run_button)
    finish(dialog)


def finish(dialog):
    wait_until(lambda: not dialog.job.busy and not QgsApplication.taskManager().countActiveTasks())
    pause(0.05)


def add_raster(source, name="scene"):
    layer = QgsRasterLayer(str(source), name)
    assert layer.isValid()
    project.addMapLayer(layer)
    iface.setActiveLayer(layer)
    pause(0.05)
    return layer


def unmix(scene, output="", materials=4):
    add_raster(scene)
    dialog = open_dialog()
    dialog.form.widgets["N_ENDMEMBERS"].setValue(materials)
    methods = dialog.form.widgets["METHOD"]
    methods.setCurrentIndex(methods.findText("vca", Qt.MatchFlag.MatchStartsWith))  # the quickest
    dialog.form.widgets["OUTPUT"].set_path(str(output))
    run(dialog)
    assert not dialog.isVisible(), dialog.job.status.text()
    return dialog


def result_layers():
    (group,) = project.layerTreeRoot().findGroups()
    return [node.layer() for node in group.findLayers()]


def messages():
    """The message bar's texts as they are displayed, newest first."""
    texts = (item.findChild(QTextBrowser).toPlainText() for item in iface.messageBar().items())
    return [text for text in texts if not text.startswith("Task ")]  # QGIS's own


def click_map(point):
    """Click `point`, in the map's CRS, with the pixel tool, and wait for the answer."""
    panel, canvas = plugin().panel, iface.mapCanvas()
    if canvas.mapTool() is not panel.tool:
        panel.inspect_action.trigger()
    answers = []
    panel.tool.answered.connect(answers.append)
    at = canvas.getCoordinateTransform().transform(point)
    position = QPoint(round(at.x()), round(at.y()))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=position)
    wait_until(lambda: answers)
    panel.tool.answered.disconnect(answers.append)
    return answers[0]


def rename(row, name):
    panel = plugin().panel
    panel.table.item(row, 0).setText(name)
    wait_until(lambda: panel.renaming.running)
    wait_until(panel.table.isEnabled)


def open_files():
    links = (link for link in Path("/proc/self/fd").iterdir() if link.exists())
    return {str(link.resolve()) for link in links}


def screenshot(path, widget=None):
    pause(0.4)
    wait_until(lambda: not iface.mapCanvas().isDrawing())
    pause(0.2)
    picture = widget.grab() if widget else QApplication.primaryScreen().grabWindow(0)
    assert picture.save(str(path))
