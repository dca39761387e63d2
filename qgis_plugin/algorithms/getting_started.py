"""First use: installing the engine, and a result with no data at hand."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
)

from ..engine.install import NEEDED, install_engine
from .base import Algorithm, ResultAlgorithm, Values
from .scene import absolute


class InstallEngine(Algorithm):
    NAME = "installengine"
    TITLE = "Install the engine"
    SUMMARY = "Downloads the Python packages that the other algorithms need. Run it once."
    HELP = (
        "It puts them into a folder of their own, and downloads a Python too if this computer has "
        "none that will do. QGIS's Python is not changed. A computer without internet can install "
        "from a folder of wheels (.whl files)."
    )
    NEEDS_ENGINE = False

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        label = f"Python {NEEDED} or newer to build it from"
        anything = "All files (*)"  # the default, *.*, refuses a name without an extension
        self.addParameter(
            QgsProcessingParameterFile("PYTHON", label, optional=True, fileFilter=anything)
        )
        self.addParameter(
            QgsProcessingParameterFile(
                "WHEELS",
                "Folder of wheels to install from",
                QgsProcessingParameterFile.Behavior.Folder,
                optional=True,
            )
        )
        self.addOutput(QgsProcessingOutputFile("ENGINE", "The engine's Python"))

    def work(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        base_python = self.parameterAsFile(parameters, "PYTHON", context)
        wheels = self.parameterAsFile(parameters, "WHEELS", context)
        engine = install_engine(feedback, base_python, wheels and absolute(wheels))
        return {"ENGINE": engine.python}


class Demo(ResultAlgorithm):
    NAME = "demo"
    TITLE = "Try the demo"
    SUMMARY = "Generates a small scene and unmixes it."
    HELP = "The folder receives the scene as scene.tif and the result as cover.tif."

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        self.addParameter(QgsProcessingParameterFolderDestination("FOLDER", "Folder"))
        self.addOutput(QgsProcessingOutputRasterLayer("OUTPUT", "Abundances"))
        self.add_file_outputs()

    def prepareAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        folder = Path(absolute(self.parameterAsString(parameters, "FOLDER", context)))
        output, title = str(folder / "cover.tif"), "Demo cover"
        if context.project() is not None:
            details = QgsProcessingContext.LayerDetails(title, context.project(), "OUTPUT")
            context.addLayerToLoadOnCompletion(output, details)
        self.aim_at(output, title, context)
        return True

    def arguments(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> list[str]:
        return ["demo", str(self.files.abundances.parent)]  # never over a scene.tif of the user's
