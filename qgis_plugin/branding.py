"""The plugin's name and icon."""

from pathlib import Path

from qgis.PyQt.QtGui import QIcon

NAME = "geo-cenmf"
ICON_PATH = str(Path(__file__).with_name("icon.svg"))


def icon() -> QIcon:
    return QIcon(ICON_PATH)
