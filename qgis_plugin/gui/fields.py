"""One way to read, clear, watch and remember each kind of widget in the form."""

from __future__ import annotations

from typing import Any, NamedTuple

from qgis.core import QgsSettings
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QLineEdit, QSpinBox, QWidget

from .choosers import ChoiceList, NamedChoice, NumberEdit, SceneList
from .pickers import ExtentPicker, PathPicker, ScenePicker


class _Kind(NamedTuple):
    getter: str
    setter: str
    signal: str
    empty: Any


_KINDS = {  # subclasses before their bases
    ScenePicker: _Kind("value", "set_path", "changed", ""),
    SceneList: _Kind("value", "set_path", "changed", []),
    NamedChoice: _Kind("value", "set_value", "currentIndexChanged", ""),
    ChoiceList: _Kind("value", "set_value", "checkedItemsChanged", []),
    NumberEdit: _Kind("value", "setText", "textChanged", None),
    PathPicker: _Kind("path", "set_path", "changed", ""),
    ExtentPicker: _Kind("value", "set_value", "validationChanged", None),
    QgsMapLayerComboBox: _Kind("currentLayer", "setLayer", "layerChanged", None),
    QgsFieldComboBox: _Kind("currentField", "setField", "fieldChanged", ""),
    QComboBox: _Kind("currentIndex", "setCurrentIndex", "currentIndexChanged", 0),
    QSpinBox: _Kind("value", "setValue", "valueChanged", 0),
    QCheckBox: _Kind("isChecked", "setChecked", "toggled", False),
    QLineEdit: _Kind("text", "setText", "textChanged", ""),
}


def read(widget: QWidget) -> Any:
    return getattr(widget, _kind(widget).getter)()


def write(widget: QWidget, value: Any) -> None:
    getattr(widget, _kind(widget).setter)(value)


def clear(widget: QWidget) -> None:
    write(widget, _kind(widget).empty)


def is_set(widget: QWidget) -> bool:
    value, empty = read(widget), _kind(widget).empty
    return value is not None if empty is None else value != empty


def changed(widget: QWidget) -> Any:
    return getattr(widget, _kind(widget).signal)


def remember(name: str, widget: QWidget) -> None:
    # A choice by its text, which outlasts a change in the order of the list.
    value = widget.currentText() if type(widget) is QComboBox else read(widget)
    QgsSettings().setValue(_key(name), value)


def recall(name: str, widget: QWidget) -> None:
    if type(widget) is QComboBox:
        widget.setCurrentText(QgsSettings().value(_key(name), "", type=str))
    else:
        empty = _kind(widget).empty
        write(widget, QgsSettings().value(_key(name), empty, type=type(empty)))


def _key(name: str) -> str:
    return f"geo_cenmf/dialog/{name.lower()}"


def _kind(widget: QWidget) -> _Kind:
    return next(kind for base, kind in _KINDS.items() if isinstance(widget, base))
