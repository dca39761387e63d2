"""The choices in the dialog, and the algorithm and parameters that they amount to."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingFeatureSourceDefinition
from qgis.gui import QgsFieldComboBox, QgsMapCanvas, QgsMapLayerComboBox, QgsSpinBox
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from .. import compat
from ..algorithms.options import LIBRARY_FILES, MODEL_FILES, OPTIONS
from ..algorithms.unmixing import RESULT_HELP, SCENE_HELP
from ..engine import bundle
from ..engine.errors import Failure
from . import fields
from .messages import tooltip
from .pickers import ExtentPicker, OutputPicker, PathPicker, ScenePicker, layer_combo

# The algorithm behind each source of materials, and the fields that only it shows.
SOURCES = {
    "unmix": ("Found in the scene", ("NAME_FROM",)),
    "unmixwithlibrary": ("A spectral library", ("LIBRARY", "CLASS_FIELD", "NAME_FROM")),
    "unmixwithsites": ("Labelled points or polygons", ("SITES", "FIELD", "NAME_FROM")),
    "applymodel": ("A saved model", ("MODEL",)),
}
DEPENDS_ON_SOURCE = {name for _, names in SOURCES.values() for name in names}
REQUIRED = {
    "INPUT": "Choose a scene: a raster layer, or a file with the … button.",
    "LIBRARY": "Choose the spectral library on the Materials tab.",
    "SITES": "Choose the layer of labelled sites on the Materials tab.",
    "FIELD": "Choose the field that holds the materials' names on the Materials tab.",
    "MODEL": "Choose the saved model on the Materials tab.",
}
# Layers and extents belong to a project, so they are not remembered.
REMEMBERED = (
    "OUTPUT", "N_ENDMEMBERS", "SOURCE", "LIBRARY", "CLASS_FIELD", "MODEL", "NAME_FROM", "METHOD",
    "BRIGHTNESS", "BANDS", "KEEP_CLOUDS", "DOMINANT", "UNCERTAINTY", "ENVI_LIBRARY",
)  # fmt: skip


class Form(QWidget):
    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self.widgets: dict[str, Any] = {}
        self._labels: dict[str, QLabel] = {}
        self._pages: list[tuple[str, list[str]]] = []
        self.tabs = QTabWidget()
        essentials = QGridLayout()
        self._add_essentials(essentials)
        self._add_materials(self._page("Materials"))
        self._add_area(self._page("Area"), canvas)
        self._add_method(self._page("Method"))
        self._add_outputs(self._page("Outputs"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(essentials)
        layout.addSpacing(layout.spacing())
        layout.addWidget(self.tabs, 1)
        for name in REMEMBERED:
            fields.recall(name, self.widgets[name])
        for widget in self.widgets.values():
            fields.changed(widget).connect(self._update)
        self._update()

    def choices(self) -> tuple[str, dict[str, Any]]:
        """The algorithm's name and its parameters."""
        values = {name: fields.read(self.widgets[name]) for name in self._relevant()}
        for name, advice in REQUIRED.items():
            if name in values and values[name] in ("", None):
                raise Failure(advice)
        if values.pop("SELECTED_ONLY") and values["MASK"] is not None:
            values["MASK"] = QgsProcessingFeatureSourceDefinition(values["MASK"].id(), True)
        del values["SOURCE"]
        return self._algorithm(), values

    def remember(self) -> None:
        for name in REMEMBERED:
            fields.remember(name, self.widgets[name])

    def reset(self) -> None:
        for name, widget in self.widgets.items():
            if name not in ("INPUT", "SITES", "FIELD"):
                fields.clear(widget)
        self._update()

    def _add_essentials(self, form: QGridLayout) -> None:
        count = QgsSpinBox()
        count.setRange(0, bundle.MAX_MATERIALS)
        count.setSpecialValueText("Automatic")
        output = OutputPicker("Save the result as", "GeoTIFF (*.tif *.tiff)", "Temporary file")
        self._add(form, "INPUT", "Scene", ScenePicker(), SCENE_HELP)
        self._add(form, "N_ENDMEMBERS", "Number of materials", count)
        self._add(form, "OUTPUT", "Save as", output, RESULT_HELP)

    def _add_materials(self, form: QGridLayout) -> None:
        sites, field = layer_combo(compat.POINT_LAYERS | compat.POLYGON_LAYERS), QgsFieldComboBox()
        field.setLayer(sites.currentLayer())
        sites.layerChanged.connect(field.setLayer)
        self._add(form, "SOURCE", "Source", _choice([title for title, _ in SOURCES.values()]))
        self._add(form, "LIBRARY", "Library", _library(""))
        self._add(form, "CLASS_FIELD", "Class column", _text("Optional"))
        self._add(form, "SITES", "Layer", sites)
        self._add(form, "FIELD", "Name field", field)
        self._add(form, "MODEL", "Model", PathPicker("Choose a saved model", MODEL_FILES))
        self._add(form, "NAME_FROM", "Names from", _library("A spectral library (optional)"))

    def _add_area(self, form: QGridLayout, canvas: QgsMapCanvas) -> None:
        mask: QgsMapLayerComboBox = layer_combo(compat.POLYGON_LAYERS)
        mask.setAllowEmptyLayer(True, "None")
        mask.setLayer(None)
        self._add(form, "EXTENT", "Extent", ExtentPicker(canvas))
        self._add(form, "MASK", "Mask", mask, "Only pixels inside these polygons are unmixed.")
        self._add(form, "SELECTED_ONLY", "", QCheckBox("Selected features only"))
        self._add(form, "KEEP_CLOUDS", "", QCheckBox(OPTIONS["KEEP_CLOUDS"].label))

    def _add_method(self, form: QGridLayout) -> None:
        for name in ("METHOD", "BRIGHTNESS"):
            self._add(form, name, OPTIONS[name].label, _choice(list(OPTIONS[name].kind.values())))
        self._add(form, "BANDS", "Bands", _text("All; or such as 1-40,45 or 400-1300nm"))

    def _add_outputs(self, form: QGridLayout) -> None:
        for name in ("DOMINANT", "UNCERTAINTY", "ENVI_LIBRARY"):
            self._add(form, name, "", QCheckBox(OPTIONS[name].label))

    def _page(self, title: str) -> QGridLayout:
        page, form = QWidget(), QGridLayout()
        layout = QVBoxLayout(page)
        layout.addLayout(form)
        layout.addStretch()
        self.tabs.addTab(page, title)
        self._pages.append((title, []))
        return form

    def _add(
        self, form: QGridLayout, name: str, label: str, widget: QWidget, help_text: str = ""
    ) -> None:
        # A grid, because Qt 5's form layout leaves a gap for each hidden row.
        row, self.widgets[name], self._labels[name] = form.count() // 2, widget, QLabel(label)
        form.addWidget(self._labels[name], row, 0)
        form.addWidget(widget, row, 1)
        form.setColumnStretch(1, 1)
        self._labels[name].setBuddy(widget)
        if help_text or name in OPTIONS:
            widget.setToolTip(tooltip(help_text or OPTIONS[name].help))
        if self._pages:
            self._pages[-1][1].append(name)

    def _algorithm(self) -> str:
        return list(SOURCES)[self.widgets["SOURCE"].currentIndex()]

    def _relevant(self) -> list[str]:
        left_out = DEPENDS_ON_SOURCE - set(SOURCES[self._algorithm()][1])
        if self._algorithm() == "applymodel":
            left_out |= {"N_ENDMEMBERS", "METHOD"}
        return [name for name in self.widgets if name not in left_out]

    def _update(self) -> None:
        relevant = self._relevant()
        for name, widget in self.widgets.items():
            for part in (widget, self._labels[name]):
                show = part.setVisible if name in DEPENDS_ON_SOURCE else part.setEnabled
                show(name in relevant)
        self.widgets["SELECTED_ONLY"].setEnabled(fields.read(self.widgets["MASK"]) is not None)
        # A remembered choice on a hidden tab must not come as a surprise.
        for index, (title, names) in enumerate(self._pages):
            used = any(fields.is_set(self.widgets[name]) for name in names if name in relevant)
            self.tabs.setTabText(index, f"{title} •" if used else title)


def _choice(items: list[str]) -> QComboBox:
    combo = QComboBox()
    combo.addItems(items)
    return combo


def _text(hint: str) -> QLineEdit:
    edit = QLineEdit()
    edit.setPlaceholderText(hint)
    return edit


def _library(hint: str) -> PathPicker:
    return PathPicker("Choose a spectral library", LIBRARY_FILES, hint, folders_too=True)
