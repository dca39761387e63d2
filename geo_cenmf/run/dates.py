"""An array with a time dimension, unmixed date by date with one model."""

from dataclasses import replace
from typing import Any

import xarray as xr

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_DATES
from geo_cenmf.options import Options
from geo_cenmf.run.apply import apply_model
from geo_cenmf.run.dataset import with_nodata, with_run
from geo_cenmf.run.job import Job, ModelSource
from geo_cenmf.run.many import fit_together, naming_the_scene

_TIME_NAMES = ("time", "date", "t")


def time_dimension(source: Any) -> str | None:
    """The dimension along which an array holds several dates, each with several bands."""
    if not isinstance(source, xr.Dataset) and getattr(source, "ndim", 0) != 4:
        return None
    for name, size in getattr(source, "sizes", {}).items():
        if size > 1 and (str(name).lower() in _TIME_NAMES or source[name].dtype.kind == "M"):
            return name
    return None


def jobs_by_date(series: Any, time: str, options: Options) -> list[Job]:
    if series.sizes[time] > MAX_DATES:
        raise GeoCenmfError(
            f"The array has {series.sizes[time]} dates and at most {MAX_DATES} can be unmixed at "
            "once; fit a model, then apply it to a part at a time."
        )
    dates = (series.isel({time: index}, drop=True) for index in range(series.sizes[time]))
    return [Job(date, options) for date in dates]


def unmix_dates(
    series: xr.DataArray | xr.Dataset, time: str, options: Options, model: ModelSource | None
) -> xr.Dataset:
    jobs = jobs_by_date(series, time, options)
    notes = []
    if model is None:
        model = fit_together(jobs, skip_empty=True)
        notes = list(model.notes)
    # A date may be all cloud, so the model is checked against the first that has data.
    first = next((job for job in jobs if job.has_data()), jobs[0])
    with naming_the_scene(first):
        predictor, transfer_notes = first.predictor(model)
    predictor = replace(predictor, bridge_gaps=True)
    dates = [apply_model(job.cube, predictor) for job in jobs]
    result = xr.concat(dates, time, coords="minimal", compat="override", join="exact")
    along_time = {
        name: each.variable for name, each in series.coords.items() if each.dims == (time,)
    }
    result = with_nodata(result.assign_coords(along_time))
    return with_run(result, first.record(model, [*notes, *transfer_notes]))
