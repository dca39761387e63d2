"""Which field of a layer holds each feature's class."""

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.vector_layer import Layer

# The first are preferred to the default titles of tables, and the last are tried after those.
_FIRST_TITLES = ("class", "material", "label")
_LAST_TITLES = ("name", "type")
_ROW_NUMBER_TITLES = ("fid", "ogc fid", "objectid", "oid", "gid")


def class_field_of(layer: Layer, asked: str | None) -> str:
    """The field that was asked for, in any letter case, or else the one that evidently is it."""
    if not layer.fields:
        raise GeoCenmfError(f"{layer.name} has no fields; add one that names each feature's class.")
    field = find_field(layer, asked) if asked else default_class_field(layer)
    if field is None:
        problem = (
            f"has no field {asked!r}" if asked else "does not show which field holds the class"
        )
        raise GeoCenmfError(
            f"{layer.name} {problem}; give one of {_listed(list(layer.fields))} as --class-field."
        )
    if not any(layer.texts(field)):
        raise GeoCenmfError(f"The field {field!r} of {layer.name} is empty; put the classes in it.")
    return field


def check_not_row_numbers(layer: Layer, field: str) -> None:
    if _is_row_number(layer, field) and (others := _candidates(layer)):
        raise GeoCenmfError(
            f"The field {field!r} of {layer.name} only numbers the features, so each would be a "
            f"class of its own; give one of {_listed(others)} as --class-field."
        )


def find_field(layer: Layer, asked: str) -> str | None:
    if asked in layer.fields:
        return asked
    return next((f for f in layer.fields if titles.words(f) == titles.words(asked)), None)


def default_class_field(layer: Layer) -> str | None:
    """The field with a usual title, or else the only field of text, or else the only field."""
    fields = _candidates(layer)
    by_words = {titles.words(field): field for field in fields}
    preferred = [
        *map(by_words.get, _FIRST_TITLES),
        titles.class_field(fields),
        *map(by_words.get, _LAST_TITLES),
    ]
    remaining = [field for field in fields if layer.is_text(field)] or fields
    return next(filter(None, preferred), remaining[0] if len(remaining) == 1 else None)


def is_identifier(layer: Layer, field: str) -> bool:
    """Whether a field gives each feature a number of its own."""
    labels = layer.texts(field)
    return len(set(labels)) == len(labels) and all(map(str.isdigit, labels))


def _is_row_number(layer: Layer, field: str) -> bool:
    return titles.words(field) in _ROW_NUMBER_TITLES and is_identifier(layer, field)


def _candidates(layer: Layer) -> list[str]:
    return [f for f in layer.fields if any(layer.texts(f)) and not _is_row_number(layer, f)]


def _listed(fields: list[str]) -> str:
    return ", ".join(fields[:20])
