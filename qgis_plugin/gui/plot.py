"""A small line chart over wavelength. QGIS 3 has none, and may lack matplotlib."""

from __future__ import annotations

import math
from typing import NamedTuple, Sequence

from qgis.PyQt.QtCore import QLineF, QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF, QTransform
from qgis.PyQt.QtWidgets import QWidget

from ..results.result import Spectrum

FAINT = 0.22
GAP_IN_STEPS = 6  # bands further apart than this many typical steps are not joined


class Line(NamedTuple):
    values: Spectrum
    colour: QColor
    width: float = 1.6
    dashed: bool = False
    filled: bool = False
    label: str = ""


class Plot(QWidget):
    def __init__(self, title: str, lines_high: int) -> None:
        super().__init__()
        self._title = title
        self._unit = ""
        self._positions: Sequence[float] = ()
        self._trusted: Sequence[bool] = ()
        self._range = (0.0, 1.0)
        self.lines: Sequence[Line] = ()
        self.setMinimumHeight(lines_high * self.fontMetrics().height())
        self.setAccessibleName(title)

    def draw(
        self, wavelengths_nm: Sequence[float] | None, lines: Sequence[Line], trusted: Sequence[bool]
    ) -> None:
        """Bands that are not `trusted` are drawn faintly, and do not set the vertical range."""
        self._unit = "nm" if wavelengths_nm else "band"
        self._positions = wavelengths_nm or range(1, len(trusted) + 1)
        self.lines, self._trusted = lines, trusted
        shown = [
            v for line in lines for v, use in zip(line.values, trusted) if use and v is not None
        ]
        self._range = (min([0, *shown]), 1.05 * max([0, *shown]) or 1.0)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if not self.lines:
            return
        with QPainter(self) as painter:
            frame = self._frame()
            to_screen = self._transform(frame)
            painter.fillRect(frame, self.palette().base())
            self._draw_axes(painter, frame, to_screen)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_heading(painter, frame)
            painter.setClipRect(frame)
            painter.setOpacity(FAINT)
            for line in self.lines if not all(self._trusted) else ():
                self._draw_line(painter, line, to_screen)
            painter.setOpacity(1)
            for line in self.lines:
                sure = [value if use else None for value, use in zip(line.values, self._trusted)]
                self._draw_line(painter, line._replace(values=sure), to_screen)

    def _frame(self) -> QRectF:
        text = self.fontMetrics()
        left, height = text.horizontalAdvance("0.000") + 4, text.height()
        return QRectF(self.rect()).adjusted(left, height + 4, -4, -height - 4)

    def _transform(self, frame: QRectF) -> QTransform:
        first, last, (low, high) = min(self._positions), max(self._positions), self._range
        across, up = frame.width() / (last - first or 1), frame.height() / (high - low)
        return QTransform(
            across, 0, 0, -up, frame.left() - first * across, frame.bottom() + low * up
        )

    def _draw_axes(self, painter: QPainter, frame: QRectF, to_screen: QTransform) -> None:
        text, ink = self.fontMetrics(), self.palette().windowText().color()
        faint = QColor(ink)
        faint.setAlpha(28)
        unit_at = frame.right() - text.horizontalAdvance(self._unit)
        labels, grid = [(unit_at, frame.bottom() + text.height(), self._unit)], []
        room = frame.width() / text.horizontalAdvance("0000000")
        for tick in ticks(min(self._positions), max(self._positions), room):
            x, half = to_screen.map(QPointF(tick, 0)).x(), text.horizontalAdvance(f"{tick:g}") / 2
            grid.append(QLineF(x, frame.top(), x, frame.bottom()))
            if x + half + 4 < unit_at:
                labels.append((x - half, frame.bottom() + text.height(), f"{tick:g}"))
        for tick in ticks(*self._range, frame.height() / text.height() / 1.5):
            y, width = to_screen.map(QPointF(0, tick)).y(), text.horizontalAdvance(f"{tick:g}")
            grid.append(QLineF(frame.left(), y, frame.right(), y))
            labels.append((frame.left() - width - 4, y + text.capHeight() / 2, f"{tick:g}"))
        painter.setPen(faint)
        painter.drawRect(frame)
        for line in grid:
            painter.drawLine(line)
        ink.setAlpha(190)
        painter.setPen(ink)
        for x, y, label in labels:
            painter.drawText(QPointF(x, y), label)

    def _draw_heading(self, painter: QPainter, frame: QRectF) -> None:
        """The title on the left, and on the right a key to the lines that have a label."""
        text, ink, right = self.fontMetrics(), self.palette().windowText().color(), frame.right()
        painter.setPen(ink)
        painter.drawText(QPointF(frame.left(), text.ascent()), self._title)
        for line in reversed([line for line in self.lines if line.label]):
            right -= text.horizontalAdvance(line.label)
            painter.setPen(ink)
            painter.drawText(QPointF(right, text.ascent()), line.label)
            painter.setPen(_pen(line))
            painter.drawLine(QLineF(right - 24, text.height() / 2, right - 5, text.height() / 2))
            right -= 34

    def _draw_line(self, painter: QPainter, line: Line, to_screen: QTransform) -> None:
        for run in unbroken_runs(self._positions, line.values):
            points = [QPointF(*point) for point in run]
            if line.filled:
                shade = QColor(line.colour)
                shade.setAlpha(50)
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(shade)
                outline = [QPointF(run[0][0], 0), *points, QPointF(run[-1][0], 0)]
                painter.drawPolygon(to_screen.map(QPolygonF(outline)))
            painter.setPen(_pen(line))
            if len(points) == 1:
                painter.drawPoint(to_screen.map(points[0]))
            painter.drawPolyline(to_screen.map(QPolygonF(points)))


def _pen(line: Line) -> QPen:
    return QPen(
        line.colour, line.width, Qt.PenStyle.DotLine if line.dashed else Qt.PenStyle.SolidLine
    )


def ticks(low: float, high: float, at_most: float) -> list[float]:
    """Round numbers between `low` and `high`."""
    least = (high - low or 1) / max(at_most, 1)
    power = 10 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def unbroken_runs(positions: Sequence[float], values: Spectrum) -> list[list[tuple[float, float]]]:
    """Split a line where bands are empty or absent, and where two detectors overlap."""
    steps = sorted(abs(after - before) for before, after in zip(positions, positions[1:]))
    widest = GAP_IN_STEPS * steps[len(steps) // 2] if len(steps) > 20 else math.inf
    direction = 1 if positions[-1] >= positions[0] else -1
    runs: list[list[tuple[float, float]]] = [[]]
    for position, value in zip(positions, values):
        if value is None or (
            runs[-1] and not 0 <= direction * (position - runs[-1][-1][0]) <= widest
        ):
            runs.append([])
        if value is not None:
            runs[-1].append((position, value))
    return [run for run in runs if run]
