"""A product's XML, read safely and without the namespaces and letter case that vary by version."""

from xml.etree import ElementTree  # nosec B405

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.locations import Location
from geo_cenmf.reading.scenes.metadata import to_number
from geo_cenmf.reading.scenes.scene import BandValues

Element = ElementTree.Element


def read_xml(file: Location) -> Element:
    """The root, with all tags in lower case and without namespaces."""
    text = file.read_text()
    try:
        if "<!ENTITY" in text:  # no product has any, and they can expand without bound
            raise ElementTree.ParseError("it declares entities")
        root = ElementTree.fromstring(text.lstrip())  # nosec B314
    except (ElementTree.ParseError, ValueError) as error:
        raise GeoCenmfError(
            f"{file} is not usable XML ({error}); copy or download it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def column(bands: list[Element], tag: str) -> BandValues | None:
    """One number from each band's element, or None if none has it."""
    values = np.array([to_number(band.findtext(tag.lower())) for band in bands])
    return None if np.isnan(values).all() else values
