"""The panel's table of materials: the legend, their cover, and where they are renamed."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from ..results.result import Result, Spectrum
from .messages import tooltip

NAME, COVER, AREA, PIXEL = range(4)
ROWS_WITHOUT_SCROLLING = 8


class MaterialsTable(QTableWidget):
    rename_asked = pyqtSignal(int, str)

    def __init__(self) -> None:
        super().__init__(0, 4)
        self.setHorizontalHeaderLabels(["Material", "Cover", "Area", "Pixel"])
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(round(1.4 * self.fontMetrics().height()))
        header = self.horizontalHeader()
        header.setHighlightSections(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.itemChanged.connect(lambda item: self.rename_asked.emit(item.row(), item.text()))

    def show_result(self, result: Result) -> None:
        self.setRowCount(0)
        self.setRowCount(len(result.names))
        for row, (name, colour) in enumerate(zip(result.names, result.colours)):
            item = QTableWidgetItem(name)
            item.setData(Qt.ItemDataRole.DecorationRole, QColor(colour))
            item.setToolTip(tooltip(name) + tooltip("Double-click to rename."))
            self._put(row, NAME, item)
        for row, (cover, area) in enumerate(result.cover()):
            self._put(row, COVER, _figure(cover))
            self._put(row, AREA, _figure(area))
        self.show_fractions(())
        rows = min(self.rowCount(), ROWS_WITHOUT_SCROLLING) * self.rowHeight(0)
        self.setFixedHeight(
            rows + self.horizontalHeader().sizeHint().height() + 2 * self.frameWidth()
        )

    def show_fractions(self, fractions: Spectrum) -> None:
        self.setColumnHidden(PIXEL, not fractions)
        for row, fraction in enumerate(fractions):
            self._put(row, PIXEL, _figure("" if fraction is None else f"{fraction:.1%}"))

    def _put(self, row: int, column: int, item: QTableWidgetItem) -> None:
        self.blockSignals(True)  # only the user's edits are renamings
        self.setItem(row, column, item)
        self.blockSignals(False)


def _figure(text: str) -> QTableWidgetItem:
    item = QTableWidgetItem(text)
    item.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return item
