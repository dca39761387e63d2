"""Amend the fractions f of each pixel by the examples that it is like.

Gaussian processes over the `likeness` of pixels act in turn, and none reaches ground that is unlike
every example.

Measured cover t moves √(f + ε) by the regression of √(t + ε) - √(f + ε). The root evens out the
errors, which are largest for middling fractions, and keeps absent classes from appearing.

Marks of a class c are evidence g_c for it, which multiplies the map's odds as in Bayes' rule. With
q_c for the share that c has of the ground that it could claim, the pixel becomes

    (f + Σ u_c f_c) / (1 + Σ u_c),    u_c = (q_c + δ) (exp(g_c) - 1)

In f_c the plants stay and c takes the rest. So a class spreads readily where the map hesitates,
and hardly where the map rules it out. Evidence comes from a pixel's look and, within a bound, from
a colour that is rare. A sample of the scene is regressed too, with no evidence and little weight,
so that a correction spreads least towards ground that is common.
"""

from dataclasses import dataclass

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.correction.examples import Correction, Examples, broad_spectra
from geo_cenmf.correction.kernel import (
    MOST_CENTRES,
    Local,
    Regression,
    matern,
    ramp,
    squared_distances,
)
from geo_cenmf.correction.likeness import Likeness
from geo_cenmf.fractions.learned.estimator import merged_deviations, merged_fractions

# The weights of marks and background, and the evidence, were chosen on labelled scenes.
_MARK_PRECISION, _BACKGROUND_PRECISION = 10.0, 60.0  # the latter for the whole sample
_LEAST_ODDS = 0.001  # δ
# In log odds. A mark's look counts for this much, and for a multiple of the map's odds against it.
_OF_LOOK, _PER_ODDS_AGAINST = 5.0, 3.0
_OF_DENIAL = 5.0  # against the other classes, where a mark agrees with the map
_OF_COLOUR, _MOST_OF_COLOUR = 16.0, 4.5  # colour alone cannot bring in a class that the map lacks
_FAINT, _OVERWHELMING = 2.0, 40.0  # the first is taken off; the second keeps exp within float32
_AS_MARKED = (1.0, 0.3)  # in widths; background this near a mark is no evidence against it
_REACH_OF_CLASSES = (2.5, 1.8)  # it spares work: evidence has faded before that
_REACH_OF_COVER = (0.3, 1.0)  # the least and the most at full effect; it fades out at twice that
_DISAGREES = (0.07, 0.14)  # the share of its pixel that a mark would move
MOSTLY_PLANTS = 0.6  # a new class with a third of its marks on greener ground is a kind of plant
_GREEN_ENOUGH = (0.25, 0.75)  # of the least green mark of a kind of plant
_ROOT_OFFSET = 0.001  # ε
_ROUNDS_OF_COMPLETION = 4
_USUAL_SCATTER = 0.25  # on surveyed plots; it serves where too few examples can be left out


@dataclass(frozen=True)
class Amended:
    """`reach` is how far the examples decide each pixel, from 0 to 1. `indecision` (class, pixel)
    is the variance that comes of not knowing whether the pixel belongs to a mark."""

    fractions: Array
    reach: Array
    indecision: Array


class Corrector:
    """A correction, solved."""

    def __init__(self, correction: Correction) -> None:
        self.correction, self.likeness = correction, Likeness(correction)
        examples = correction.examples
        self._measured = self._solved_for_cover(examples[examples.measured])
        self._by_look, self._by_colour = self._solved_for_classes()
        self._least_plants = _least_plants(correction)

    def amend(self, layers: dict[str, Array], pixels: Array) -> dict[str, Array]:
        """An estimator's layers of pixels (band, pixel), corrected and in the model's materials."""
        correction = self.correction
        spectra = broad_spectra(pixels, correction.broad_bands, correction.gain)
        amended = self(layers["abundances"], spectra)
        changed = {"abundances": merged_fractions(amended.fractions, correction.owners)}
        if not layers.keys() & {"uncertainty", "misplaced"}:
            return layers | changed
        scatter = correction.scatter or _USUAL_SCATTER
        own, rest = scatter * spread(amended.fractions), 1 - amended.reach
        if "uncertainty" in layers:
            before = self.padded(layers["uncertainty"]) ** 2
            deviations = np.sqrt(rest * before + amended.reach * own**2 + amended.indecision)
            changed["uncertainty"] = merged_deviations(deviations, correction.owners)
        if "misplaced" in layers:  # a normal error's mean size is 0.8 deviations
            added = 0.8 / 2 * np.sqrt(amended.reach**2 * own**2 + amended.indecision).sum(axis=0)
            changed["misplaced"] = np.minimum(rest * layers["misplaced"] + added, 1)
        return layers | changed

    def __call__(self, fractions: Array, spectra: Array) -> Amended:
        looks = self.likeness.look(fractions, spectra)
        fractions, reach = self._after_cover(self.padded(fractions), looks)
        reach = reach * bool(self.correction.scatter)  # too few plots say nothing of the error
        if self._by_look is None:
            return Amended(fractions, reach, np.zeros_like(fractions))
        evidence = self._by_look(looks)[0]
        if self._by_colour is not None:
            by_colour = self._by_colour(self.likeness.colour(looks, spectra))[0]
            evidence += np.minimum(by_colour, _MOST_OF_COLOUR)
        odds = self._odds(fractions) * np.expm1((evidence - _FAINT).clip(0, _OVERWHELMING))
        shares = odds / (1 + odds.sum(axis=0))
        plants = fractions[self.correction.plants].sum(axis=0)
        for index, least in self._least_plants.items():
            shares[index] *= ramp(plants / least, *_GREEN_ENOUGH)
        claimed = shares.sum(axis=0)
        change = self.claimed(fractions, shares) - claimed * fractions
        indecision = change**2 * (1 - claimed) / (claimed + 1e-6)
        amended = (fractions + change).clip(0, 1)
        return Amended(amended, np.maximum(reach, claimed), indecision.clip(0))

    def padded(self, values: Array) -> Array:
        """The estimator's classes, and zeros for those that were added."""
        added = np.zeros((len(self.correction.classes) - len(values), values.shape[1]))
        return np.vstack([values, added], dtype=np.float32)

    def claimed(self, fractions: Array, shares: Array) -> Array:
        """Σ shares_c f_c: what marks of these classes make of the fractions."""
        plants = self.correction.plants[:, None]
        kept = fractions * plants
        whole, among = shares * plants, shares * ~plants
        return whole + among * (1 - kept.sum(axis=0)).clip(0) + kept * among.sum(axis=0)

    def _after_cover(self, fractions: Array, looks: Array) -> tuple[Array, Array]:
        """The fractions as measured cover alone leaves them, and how near each is to any of it."""
        if self._measured is None:
            return fractions, np.zeros(fractions.shape[1], np.float32)
        shifts, nearness = self._measured(looks)
        return shifted(fractions, shifts), nearness

    def _solved_for_cover(self, examples: Examples) -> Local | None:
        if not len(examples):
            return None
        examples = examples[shuffled(len(examples))]
        points = self.likeness.look(examples.fractions, examples.spectra)
        regression = Regression(points, self.correction.width)
        precision = examples.sizes * examples.trust / self.correction.noise
        fractions = guess = self.padded(examples.fractions)
        # What a plot did not measure is taken from the others, and first from the map.
        for _ in range(_ROUNDS_OF_COMPLETION if np.isnan(examples.shares).any() else 1):
            targets = root(completed(examples.shares, guess)) - root(fractions)
            expansion = regression.fit(targets, precision)
            guess = shifted(fractions, expansion(points))
        return Local(expansion, expansion.centres, _reach_of_cover(expansion.centres))

    def _odds(self, fractions: Array) -> Array:
        """q + δ. A kind of plant can claim the whole pixel, and other classes what plants leave."""
        plants = self.correction.plants[:, None]
        ground = (fractions * ~plants).sum(axis=0)
        return np.where(plants, fractions, fractions / (ground + 1e-6)) + np.float32(_LEAST_ODDS)

    def _solved_for_classes(self) -> tuple[Local | None, Local | None]:
        """The evidence for each class, by look and by colour.

        A mark that disagrees with the map claims its ground. One that agrees denies the claims of
        other classes. Measured cover does neither, and so counts as background does.
        """
        correction, examples = self.correction, self.correction.examples
        if examples.measured.all():
            return None, None
        examples = examples[shuffled(len(examples))]
        is_first = np.isin(np.arange(len(examples)), np.unique(examples.groups, True)[1])
        # So that each mark of a class is among the centres, however many pixels the others have.
        examples = examples[np.argsort(2 * examples.measured + ~is_first, kind="stable")]
        pixels = np.hstack(
            [correction.background, np.vstack([examples.fractions, examples.spectra])]
        )
        mapped, spectra = np.split(pixels, [correction.n_estimated])
        looks, count = self.likeness.look(mapped, spectra), correction.background.shape[1]
        fractions, _ = self._after_cover(self.padded(examples.fractions), looks[:, count:])
        shares = np.where(examples.measured, 0, examples.shares)
        claims = shares * ramp(misplaced(self.claimed(fractions, shares), fractions), *_DISAGREES)
        denials = (1 - shares) * (shares - claims).sum(axis=0) * claims.any(axis=1, keepdims=True)

        marks = np.flatnonzero(~examples.measured)[:MOST_CENTRES]
        distances = np.sqrt(squared_distances(looks[:, count + marks], looks[:, :count]))
        # A mark outweighs the background so far that a tenth of its weight would still prevail.
        trust = examples.trust**3
        against = 1 - (ramp(distances, *_AS_MARKED) * trust[marks, None]).max(axis=0)
        precision = np.append(
            _BACKGROUND_PRECISION / count * against, _MARK_PRECISION * examples.sizes * trust
        )

        def solved(points: Array, evidence: Array) -> Local:
            expansion = Regression(points).fit(np.pad(evidence, ((0, 0), (count, 0))), precision)
            return Local(expansion, points[:, count + marks], _REACH_OF_CLASSES)

        worth = _OF_LOOK - _PER_ODDS_AGAINST * np.log(self._odds(fractions))
        by_look = solved(looks, claims * worth - denials * _OF_DENIAL)
        claims = claims * ~correction.plants[:, None]  # plants are known by their infrared
        if not (self.likeness.has_colour and claims.any()):
            return by_look, None
        colours = self.likeness.colour(looks, spectra)
        # A colour that much of the scene shares tells nothing, as among a desert's minerals.
        rarity = 1 - matern(squared_distances(colours[:, :count], colours[:, count:])).mean(axis=0)
        return by_look, solved(colours, claims * _OF_COLOUR * rarity**3)


def _least_plants(correction: Correction) -> dict[int, float]:
    """A kind of plant that was marked only on green ground does not spread to bare ground."""
    examples = correction.examples[~correction.examples.measured]
    plants = examples.fractions[correction.plants[: correction.n_estimated]].sum(axis=0)
    marked = np.flatnonzero(correction.plants & examples.shares.any(axis=1)).tolist()
    under = {index: plants[examples.shares[index] > 0] for index in marked}
    return {k: float(v.min()) + 1e-3 for k, v in under.items() if v.max() > MOSTLY_PLANTS}


def _reach_of_cover(plots: Array) -> tuple[float, float]:
    """Plots on all kinds of ground reach across the gaps between them; those on one kind do not."""
    squares = squared_distances(plots, plots) + np.diag(np.full(plots.shape[1], 1e6))
    spacing = np.quantile(np.sqrt(squares.min(axis=0)), 0.75) if len(squares) > 1 else 0.0
    full = float(np.clip(spacing, *_REACH_OF_COVER))
    return 2 * full, full


def misplaced(one: Array, other: Array) -> Array:
    return np.abs(one - other).sum(axis=0) / 2


def spread(fractions: Array) -> Array:
    """How an error's size goes with the fraction: as a binomial's, but never down to zero."""
    return np.sqrt(np.abs(fractions * (1 - fractions)) + 0.005)


def root(fractions: Array) -> Array:
    return np.sqrt(fractions.clip(0) + _ROOT_OFFSET)


def shifted(fractions: Array, shifts: Array) -> Array:
    """The fractions whose roots are moved by `shifts`, summing to one."""
    roots = root(fractions)
    shifts = np.maximum(shifts, -roots)
    moved = (fractions + shifts * (2 * roots + shifts)).clip(0) + 1e-12 * fractions
    return moved / (moved.sum(axis=0) + 1e-30)


def completed(shares: Array, guess: Array) -> Array:
    """The unknown classes share what the measured ones leave, as they do in `guess`.

    >>> completed(np.array([[0.6], [np.nan], [np.nan]]), np.array([[0.2], [0.6], [0.2]])).round(2).T
    array([[0.6, 0.3, 0.1]])
    """
    unknown = np.isnan(shares) * (guess + 1e-4)
    rest = (1 - np.nansum(shares, axis=0)).clip(0)
    return np.nan_to_num(shares) + unknown * rest / (unknown.sum(axis=0) + 1e-30)


def shuffled(count: int) -> Array:
    """An even order that no release of NumPy changes: by multiples of the golden ratio."""
    return np.argsort(np.arange(count) * 0.6180339887498949 % 1, kind="stable")
