"""A scene and the options for it: the steps from opening to a lazy result."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.fractions.uncertainty import ErrorModel, learn_errors
from geo_cenmf.model import Model
from geo_cenmf.options import FITTING, IN_MEMORY, Options, plain
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.cube import as_cube, open_cube
from geo_cenmf.reading.libraries import Library
from geo_cenmf.reading.narrow import narrow
from geo_cenmf.run.apply import apply_model, unmixer_for
from geo_cenmf.run.band_matching import Bands
from geo_cenmf.run.fit import check_enough_bands, fit_sample, name_materials
from geo_cenmf.run.material_names import references_on
from geo_cenmf.run.record import Run, absolute, files_named_in, with_absolute_paths
from geo_cenmf.run.sample import Sample, glimpse, sample_cube
from geo_cenmf.run.transfer import transfer


@dataclass
class Job:
    """`source` is a DataArray, or what `open_cube` takes with the keywords in `reading`."""

    source: Any
    options: Options
    reading: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def cube(self) -> xr.DataArray:
        advance(Stage.OPEN)
        opened = open_cube(self.source, **self.reading) if self.reading else as_cube(self.source)
        options = self.options
        return narrow(opened, bands=options.bands, mask=options.mask, bounds=options.bounds)

    @cached_property
    def sample(self) -> Sample:
        return sample_cube(self.cube)

    def record(self, model: Any = None, notes: Sequence[str] = ()) -> Run:
        options = self.options.settings()
        if model is not None:
            options = {name: value for name, value in options.items() if name not in FITTING}
            options["model"] = IN_MEMORY if isinstance(model, Model) else plain(model)
        reading = with_absolute_paths({name: plain(v) for name, v in self.reading.items()})
        options = with_absolute_paths(options)
        sources = self.source if isinstance(self.source, list | tuple) else [self.source]
        files = [*self.cube.attrs.get("source_files", ()), *files_named_in(options | reading)]
        for library in (self.options.endmembers, self.options.name_from):
            files += library.files if isinstance(library, Library) else ()
        return Run(
            inputs=[absolute(each) for each in sources if isinstance(each, str | os.PathLike)],
            reading=reading,
            options=options,
            files=[absolute(file) for file in files],
            notes=[*self.cube.attrs.get("notes", ()), *notes],
        )

    def fit(self) -> Model:
        self.check()
        return fit_sample(self.cube, self.sample, self.options)

    def check(self) -> None:
        """Refuse what can be refused before any pixel is read."""
        to_find = 0 if self.options.endmembers else self.options.n_endmembers or 0
        check_enough_bands(to_find, int(self.cube["good_band"].sum()))
        if isinstance(self.options.name_from, Library):
            references_on(Bands.of_cube(self.cube), self.options.name_from)

    def unmix(self, model: Model | str | os.PathLike[str] | None = None) -> xr.Dataset:
        """Apply `model`, or the one in that file, or else one fitted to this scene."""
        if model is None:
            fitted = self.fit()
            notes = list(fitted.notes)
        else:
            fitted, notes = self._adapt(model if isinstance(model, Model) else Model.load(model))
        errors = self._learn_errors(fitted) if self.options.uncertainty else None
        result = apply_model(self.cube, fitted, errors)
        return result.assign_attrs(run=self.record(model, notes).to_json())

    def _adapt(self, model: Model) -> tuple[Model, list[str]]:
        if self.options.n_endmembers not in (None, len(model.names)):
            raise GeoCenmfError(
                f"The model has {len(model.names)} materials, not {self.options.n_endmembers}; "
                "leave out the number, or fit a new model."
            )
        model = replace(model, brightness=self.options.brightness or model.brightness)
        if self.options.settings().get("name_from") not in (None, model.settings.get("name_from")):
            model = name_materials(model, self.options)
        return self._unchanged(model) or self._transfer(model, self.sample)

    def _transfer(self, model: Model, sample: Sample) -> tuple[Model, list[str]]:
        moved, notes = transfer(model, self.cube, sample.random_pixels)
        kept = moved.used_bands & sample.usable_bands
        if lost := int(moved.used_bands.sum() - kept.sum()):
            check_enough_bands(len(model.names), int(kept.sum()))
            notes.append(f"Left out {lost} of the model's bands, which are not usable here.")
        return replace(moved, band_weights=moved.band_weights * kept), notes

    def _unchanged(self, model: Model) -> tuple[Model, list[str]] | None:
        """The model, if a glimpse shows that it suits the scene. Any change needs a full sample."""
        if (seen := glimpse(self.cube)) is None:
            return None
        try:
            moved, notes = self._transfer(model, seen)
        except GeoCenmfError:
            return None
        same = np.array_equal(moved.used_bands, model.used_bands) and np.array_equal(
            moved.spectra[moved.used_bands], model.spectra[model.used_bands]
        )
        return (moved, notes) if same else None

    def _learn_errors(self, model: Model) -> ErrorModel:
        return learn_errors(unmixer_for(model), self.sample.random_pixels, self.options.seed)
