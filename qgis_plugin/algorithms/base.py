"""What the algorithms share: their description, their errors, and how a result is delivered."""

from __future__ import annotations

import shutil
import time
import weakref
from pathlib import Path
from typing import Any, Dict, Sequence

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
)
from qgis.PyQt.QtGui import QIcon

from .. import branding
from ..engine.command import describe, run_job
from ..engine.errors import Cancelled, Failure
from ..results.arrival import Arrival, GroupMaker
from ..results.composite import write_composite
from ..results.release import Release
from ..results.result import Files, Result
from .scene import absolute

Values = Dict[str, Any]

# Processing's name for each file, and the command's.
FILE_OUTPUTS = (
    ("QUALITY", "quality", QgsProcessingOutputRasterLayer, "Quality of the fit"),
    ("UNCERTAINTY_MAP", "uncertainty", QgsProcessingOutputRasterLayer, "Uncertainty"),
    ("DOMINANT_MAP", "dominant", QgsProcessingOutputRasterLayer, "Dominant material"),
    ("ENDMEMBERS", "endmembers", QgsProcessingOutputFile, "Spectra of the materials"),
    ("AREAS", "areas", QgsProcessingOutputFile, "Area of each material"),
    ("SAVED_MODEL", "model", QgsProcessingOutputFile, "Saved model"),
    # Not as an HTML output, on which QGIS 3.22's batch mode fails.
    ("REPORT", "report", QgsProcessingOutputFile, "Report"),
)


class Algorithm(QgsProcessingAlgorithm):
    NAME = TITLE = SUMMARY = HELP = ""

    def name(self) -> str:
        return self.NAME

    def displayName(self) -> str:
        return self.TITLE

    def shortDescription(self) -> str:
        return self.SUMMARY

    def shortHelpString(self) -> str:
        return f"{self.SUMMARY}\n{self.HELP}"

    def icon(self) -> QIcon:
        return branding.icon()

    def svgIconPath(self) -> str:
        return branding.ICON_PATH

    def createInstance(self) -> Algorithm:
        return type(self)()

    def processAlgorithm(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        try:
            return self.work(parameters, context, feedback or QgsProcessingFeedback())
        except Failure as failure:
            raise QgsProcessingException(str(failure)) from None
        except Cancelled:
            raise QgsProcessingException("Cancelled; nothing was written.") from None

    def work(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        raise NotImplementedError


class ResultAlgorithm(Algorithm):
    """Runs a subcommand that writes abundances. `prepareAlgorithm` must call `aim_at`."""

    def add_file_outputs(self) -> None:
        for name, _, output, description in FILE_OUTPUTS:
            self.addOutput(output(name, description))

    def aim_at(self, output: str, title: str, context: QgsProcessingContext) -> None:
        self.output, self.title = output, title
        self.files = Files(Path(absolute(output)))
        self.warnings: list[str] = []
        self._loading = context.layersToLoadOnCompletion().get(output)
        self._release = Release(self.files, context.project())
        weakref.finalize(self, self._release.end)  # a task cancelled in the queue never runs

    def arguments(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Sequence[str]:
        raise NotImplementedError

    def work(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        others = _unfinished(self.files)  # another run may be writing there
        try:
            done = run_job(self.arguments(parameters, context, feedback), feedback)
            if self._loading is not None or self.files.composite.exists():
                _blend_colours(self.files)
        finally:
            for folder in _unfinished(self.files) - others:
                _remove(folder)
            self._release.end()
        self.warnings = done["warnings"]
        written = {
            name: done["files"][key] for name, key, *_ in FILE_OUTPUTS if key in done["files"]
        }
        return {"OUTPUT": self.output, **written}

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        result = Result.read(self.files)
        if result is not None and self._loading is not None:
            # Again, because a run in the background wipes what was asked for before it.
            context.addLayerToLoadOnCompletion(self.output, self._loading)
            maker = GroupMaker(Arrival(result, self.title, self.warnings))
            context.layerToLoadOnCompletionDetails(self.output).setPostProcessor(maker)
        return {}


def _blend_colours(files: Files) -> None:
    """Without this file the group falls back on the style that the command wrote."""
    try:
        files.composite.unlink(missing_ok=True)
        result, grid = Result.read(files), describe([str(files.abundances)])
        if result is not None and (grid["transform"] or not grid["ground_control_points"]):
            write_composite(result, grid)
    except (Failure, OSError):
        return


def _unfinished(files: Files) -> set[Path]:
    """The hidden folders in which the engine builds these files."""
    start = f".{files.abundances.stem}."
    drafts = files.abundances.parent.glob(".*.partial")
    return {folder for folder in drafts if folder.name.startswith(start)}


def _remove(folder: Path) -> None:
    for _ in range(10):  # Windows frees the files of an ended process a moment later
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.05)
