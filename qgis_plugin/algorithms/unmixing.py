"""The four ways to unmix a scene. They differ only in where the materials come from."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import Callable

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterDestination,
    QgsProcessingUtils,
)

from ..compat import POINT_SOURCE, POLYGON_SOURCE
from ..engine.errors import Failure
from . import options, shapes
from .base import ResultAlgorithm, Values
from .scene import Frame, SceneParameter, absolute, scene_from

SCENE_HELP = (
    "A raster layer, or the main file or folder of a product: GeoTIFF, ENVI, EnMAP, EMIT, PRISMA, "
    "DESIS, AVIRIS, NEON, Tanager, Wyvern, netCDF or Zarr. It should hold reflectance."
)
RESULT_HELP = (
    "The result has one band for each material, holding its fraction of the pixel from 0 to 1. "
    "Beside it are written the spectra, the areas, a quality layer, a report, and a model that can "
    "be applied to other scenes."
)
FOR_FITTING = ("N_ENDMEMBERS", "NAME_FROM", "METHOD", "SEED")
FOR_EVERY_RUN = (
    "DOMINANT", "UNCERTAINTY", "BRIGHTNESS", "BANDS", "KEEP_CLOUDS", "NODATA", "SCALE",
    "WAVELENGTHS", "ENVI_LIBRARY",
)  # fmt: skip


class Unmix(ResultAlgorithm):
    NAME = "unmix"
    TITLE = "Unmix a scene"
    SUMMARY = (
        "Finds the materials in a hyperspectral scene and maps how much of each a pixel holds."
    )
    HELP = f"Only the scene is needed.\n{RESULT_HELP}"
    OPTIONS: tuple[str, ...] = FOR_FITTING

    def tags(self) -> list[str]:
        return ["hyperspectral", "unmixing", "endmember", "abundance", "fraction", "cover", "nmf"]

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        self.add(SceneParameter("INPUT", "Scene"), SCENE_HELP)
        self.add_source_of_materials()
        for name in self.OPTIONS:
            self.addParameter(options.parameter_for(name))
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Extent", optional=True),
            "Only this part of the scene is unmixed. It may be in any CRS.",
        )
        self.add(
            QgsProcessingParameterFeatureSource("MASK", "Mask", [POLYGON_SOURCE], optional=True),
            "Only pixels inside these polygons are unmixed.",
        )
        for name in FOR_EVERY_RUN:
            self.addParameter(options.parameter_for(name))
        self.add(QgsProcessingParameterRasterDestination("OUTPUT", "Abundances"), RESULT_HELP)
        self.add_file_outputs()

    def add(self, parameter: QgsProcessingParameterDefinition, help_text: str) -> None:
        parameter.setHelp(help_text)
        self.addParameter(parameter)

    def add_source_of_materials(self) -> None:
        """None here: they are found in the scene."""

    def source_arguments(
        self, parameters: Values, context: QgsProcessingContext, frame: Callable[[], Frame]
    ) -> list[str]:
        return []

    def validateInputCrs(self, parameters: Values, context: QgsProcessingContext) -> bool:
        return True  # shapes are reprojected to the scene

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        try:
            self.scene = scene_from(parameters.get("INPUT"), context)
        except Failure as failure:
            raise QgsProcessingException(str(failure)) from None
        output = self.parameterAsOutputLayer(parameters, "OUTPUT", context)
        temporary = absolute(output).startswith(absolute(QgsProcessingUtils.tempFolder()))
        self.aim_at(
            output, f"{self.scene.title} cover" if temporary else Path(output).stem, context
        )
        return True

    def arguments(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[str]:
        scene = self.scene.settled(feedback)
        frame = lru_cache(maxsize=1)(lambda: scene.frame(feedback))
        # Replacing the output is Processing's convention; its file dialog has asked already.
        arguments = ["unmix", scene.source, f"--output={self.files.abundances}", "--overwrite"]
        arguments += scene.overrides()
        arguments += self.source_arguments(parameters, context, frame)
        for name in (*self.OPTIONS, *FOR_EVERY_RUN):
            arguments += options.arguments_for(self.parameterDefinition(name), parameters, context)
        if parameters.get("EXTENT"):
            extent = self.parameterAsExtent(parameters, "EXTENT", context, frame().crs)
            arguments += shapes.bounds_arguments(extent, frame())
        if parameters.get("MASK") is not None and parameters["MASK"] != "":
            arguments.append(f"--mask={self.geojson('MASK', parameters, context, frame())}")
        return arguments

    def geojson(
        self,
        name: str,
        parameters: Values,
        context: QgsProcessingContext,
        frame: Frame,
        label_field: str = "",
    ) -> str:
        source = self.parameterAsSource(parameters, name, context)
        if source is None:
            raise Failure(self.invalidSourceError(parameters, name))
        if label_field and source.fields().lookupField(label_field) < 0:
            raise Failure(
                f'The layer "{source.sourceName()}" has no field "{label_field}"; choose one of '
                f"{', '.join(source.fields().names())}."
            )
        return shapes.write_geojson(source, frame, context, name.lower(), label_field)


class UnmixWithLibrary(Unmix):
    NAME = "unmixwithlibrary"
    TITLE = "Unmix with a spectral library"
    SUMMARY = "Maps how much of each material in a spectral library a pixel holds."
    HELP = (
        "The spectra are resampled to the scene's bands, and several spectra of one class give one "
        "layer. Ask for more materials than the library holds, and the rest are found in the "
        f"scene.\n{RESULT_HELP}"
    )
    OPTIONS = (*FOR_FITTING, "CLASS_FIELD")

    def add_source_of_materials(self) -> None:
        files = options.LIBRARY_FILES
        self.add(
            QgsProcessingParameterFile("LIBRARY", "Spectral library", fileFilter=files),
            "An ENVI, USGS, ECOSTRESS, ASD or CSV library, or a folder of such files.",
        )

    def source_arguments(
        self, parameters: Values, context: QgsProcessingContext, frame: Callable[[], Frame]
    ) -> list[str]:
        return [f"--endmembers={absolute(self.parameterAsFile(parameters, 'LIBRARY', context))}"]


class UnmixWithSites(Unmix):
    NAME = "unmixwithsites"
    TITLE = "Unmix with labelled sites"
    SUMMARY = "Maps the materials that you have marked in the scene with points or polygons."
    HELP = (
        "Mark places that hold one material only, and give each the material's name. Sites with "
        "the same name give one layer. Ask for more materials than you marked, and the rest are "
        f"found in the scene.\n{RESULT_HELP}"
    )

    def add_source_of_materials(self) -> None:
        self.add(
            QgsProcessingParameterFeatureSource("SITES", "Sites", [POINT_SOURCE, POLYGON_SOURCE]),
            "Points or polygons on pure patches of each material.",
        )
        self.add(
            QgsProcessingParameterField("FIELD", "Field with the material's name", None, "SITES"),
            "Sites with the same value give one layer.",
        )

    def source_arguments(
        self, parameters: Values, context: QgsProcessingContext, frame: Callable[[], Frame]
    ) -> list[str]:
        field = self.parameterAsString(parameters, "FIELD", context)
        if not field:
            raise Failure("The sites need names; choose the field that holds them.")
        sites = self.geojson("SITES", parameters, context, frame(), field)
        return [f"--endmembers={sites}", f"--class-field={shapes.LABEL}"]


class ApplyModel(Unmix):
    NAME = "applymodel"
    TITLE = "Apply a saved model"
    SUMMARY = "Maps the materials of an earlier run in another scene, so that the two compare."
    HELP = f"A scene with other bands is matched by wavelength.\n{RESULT_HELP}"
    OPTIONS = ()

    def add_source_of_materials(self) -> None:
        self.add(
            QgsProcessingParameterFile("MODEL", "Saved model", fileFilter=options.MODEL_FILES),
            "The file ending in _model.json that an earlier run wrote beside its result.",
        )

    def source_arguments(
        self, parameters: Values, context: QgsProcessingContext, frame: Callable[[], Frame]
    ) -> list[str]:
        return [f"--model={absolute(self.parameterAsFile(parameters, 'MODEL', context))}"]
