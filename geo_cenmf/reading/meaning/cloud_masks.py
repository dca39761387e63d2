"""The one way in which a scene's quality layers become its masks, wherever they lie.

A layer may be a band, a variable or a file. Its name, or its own legend, gives the ways in which
it may be read, and its values at a sample of pixels choose among them. A layer that fits none is
named in a warning, and one that was never filled in does not count as a cloud mask.
"""

import os
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.meaning.companions import (
    masks_beside,
    name_of,
    open_mask,
    other_masks_beside,
    title_of,
)
from geo_cenmf.reading.meaning.decoding import MARKERS, Flag
from geo_cenmf.reading.meaning.first_pixels import pixels_and_codes
from geo_cenmf.reading.meaning.overrides import Overrides
from geo_cenmf.reading.scene import NO_CLOUD_MASK, QualityLayer, Scene
from geo_cenmf.reading.storage.archives import locate
from geo_cenmf.reading.storage.locations import Location, listed
from geo_cenmf.spectra import quality
from geo_cenmf.spectra.band_labels import MOST_LABELS, bands_of, bare
from geo_cenmf.spectra.pixel_checks import cloud_rather_than_snow, white_share
from geo_cenmf.spectra.quality import ANY_MASK, CLOUD, OTHER, SATURATION, SECOND_BEST, Codes, Layer
from geo_cenmf.spectra.sensors import SPECTRUM

_LEAST_FIT = 0.9  # the share of a layer's values that a way of reading it must account for
_MOST_FILL = 0.3  # of the pixels at which the image has data; the outlines of bands differ
_LEEWAY = 0.03  # an earlier row of the table wins if it fits this nearly as well
_BRIGHTER = 1.3  # what cloud and its shadow, taken together, are beside the ground
_CLOUDY_SHARE = 0.02
_EXAMPLES = 'such as "3,8-10", "bits 1-3", ">40" or "not 4,5"'


@dataclass
class Masking:
    """Gives a scene its masks in `apply`, and says what came of it in `report`."""

    scene: Scene
    overrides: Overrides
    images: list[Location]
    _blank: list[tuple[QualityLayer, Layer]] = field(default_factory=list)
    _unclear: list[QualityLayer] = field(default_factory=list)

    def set_aside_chosen_band(self) -> None:
        """A band that the user calls a mask is no part of the spectrum. Comes before counting."""
        if (index := _band_called(self.scene, self.overrides.chosen_mask)) is not None:
            self.scene.flag_bad("--cloud-mask", np.arange(self.scene.shape[0]) == index)

    def apply(self) -> None:
        scene, codes = self.scene, _users_codes(self.overrides)
        own = [*scene.quality_layers, *_bands_of_quality(scene)]
        if (chosen := self.overrides.chosen_mask) is not None:
            scene.cloud_masks = []
            scene.sources.pop("cloud_mask", None)
            self._use_all([each for each in own if not _is_of_cloud(each.readings)])
            self._use_chosen(_chosen_layer(scene, chosen), codes)
            return
        self._use_all([each for each in own if not _is_second_best(each)])
        is_delivered = self._has_cloud_mask and any(each.is_trusted for each in own)
        if self.overrides.wants_cloud_mask and self.images and not is_delivered:
            self._use_files(masks_beside(scene, self.images))
        if not self._has_cloud_mask:
            self._use_all([each for each in own if _is_second_best(each)])
        if codes:
            self._reread(codes)

    @property
    def _has_cloud_mask(self) -> bool:
        return "cloud_mask" in self.scene.sources

    def _use_all(self, layers: list[QualityLayer]) -> None:
        for layer in layers:
            self._use(layer)

    def _use_files(self, files: list[tuple[Location, bool]]) -> None:
        """Each file comes with whether it is surely this scene's. One mask of clouds is enough."""
        for file, is_ours in files:
            readings = quality.layers_named(name_of(file))
            if self._has_cloud_mask and _is_of_cloud(readings):
                continue
            try:
                layer = open_mask(self.scene, file, readings) if is_ours else None
            except GeoCenmfError:  # the user did not ask for this file
                layer = None
            if layer:
                self._use(layer)
            elif _is_of_cloud(readings):
                self.scene.unread_masks.append(title_of(file))

    def _use(self, layer: QualityLayer) -> None:
        reading = layer.readings[0] if layer.readings else None
        if reading and _must_look(self.scene, layer):
            pixels, codes = pixels_and_codes(self.scene, layer.reader, layer.bands)
            if codes.size and not np.nan_to_num(_without_nodata(self.scene, layer, codes)).any():
                return self._use_blank(layer, is_zero=not np.nan_to_num(codes).any())
            reading = _best_reading(self.scene, layer.readings, pixels, codes)
        if reading:
            self._add(layer, reading)
        elif _is_of_cloud(layer.readings):
            self._unclear.append(layer)

    def _use_blank(self, layer: QualityLayer, is_zero: bool) -> None:
        """Its flags may yet lie outside the sample, but its blanks must not pass for flags."""
        reading = next((each for each in layer.readings if each.zero_is_clear), layer.readings[0])
        self._blank.append((layer, reading._replace(zero_is_clear=reading.zero_is_clear & is_zero)))
        if is_zero:
            self._add(layer, reading._replace(fill=None), is_named=False)

    def _add(self, layer: QualityLayer, reading: Layer, is_named: bool = True) -> None:
        scene, cloud = self.scene, reading.cloud
        scene.files += layer.files
        if reading.fill:
            scene.masks.append(Flag(layer.reader, reading.fill, layer.bands))
        if cloud and reading.role == SATURATION:
            cloud = _saturation_of_used_bands(scene, cloud)
        if cloud and is_named and _is_of_cloud((reading,)):
            scene.add_cloud_mask(layer.title, Flag(layer.reader, cloud, layer.bands))
        elif cloud:
            scene.cloud_masks.append(Flag(layer.reader, cloud, layer.bands))
            if is_named:
                scene.add_source("bad_pixels", layer.title)

    def _use_chosen(self, layer: QualityLayer, codes: Codes | None) -> None:
        if codes:
            return self._add(layer, Layer("", codes))
        readings = tuple(each._replace(is_guess=False) for each in layer.readings)
        pixels, values = pixels_and_codes(self.scene, layer.reader, layer.bands)
        reading = _best_reading(self.scene, readings, pixels, values)
        if not (reading := reading or _best_reading(self.scene, (quality.BINARY,), pixels, values)):
            raise GeoCenmfError(
                f"It is not known which values of {layer.title} mark cloud; "
                f"give them with --cloud-values, {_EXAMPLES}."
            )
        self._use(replace(layer, readings=(reading,), is_trusted=True))

    def _reread(self, codes: Codes) -> None:
        """--cloud-values alone is for the scene's first mask, understood or not."""
        scene = self.scene
        doubtful = [*self._unclear, *(each for each, way in self._blank if _is_of_cloud((way,)))]
        if self._has_cloud_mask:
            first = scene.flag_of_first_mask
            scene.cloud_masks = [
                replace(flag, codes=codes) if flag is first else flag for flag in scene.cloud_masks
            ]
        elif doubtful:
            self._add(doubtful[0], Layer("", codes))
        else:
            raise GeoCenmfError(
                "The scene has no mask for --cloud-values to read; "
                "name its file or its band with --cloud-mask."
            )

    def report(self, reflectance: Array, wavelengths_nm: Array | None) -> None:
        """Comes last, since only a sample in known units shows whether there are clouds."""
        scene = self.scene
        if not self.overrides.wants_cloud_mask:
            scene.cloud_masks, scene.sources["cloud_mask"] = [], NO_CLOUD_MASK
            scene.sources.pop("bad_pixels", None)
            return
        looks_cloudy = white_share(reflectance, wavelengths_nm) > _CLOUDY_SHARE
        if not self._has_cloud_mask:
            self._report_blank(looks_cloudy)
        for fact, what in (("cloud_mask", "Clouds"), ("bad_pixels", "Bad pixels")):
            if fact in scene.sources and scene.cloud_masks:
                scene.notes.append(
                    f"{what} flagged in {scene.sources[fact]} are left out; "
                    "--no-cloud-mask keeps them."
                )
        if not self._has_cloud_mask:
            self._report_unread(looks_cloudy)

    def _report_unread(self, looks_cloudy: bool) -> None:
        scene = self.scene
        if titles := listed([*(each.title for each in self._unclear), *scene.unread_masks]):
            scene.warnings.append(
                f"What seems to be a cloud or quality mask ({titles}) was not understood, so "
                "clouds are not masked; name it with --cloud-mask, and its bad values with "
                f"--cloud-values, {_EXAMPLES}."
            )
        elif scene.usual_mask and not self._blank:
            scene.notes.append(
                f"No {scene.usual_mask} was found beside the image, so clouds are not masked."
            )
        elif not scene.is_documented and (titles := listed(self._other_masks())):
            (scene.warnings if looks_cloudy else scene.notes).append(
                f"A mask ({titles}) does not say what it marks, so it was not taken for clouds; "
                "--cloud-mask leaves out where it is 1, or with --cloud-values 0 where it is 0."
            )

    def _other_masks(self) -> list[str]:
        spare = zip(self.scene.band_names or (), ~self.scene.good_bands, strict=False)
        labels = [label for label, is_spare in spare if is_spare]
        bands = [f"the band {each}" for each in labels if quality.find_words(ANY_MASK, each)]
        return bands + (other_masks_beside(self.images) if self.images else [])

    def _report_blank(self, looks_cloudy: bool) -> None:
        """Zeros alone are a clear sky only if 0 means clear, and nothing looks like cloud."""
        for layer, reading in self._blank:
            if not _is_of_cloud((reading,)):
                continue
            if reading.zero_is_clear and (layer.is_trusted or not looks_cloudy):
                self.scene.add_source("cloud_mask", layer.title)
                continue
            although = ", although parts of the scene are as white as cloud" * looks_cloudy
            (self.scene.warnings if looks_cloudy else self.scene.notes).append(
                f"The cloud mask in {layer.title} is empty{although}, so no clouds are masked by "
                "it; --cloud-mask takes another."
            )


def _is_of_cloud(readings: tuple[Layer, ...]) -> bool:
    """A layer that is not known at all is here because its name suggests cloud."""
    return not readings or readings[0].role in (CLOUD, SECOND_BEST)


def _is_second_best(layer: QualityLayer) -> bool:
    return any(each.role == SECOND_BEST or each.is_guess for each in layer.readings)


def _must_look(scene: Scene, layer: QualityLayer) -> bool:
    """A download, an unpacking or a computation is spent only on a layer that is in doubt."""
    first = layer.readings[0]
    in_doubt = len(layer.readings) > 1 or first.is_guess or first.role == SECOND_BEST
    return in_doubt or not scene.is_dear_to_sample


def _without_nodata(scene: Scene, layer: QualityLayer, codes: Array) -> Array:
    """An export fills a band that its source lacks with the nodata of the whole file."""
    declared = scene.facts.get("nodata", np.empty(0)) if layer.reader is None else ()
    return np.where(np.isin(codes, (*MARKERS, *declared)) | np.isinf(codes), np.nan, codes)


def fitting_readings(readings: tuple[Layer, ...], codes: Array) -> list[Layer]:
    """The readings that account about equally well for the values (band, pixel) of a layer."""
    known = codes[np.isfinite(codes)]
    if not readings or not known.size:
        return [each for each in readings if not each.is_guess]
    fits = [_fit(each, known) for each in readings]
    least = max(_LEAST_FIT, max(fits) - _LEEWAY)
    return [each for each, fit in zip(readings, fits, strict=True) if fit >= least]


def shows_snow(reading: Layer, codes: Array, among: NDArray[np.bool_] | bool = True) -> bool:
    """Whether more than a few pixels hold what is snow by this reading, and cloud by another."""
    if reading.snow is None or not codes.size:
        return False
    return bool((reading.snow.marks(codes) & among).mean() > _LEEWAY)


def _best_reading(
    scene: Scene, readings: tuple[Layer, ...], pixels: Array, codes: Array
) -> Layer | None:
    """The first reading that fits the layer's values, and that the image's pixels bear out."""
    fitting = fitting_readings(readings, codes)
    if len(fitting) > 1 and (centres := scene.facts.get("wavelengths_nm")) is not None:
        cloudy = cloud_rather_than_snow(pixels, centres[scene.good_bands])
        fitting.sort(key=lambda each: shows_snow(each, codes, among=cloudy))
    best = next(iter(fitting), None)
    if best and best.is_guess and best.cloud:
        return (
            best if _are_brighter(pixels, np.logical_or.reduce(best.cloud.marks(codes))) else None
        )
    return best


def _fit(reading: Layer, values: Array) -> float:
    is_graded = reading.holds is not None and bool(reading.holds.ranges)
    if not is_graded and (whole := values % 1 == 0).mean() > 0.5:
        values = values[whole]  # resampling blurs codes along their edges
    if reading.fill and reading.role != OTHER and reading.fill.marks(values).mean() > _MOST_FILL:
        return 0.0
    return float((reading.holds.marks(values) if reading.holds else values % 1 == 0).mean())


def _are_brighter(pixels: Array, flagged: NDArray[np.bool_]) -> bool:
    """Cloud is bright even in its darkest band, as little on the ground is."""
    if flagged.all() or not flagged.any():
        return False
    darkest = np.fmin.reduce(pixels, axis=0)
    darkest = darkest - darkest.min()  # an offset may still be in
    return bool(darkest[flagged].mean() > _BRIGHTER * darkest[~flagged].mean())


def _saturation_of_used_bands(scene: Scene, codes: Codes) -> Codes:
    """A saturated band that the scene does not use, such as a thermal one, spoils nothing."""
    if not scene.sensor or not scene.band_names:
        return codes
    bands = bands_of(scene.sensor, scene.band_names)
    used = {band.name for band in bands if band and band.role == SPECTRUM}
    return Codes(bits=tuple(bit for bit in codes.bits if f"B{bit + 1}" in used))


def _bands_of_quality(scene: Scene) -> list[QualityLayer]:
    layers = []
    for index in np.flatnonzero(~scene.good_bands)[-MOST_LABELS:].tolist():
        layer = _band_layer(scene, index)
        label = scene.band_names[index] if scene.band_names else ""
        if layer.readings or quality.suggests_cloud_mask(label):
            layers.append(layer)
    return layers


def _band_layer(scene: Scene, index: int) -> QualityLayer:
    label = scene.band_names[index] if scene.band_names else ""
    named = [each for each in quality.layers_named(bare(label)) if each.bands == (0,)]
    readings = (scene.legends[label],) if label in scene.legends else tuple(named)
    return QualityLayer(f"the band {label or index + 1}", readings, None, (index,))


def _band_called(scene: Scene, name: str | None) -> int | None:
    """The place of the band of this name or number, unless a file is called so."""
    if name is None or os.path.isfile(name):  # noqa: PTH113 - Path.is_file can raise
        return None
    labels = [label.lower() for label in scene.band_names or ()]
    if name.lower() in labels:
        return labels.index(name.lower())
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= scene.shape[0] else None


def _chosen_layer(scene: Scene, name: str) -> QualityLayer:
    """A band of the scene, one of its variables, a raster, or one band of that as FILE:BAND."""
    if (index := _band_called(scene, name)) is not None:
        return _band_layer(scene, index)
    for layer in scene.quality_layers:
        if layer.title.lower() == f"the variable {name.lower()}":
            return layer
    parts = None if os.path.exists(name) else re.fullmatch(r"(.{2,}):(\d+)", name)  # noqa: PTH110
    if not re.search(r"[./\\]", name) and not os.path.exists(name):  # noqa: PTH110
        raise GeoCenmfError(
            f"The cloud mask {name!r} is neither a file nor one of the scene's {scene.shape[0]} "
            "bands; give a raster's path, or a band's name or number."
        )
    file, band = (locate(parts[1]), int(parts[2]) - 1) if parts else (locate(name), None)
    readings = quality.layers_named(name_of(file)) if band is None else ()
    if opened := open_mask(scene, file, readings, band):
        return opened
    raise GeoCenmfError(
        f"The cloud mask {file} does not fit the scene; give a raster that overlaps it or has its "
        "size, and if that has several bands choose one, as in mask.tif:2."
    )


def _users_codes(overrides: Overrides) -> Codes | None:
    given: Any = overrides.cloud_values
    if given is None:
        return None
    if not overrides.wants_cloud_mask:
        raise GeoCenmfError("--cloud-values has no use with --no-cloud-mask; give one of the two.")
    try:
        listed_values = np.ravel(sorted(given) if isinstance(given, set) else given)
        return quality.parse_codes(",".join(map(str, listed_values)))
    except (ValueError, TypeError):
        raise GeoCenmfError(
            f"The cloud values {str(given)[:40]!r} are not understood; write them as values, bits "
            f"from 0 to 31 or a limit, {_EXAMPLES}."
        ) from None
