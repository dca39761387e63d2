"""The optional parameters that are simply flags of the command, and their help."""

from __future__ import annotations

from typing import Any, NamedTuple

from qgis.core import (
    NULL,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
    QgsProcessingParameterString,
)

from .. import compat
from ..engine import bundle
from .scene import absolute, file_filter

LIBRARY_FILES = file_filter(
    "Spectral libraries",
    "*.sli *.lib *.slb *.hdr *.csv *.tsv *.tab *.txt *.asc *.xlsx *.xlsm *.asd *.sed *.sig *.0?? "
    "*.gpkg *.geojson *.json",
)
MODEL_FILES = "Saved models (*_model.json);;All files (*)"

BRIGHTNESS = {
    "": "Automatic",
    "fixed": "Fixed: dark pixels hold a dark material",
    "free": "Free: shade and slope are ignored",
}
FRACTIONS = {
    "": "Automatic",
    "learned": "Learned: adapts classes of many spectra to the scene",
    "least-squares": "Least squares: takes the spectra as they are",
}
COVER_CLASSES = ("green vegetation", "dry vegetation", "soil", "built", "water", "snow")
METHODS = {name: f"{name}: {summary}" for name, summary in bundle.METHODS.items()}


class Option(NamedTuple):
    flag: str
    label: str
    help: str
    kind: Any  # a key of _PARAMETERS, or a dictionary of choices with the default first
    advanced: bool = True


OPTIONS = {
    "N_ENDMEMBERS": Option(
        "-k", "Number of materials (0 for automatic)",
        "How many materials to map. Left automatic, the number is estimated from the scene.",
        "count", advanced=False,
    ),
    "NAME_FROM": Option(
        "--name-from", "Name the materials from a spectral library",
        "Each material that is found takes the name of its best match. A poor match stays unnamed.",
        "library", advanced=False,
    ),
    "CLASS_FIELD": Option(
        "--class-field", "Library column that holds the class",
        "Spectra of one class give one layer.",
        "text",
    ),
    "CLASSES": Option(
        "--classes", "Classes (all, if none is chosen)",
        "Leave out what you know to be absent, such as snow in summer.",
        "classes", advanced=False,
    ),
    "FRACTIONS": Option(
        "--fractions", "Fractions",
        "Automatic learns from the scene where a class has several spectra, and otherwise uses "
        "least squares.",
        FRACTIONS,
    ),
    "METHOD": Option(
        "--method", "Method",
        "The default suits every kind of scene; the others are there for comparison.",
        METHODS,
    ),
    "BRIGHTNESS": Option(
        "--brightness", "Brightness",
        "Fixed explains each pixel's brightness by its materials alone. Free lets each pixel be "
        "brighter or darker than its materials, which suits hills and shadows.",
        BRIGHTNESS,
    ),
    "BANDS": Option(
        "--bands", "Bands to use",
        "Band numbers such as 1-40,45 or wavelengths such as 400-1300nm. Noisy bands need not be "
        "left out: they are found and given little weight.",
        "text",
    ),
    "INVERT_MASK": Option(
        "--invert-mask", "Invert the mask",
        "Leave out the pixels inside the mask's polygons, and unmix the rest.",
        "switch", advanced=False,
    ),
    "KEEP_CLOUDS": Option(
        "--no-cloud-mask", "Ignore the product's cloud mask",
        "Unmix the pixels that the product flags as cloud too.",
        "switch",
    ),
    "SEED": Option(
        "--seed", "Random seed",
        "For the paper's methods. The default gives the same layers on every seed.",
        "seed",
    ),
    "NODATA": Option(
        "--nodata", "Fill value",
        "The value of pixels without data, if the file does not declare it.",
        "number",
    ),
    "SCALE": Option(
        "--scale", "Scale to reflectance",
        "The factor from stored values to reflectance, such as 0.0001, if the file lacks it.",
        "number",
    ),
    "OFFSET": Option(
        "--offset", "Offset to reflectance",
        "Such as -0.1 (or -1000 as stored) for Sentinel-2 since 2022, if the file lacks it.",
        "number",
    ),
    "SENSOR": Option(
        "--sensor", "Sensor",
        "Gives the wavelengths of a stack of bands that does not say what it is.",
        "sensor",
    ),
    "RESOLUTION": Option(
        "--resolution", "Pixel size in metres",
        "For a product with bands of several sizes: 10, 20 or 60 for Sentinel-2.",
        "size",
    ),
    "WAVELENGTHS": Option(
        "--wavelengths", "Wavelengths",
        "A file, or a list with commas, of one wavelength for each band, if the scene lacks them.",
        "text",
    ),
    "DOMINANT": Option(
        "--dominant", "Map of the dominant material",
        "A class map of the material with the largest fraction in each pixel.",
        "switch", advanced=False,
    ),
    "UNCERTAINTY": Option(
        "--uncertainty", "Uncertainty of each fraction",
        "A standard deviation for each material and pixel.",
        "switch", advanced=False,
    ),
    "ENVI_LIBRARY": Option(
        "--envi-library", "Spectra as an ENVI spectral library",
        "The spectra are always saved as a table; this adds a .sli file.",
        "switch",
    ),
}  # fmt: skip

_PARAMETERS: dict[str, tuple[Any, dict[str, Any]]] = {
    "count": (
        QgsProcessingParameterNumber,
        {"defaultValue": 0, "minValue": 0, "maxValue": bundle.MAX_MATERIALS},
    ),
    "seed": (QgsProcessingParameterNumber, {"defaultValue": 0, "minValue": 0}),
    "number": (QgsProcessingParameterNumber, {"type": compat.DOUBLE}),
    "size": (QgsProcessingParameterNumber, {"minValue": 0}),
    "sensor": (QgsProcessingParameterString, {}),
    "classes": (QgsProcessingParameterEnum, {"options": COVER_CLASSES, "allowMultiple": True}),
    "text": (QgsProcessingParameterString, {}),
    "switch": (QgsProcessingParameterBoolean, {"defaultValue": False}),
    "library": (QgsProcessingParameterFile, {"fileFilter": LIBRARY_FILES}),
}


def parameter_for(name: str) -> QgsProcessingParameterDefinition:
    option = OPTIONS[name]
    if isinstance(option.kind, dict):
        kind = QgsProcessingParameterEnum
        keywords = {"options": list(option.kind.values()), "defaultValue": 0}
    else:
        kind, keywords = _PARAMETERS[option.kind]
    parameter = kind(name, option.label, optional=True, **keywords)
    parameter.setHelp(option.help)
    if option.kind == "sensor":
        parameter.setMetadata({"widget_wrapper": {"value_hints": list(bundle.SENSORS)}})
    if option.advanced:
        parameter.setFlags(parameter.flags() | compat.ADVANCED)
    return parameter


def is_given(values: dict[str, Any], name: str) -> bool:
    value = values.get(name)
    return not (value is None or value == NULL or (isinstance(value, (str, list)) and not value))


def arguments_for(
    parameter: QgsProcessingParameterDefinition,
    values: dict[str, Any],
    context: QgsProcessingContext,
) -> list[str]:
    """Nothing for a default, so that the command's own holds."""
    option, read = OPTIONS[parameter.name()], QgsProcessingParameters
    value: Any
    if not is_given(values, parameter.name()):
        return []  # QGIS would read an empty list of choices as its first
    if option.kind == "switch":
        return [option.flag] if read.parameterAsBoolean(parameter, values, context) else []
    if isinstance(option.kind, dict):
        index = read.parameterAsEnum(parameter, values, context)
        value = list(option.kind)[index] if index else ""
    elif option.kind == "classes":
        chosen = read.parameterAsEnums(parameter, values, context)
        value = ",".join(COVER_CLASSES[index] for index in sorted(chosen))
    elif option.kind in ("count", "seed", "size"):
        value = read.parameterAsInt(parameter, values, context) or ""
    else:
        value = read.parameterAsString(parameter, values, context).strip()
    if value == "":
        return []
    # One word, so that a value which starts with a dash stays a value.
    return [f"{option.flag}={absolute(value) if option.kind == 'library' else value}"]
