"""Whether the layers of two results mean the same, and which of them belong together."""

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.spectra.bands import move_to_bands

_SEPARATE_FITS = (
    "The two results were fitted separately, so part of the change may come from the fits and not "
    "from the ground; map both dates with one model (--model, or batch)."
)


def paired_layers(before: Model, after: Model) -> tuple[list[int], list[str]]:
    """For each layer of `before`, its layer in `after`; and any warning about the pairing."""
    if before.fit_id == after.fit_id or _have_the_same_spectra(before, after):
        ours, theirs = _members(before), _members(after)
        if sorted(ours) == sorted(theirs):
            return [theirs.index(each) for each in ours], []
        return _by_name(before, after), []
    if not (_has_given_classes(before) and _has_given_classes(after)):
        raise GeoCenmfError(
            "The two results found their materials separately, so their layers are not the same "
            "things; map the second date with --model and the first one's *_model.json, or both "
            "with batch."
        )
    return _by_name(before, after), [_SEPARATE_FITS]


def _members(model: Model) -> list[list[int]]:
    """What each layer is made of, which neither renaming nor sorting changes."""
    owners = model.learned.class_materials if model.learned else model.spectrum_materials
    return [np.flatnonzero(owners == index).tolist() for index in range(len(model.names))]


def _have_the_same_spectra(before: Model, after: Model) -> bool:
    """Apart from bands and units. Results of release 0.1 have no other sign of a shared model."""
    if before.learned or after.learned or before.spectra.shape[1] != after.spectra.shape[1]:
        return False
    if (before.settings, before.notes) != (after.settings, after.notes):
        return False
    for source, target in ((before, after), (after, before)):
        try:
            moved = move_to_bands(source.spectra, source.bands, target.bands)[0]
        except GeoCenmfError:
            continue
        shared = np.isfinite(moved + target.spectra).all(axis=1)
        ours, theirs = moved[shared], target.spectra[shared]
        if shared.any() and np.allclose(ours / np.abs(ours).max(), theirs / np.abs(theirs).max()):
            return True
    return False


def _has_given_classes(model: Model) -> bool:
    """Whether all of its materials came from land cover, a library or sites."""
    return model.learned is not None or (
        "endmembers" in model.settings and "n_endmembers" not in model.settings
    )


def _by_name(before: Model, after: Model) -> list[int]:
    ours, theirs = ([name.strip().casefold() for name in each.names] for each in (before, after))
    if odd := sorted(set(ours) ^ set(theirs)):
        raise GeoCenmfError(
            f"Only one of the two results has a layer '{odd[0]}'; give both the same classes, or "
            "rename or merge layers until they have."
        )
    return [theirs.index(name) for name in ours]
