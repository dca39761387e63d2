"""Plain warnings about a model or a result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geo_cenmf.fractions import diagnostics
from geo_cenmf.model import Model
from geo_cenmf.run.layer_statistics import LayerStatistics
from geo_cenmf.spectra.units import looks_like_radiance

_MOST_PAIRS = 3
_OTHER_LIGHT = 0.25  # a patch this much brighter or darker than its mixture


@dataclass(frozen=True)
class ResultWarning:
    """A sentence with a {} for each material that it concerns, so that each use can quote names."""

    template: str
    materials: tuple[int, ...] = ()

    def text(self, names: Sequence[str]) -> str:
        return self.template.format(*(f"'{names[index]}'" for index in self.materials))


def model_warnings(model: Model) -> Iterator[ResultWarning]:
    endmembers, used = model.endmembers, model.used_bands
    signs = looks_like_radiance, diagnostics.shaped_like_sunlight
    if (nm := model.wavelengths_nm) is not None and any(sign(endmembers, nm) for sign in signs):
        yield ResultWarning(
            "The data looks like radiance, not reflectance, so haze and lighting will pass for "
            "materials; use the atmospherically corrected (level 2) product."
        )
    if not model.converged:
        yield ResultWarning(
            "The fit did not converge, so the endmembers may be unfinished; allow more iterations, "
            "or compare with another seed."
        )
    free = model.brightness == "free"
    pairs = diagnostics.alike_pairs(endmembers[used], model.band_weights[used], free)
    for first, second, angle in pairs[:_MOST_PAIRS]:
        yield ResultWarning(
            f"{{}} and {{}} are nearly alike ({angle:.3f} rad apart), so the split between them is "
            "unreliable; use fewer materials, or add their layers together.",
            (first, second),
        )


def map_warnings(statistics: LayerStatistics, model: Model) -> Iterator[ResultWarning]:
    _, peak, mean, _ = statistics.of("abundances").T
    if scarce := tuple(diagnostics.scarce_materials(mean, peak).tolist()):
        shares = ", ".join(f"{{}} ({mean[index]:.2%})" for index in scarce)
        yield ResultWarning(
            f"There is next to no cover of {shares}; unless a rare material is expected, use fewer "
            "materials.",
            scarce,
        )
    rmse, angle = (statistics.preview(name)[0] for name in ("residual_rmse", "residual_angle"))
    if (patches := diagnostics.misfit_patches(rmse, angle)).any():
        cell = np.unravel_index(np.where(patches, rmse, 0).argmax(), rmse.shape)
        row, column = (int((index + 0.5) * statistics.preview_step) + 1 for index in cell)
        other_light = abs(statistics.preview("brightness")[0][cell] - 1) > _OTHER_LIGHT
        remedy = "add a material or mask the patch"
        if other_light and model.brightness == "fixed":
            remedy += ", or use free brightness if it is only sunlit or shaded"
        yield ResultWarning(
            f"A patch around row {row}, column {column} fits badly, so a material is probably "
            f"missing; look at the quality layer, then {remedy}."
        )
