"""What can be done with a plot: read values under the pointer, zoom, and save it."""

from __future__ import annotations

import csv
from html import escape
from pathlib import Path

from qgis.PyQt.QtCore import QPoint, QRect, Qt
from qgis.PyQt.QtGui import QContextMenuEvent, QImage, QMouseEvent, QPainter
from qgis.PyQt.QtWidgets import QApplication, QFileDialog, QMenu, QRubberBand, QToolTip, QWidget
from qgis.utils import iface

from ..spreadsheets import as_cell
from . import messages
from .pickers import last_folder
from .plot import Plot

HINT = "Drag to zoom, double-click to zoom out, right-click to save."
SAVED_AS = {"PNG picture (*.png)": ".png", "Table of values (*.csv)": ".csv"}
PICTURE_SCALE = 3  # fine enough for print
LEAST_DRAG = 6
MOST_VALUES_SHOWN = 14


class InteractivePlot(Plot):
    def __init__(self, title: str, lines_high: int) -> None:
        super().__init__(title, lines_high)
        self.setMouseTracking(True)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._drag_from: int | None = None
        self._band = QRubberBand(QRubberBand.Shape.Rectangle, self)

    def values_at(self, position: float) -> str:
        """The nearest band's values, the highest first, as HTML."""
        band = min(range(len(self.positions)), key=lambda b: abs(self.positions[b] - position))
        known = [line for line in self.lines if line.values[band] is not None]
        rows = [
            f'<tr><td style="color: {line.colour.name()}">■</td><td>{escape(line.name)}</td>'
            f'<td align="right">&nbsp;{line.values[band]:.4g}</td></tr>'
            for line in sorted(known, key=lambda line: -(line.values[band] or 0))
        ]
        place = f"{self.positions[band]:.5g} nm, band" if self.unit == "nm" else "Band"
        table = "".join(rows[:MOST_VALUES_SHOWN])
        return f"<b>{place} {self.bands[band] + 1}</b><table>{table}</table><small>{HINT}</small>"

    def save(self, path: Path) -> None:
        try:
            if path.suffix.lower() == ".csv":
                self._save_values(path)
            elif not self.picture().save(str(path)):
                raise OSError
        except OSError:
            messages.error(iface.messageBar(), f"{path} cannot be written; choose another place.")

    def picture(self) -> QImage:
        image = QImage(self.size() * PICTURE_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(PICTURE_SCALE)
        image.fill(self.palette().base().color())
        with QPainter(image) as painter:
            self.render(painter, flags=QWidget.RenderFlag.DrawChildren)
        return image

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is not None and self.lines and event.button() == Qt.MouseButton.LeftButton:
            self._drag_from = event.pos().x()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None or not self.lines:
            return
        x, frame = event.pos().x(), self.frame().toRect()
        if self._drag_from is not None:
            corners = QPoint(self._drag_from, frame.top()), QPoint(x, frame.bottom())
            self._band.setGeometry(QRect(*corners).normalized())
            self._band.show()
        elif frame.contains(event.pos()):
            text = self.values_at(self.position_at(x))
            QToolTip.showText(self.mapToGlobal(event.pos()), text, self, frame)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        start, self._drag_from = self._drag_from, None
        self._band.hide()
        if event is not None and start is not None and abs(event.pos().x() - start) >= LEAST_DRAG:
            low, high = sorted(map(self.position_at, (start, event.pos().x())))
            self.zoom((low, high) if low < high else None)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self.zoom(None)

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        if event is not None and self.lines:
            menu = QMenu(self)
            menu.addAction("Zoom Out", lambda: self.zoom(None))
            menu.addAction(
                "Copy Picture", lambda: QApplication.clipboard().setImage(self.picture())
            )
            menu.addAction("Save Picture or Values…", self._browse)
            menu.popup(event.globalPos())

    def _browse(self) -> None:
        name, kind = QFileDialog.getSaveFileName(self, "Save", last_folder(), ";;".join(SAVED_AS))
        if name:
            has_ending = Path(name).suffix.lower() in SAVED_AS.values()
            self.save(Path(name if has_ending else name + SAVED_AS.get(kind, ".png")))

    def _save_values(self, path: Path) -> None:
        names = [as_cell(line.name) for line in self.lines]
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            table = csv.writer(file)
            table.writerow(["wavelength_nm" if self.unit == "nm" else "band", *names])
            table.writerows(zip(self.positions, *(line.values for line in self.lines)))
