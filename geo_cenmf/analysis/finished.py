"""Find the model and the record of a run that has been written."""

import json
import os
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model, model_from_json
from geo_cenmf.reading.text import read_text
from geo_cenmf.run.record import Run
from geo_cenmf.writing.files import result_files


def open_finished(path: str | os.PathLike[str]) -> tuple[dict[str, Path], Model, Run]:
    files = result_files(path)
    for role in ("abundances", "model"):
        if not files[role].is_file():
            raise GeoCenmfError(
                f"{files[role]} does not exist; give the abundance GeoTIFF of a run, with the "
                "run's other files beside it."
            )
    text = read_text(files["model"])
    model = model_from_json(text, str(files["model"]))
    record = json.loads(text).get("run", {})
    try:
        inputs = [str(each) for each in record.get("inputs", ())]
        run = Run(inputs, dict(record.get("reading", {})), dict(record.get("options", {})))
    except (AttributeError, TypeError, ValueError):
        raise GeoCenmfError(
            f"The run's record in {files['model']} is damaged; run again."
        ) from None
    return files, model, run
