"""Which field of a layer most likely holds the names of classes."""

from __future__ import annotations

from qgis.core import QgsFeatureSource, QgsField

from ..engine.errors import Failure

CLASS_WORDS = ("class", "material", "label", "cover", "type", "kind", "level", "name")
IDENTIFIERS = ("fid", "id", "ogc_fid", "objectid", "gid", "uuid")
MOST_CLASSES = 50


def class_field(source: QgsFeatureSource, chosen: str = "") -> str:
    """The chosen field, which must exist, or else the likeliest."""
    field, names = chosen or likely_class_field(source), source.fields().names()
    if not field:
        raise Failure(
            f'The layer "{source.sourceName()}" has no field with names; add one that says what '
            "each feature is."
        )
    if source.fields().lookupField(field) < 0:
        raise Failure(
            f'The layer "{source.sourceName()}" has no field "{field}"; choose one of '
            f"{', '.join(names)}."
        )
    return field


def likely_class_field(source: QgsFeatureSource) -> str:
    """Empty if the layer has nothing but identifiers and empty fields."""

    def merit(field: QgsField) -> tuple[bool, bool, int, bool]:
        count, name = len(classes_in(source, field.name())), field.name().lower()
        rank = next((i for i, word in enumerate(CLASS_WORDS) if word in name), len(CLASS_WORDS))
        plausible, repeats = 1 < count <= MOST_CLASSES, count < source.featureCount()
        return plausible, not field.isNumeric(), -rank, repeats

    candidates = [
        field
        for field in source.fields()
        if field.name().lower() not in IDENTIFIERS and classes_in(source, field.name())
    ]
    return max(candidates, key=merit).name() if candidates else ""


def classes_in(source: QgsFeatureSource, field: str) -> list[str]:
    """At most one more than `MOST_CLASSES`, written as the engine writes them."""
    values = source.uniqueValues(source.fields().lookupField(field), MOST_CLASSES + 2)
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in values)
    names = {str(value).strip() for value in whole if isinstance(value, (str, int, float))}
    return sorted(names - {""}, key=str.casefold)[: MOST_CLASSES + 1]
