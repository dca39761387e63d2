"""Learn from a correction's examples: which to trust, how far they reach, and whether they help.

Trust is a correntropy weight, exp(-(e / σ)²), as for the bands of a scene. Here e is what remains
of an example's claim when it is predicted from all the others.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.correction.corrector import (
    Corrector,
    completed,
    misplaced,
    root,
    shifted,
    shuffled,
    spread,
)
from geo_cenmf.correction.examples import DIGITS, Correction, Examples
from geo_cenmf.correction.kernel import MOST_CENTRES, Regression, matern, ramp, squared_distances
from geo_cenmf.correction.likeness import Likeness

DOUBTED_BELOW = 0.25  # of trust
ALL_PLANTS = 0.9  # on greener ground a mark of another class has nothing to claim

_WIDTHS, _NOISES = (0.7, 1.4, 2.8), (0.1, 0.3, 1.0, 3.0, 10.0)
_USUAL_WIDTH, _USUAL_NOISE = 1.4, 0.3
_FEWEST_TO_TUNE, _MOST_TO_TUNE = 5, 1000  # examples of measured cover
_ROUNDS = 3  # of weighing
_COVER_SIGMA, _LEAST_COVER_SIGMA = 5.0, 0.4  # in median errors, and as a misplaced share
_CLASS_SIGMA = 0.5
_MOST_WITNESSES, _WITNESS_WIDTH = 400, 0.5
# Each pair is a ramp, from no doubt (or no support) to the full measure.
_CONTRADICTS = (0.15, 0.5)  # the share of the ground, plants apart, that a mark would move
_OUTVOTED = (0.8, 0.95)  # the share of like marks that are of other classes
_WITNESSES = (0.3, 1.0)  # and their number
_SUPPORTED = (0.1, 0.35)  # like marks of its own class, against their usual number
_UNLIKELY = (0.15, 0.5)  # how much worse, in log reflectance, its class fits than the map does
_OVERGROWN = (0.6, 0.9)  # the plants under a mark of another class
_GREENING = (0.4, 0.7)  # the plants that a mark would add to its pixel
_SWEEPING = (0.02, 0.06)  # the share of the scene that it would move
_PLENTY_OF_MARKS = (10.0, 18.0)  # until then, each may well be on another common kind of ground
_FEW_MARKS = (0.0, 5.0)  # other marks; the first few act at once, and their effect can be seen
_MANY_MARKS = (4.0, 12.0)  # of its class, that support each other

_FEWEST_TO_SCORE, _FEWEST_FOR_BLOCKS, _BLOCKS = 3, 20, 5
_LEAST_SCATTER = 0.1  # marks of a class can all be met, though they are only roughly true
_SUGGESTIONS = 3


def learned(correction: Correction, class_spectra: Array) -> Correction:
    """With each example's trust, and the settings for measured cover.

    `class_spectra` (broad band, class) are the logarithms of the classes' mean spectra.
    """
    examples = correction.examples
    trust, measured = np.ones(len(examples)), np.flatnonzero(examples.measured)
    correction = replace(correction, width=_USUAL_WIDTH, noise=_USUAL_NOISE)
    if len(measured) >= _FEWEST_TO_TUNE:
        measured = measured[shuffled(len(measured))]
        cover = _Cover(examples[measured], Likeness(correction))
        trust[measured] = cover.trust()
        few = measured[:_MOST_TO_TUNE]
        width, noise = _Cover(examples[few], cover.likeness).settings(trust[few])
        correction = replace(correction, width=width, noise=noise)
    if len(measured) < len(examples):
        trust[~examples.measured] = _trust_in_classes(correction, class_spectra)
    return _trusting(correction, trust)


def _trusting(correction: Correction, trust: Array) -> Correction:
    return replace(correction, examples=replace(correction.examples, trust=trust.round(DIGITS)))


class _Cover:
    """Examples of measured cover, each predicted from the others."""

    def __init__(self, examples: Examples, likeness: Likeness) -> None:
        self.likeness, self._sizes = likeness, examples.sizes
        self._points = likeness.look(examples.fractions, examples.spectra)
        self._fractions = np.zeros(examples.shares.shape)
        self._fractions[: len(examples.fractions)] = examples.fractions
        self._shares = examples.shares
        self._targets = root(completed(self._shares, self._fractions)) - root(self._fractions)

    def _errors(self, regression: Regression, precision: Array) -> Array:
        shifts = regression.left_out(self._targets, precision * self._sizes)
        found = shifted(self._fractions, shifts)
        return misplaced(found, completed(self._shares, found))

    def trust(self) -> Array:
        regression, trust = Regression(self._points, _USUAL_WIDTH), np.ones(len(self._sizes))
        before = misplaced(self._fractions, completed(self._shares, self._fractions))
        for _ in range(_ROUNDS):
            errors = self._errors(regression, trust / _USUAL_NOISE)
            sigma = max(_COVER_SIGMA * float(np.median(errors)), _LEAST_COVER_SIGMA)
            # A plot that the others move the map towards is supported, though they fall short.
            unexplained = errors * np.minimum(errors / (before + 1e-6), 1)
            trust = np.exp(-((unexplained / sigma) ** 2))
        return trust

    def settings(self, trust: Array) -> tuple[float, float]:
        """The width and the noise. The best pair for a few plots is mostly luck, so all pairs are
        averaged, by the likelihood of their errors under an exponential distribution."""
        regressions = [Regression(self._points, width) for width in _WIDTHS]
        errors = [
            np.average(self._errors(regression, trust / noise), weights=trust + 1e-6) + 1e-4
            for regression, noise in product(regressions, _NOISES)
        ]
        likelihoods = (min(errors) / np.array(errors)) ** len(trust)
        means = np.average(np.log(list(product(_WIDTHS, _NOISES))), axis=0, weights=likelihoods)
        width, noise = np.exp(means).round(DIGITS).tolist()
        return width, noise


def _trust_in_classes(correction: Correction, class_spectra: Array) -> Array:
    """A mark is doubted if it contradicts the map, and the marks on like ground contradict it too.

    So is one that none of those support, if its claim is unlikely or its class has many others.
    """
    examples = correction.examples[~correction.examples.measured]
    corrector, shares = Corrector(replace(correction, examples=examples[:0])), examples.shares
    groups = np.unique(examples.groups, return_inverse=True)[1]
    portions = 1 / np.bincount(groups)[groups]  # of its mark, for each example
    points = corrector.likeness.look(examples.fractions, examples.spectra)
    claim, unlikely = _claims(corrector, examples, points, class_spectra)
    is_first = shares[correction.n_estimated :].any(axis=0) & ((shares @ portions) @ shares < 1.5)
    claim[is_first] = 0  # nothing else can say what a new class is

    some = shuffled(len(examples))
    ranks = (shares[:, some].cumsum(axis=1) * shares[:, some]).sum(axis=0)  # within each class
    some = some[np.argsort(ranks, kind="stable")[:_MOST_WITNESSES]]
    alike = matern(squared_distances(points[:, some], points), _WITNESS_WIDTH)
    alike *= groups[some, None] != groups
    # That the map is right on other ground of a class is no sign that it is wrong here.
    vouching = alike * np.maximum(claim[some, None], alike)
    trust, is_overgrown = np.ones(len(examples)), plants_under(correction, examples) > ALL_PLANTS
    for _ in range(_ROUNDS):
        witnesses = (shares * trust * examples.sizes)[:, some]
        votes, backing = witnesses @ alike, (witnesses @ vouching * shares).sum(axis=0)
        own, every = (votes * shares).sum(axis=0), votes.sum(axis=0)
        outvoted = ramp(1 - own / (every + 1e-9), *_OUTVOTED) * ramp(every - own, *_WITNESSES)
        usual = (shares @ backing / np.maximum(shares.sum(axis=1), 1)) @ shares
        support = ramp(backing / np.maximum(usual, 1), *_SUPPORTED)
        lonely = ramp((shares @ (support * portions)) @ shares, *_MANY_MARKS)
        surprise = claim * np.maximum(outvoted, (1 - support) * np.maximum(unlikely, lonely))
        surprise = np.bincount(groups, np.maximum(surprise, is_overgrown) * portions)[groups]
        trust = np.exp(-((surprise / _CLASS_SIGMA) ** 2))
    return trust


def _claims(
    corrector: Corrector, examples: Examples, points: Array, class_spectra: Array
) -> tuple[Array, Array]:
    """How far each mark contradicts the map, and how unlikely that is by itself, from 0 to 1.

    It is unlikely if its class's spectrum fits badly, if it disputes the plants, which maps seldom
    mistake, or if it alone would change much of the scene. Among a few marks, nothing else can
    tell a slip.
    """
    correction, others = corrector.correction, len(np.unique(examples.groups)) - 1
    fractions, plants = corrector.padded(examples.fractions), plants_under(correction, examples)
    claimed = corrector.claimed(fractions, examples.shares)
    moved = misplaced(claimed, fractions)
    is_known = ~examples.shares[correction.n_estimated :].any(axis=0)
    misfit = ramp(_misfit(correction, examples, claimed, class_spectra), *_UNLIKELY)
    greening = ramp((claimed - fractions)[correction.plants].sum(axis=0), *_GREENING)
    odd = np.maximum(np.maximum(misfit, greening) * is_known, ramp(plants, *_OVERGROWN))
    background = corrector.likeness.look(*np.split(correction.background, [correction.n_estimated]))
    extent = matern(squared_distances(background, points), _WITNESS_WIDTH).mean(axis=0)
    sweeping = ramp(extent * moved, *_SWEEPING) * ramp(others, *_PLENTY_OF_MARKS)
    unlikely = np.maximum(odd * ramp(others, *_FEW_MARKS), sweeping)
    return ramp(moved / (1.001 - plants), *_CONTRADICTS), unlikely


def plants_under(correction: Correction, examples: Examples) -> Array:
    """The share of each example's pixel that its class leaves to the plants."""
    keeps = ~examples.measured & ~(examples.shares[correction.plants] > 0).any(axis=0)
    return examples.fractions[correction.plants[: correction.n_estimated]].sum(axis=0) * keeps


def _misfit(correction: Correction, examples: Examples, claimed: Array, spectra: Array) -> Array:
    """How much further each example's spectrum lies from its claim's than from the map's."""
    present = np.array([bool(bands) for bands in correction.broad_bands], bool)
    if not present.any():
        return np.zeros(len(examples))

    def distance(mixture: Array) -> Array:
        mixed = np.log(np.exp(spectra[present, : len(mixture)]) @ mixture + 1e-9)
        return np.sqrt(((mixed - examples.spectra[present]) ** 2).mean(axis=0))

    return distance(claimed) - distance(examples.fractions)


@dataclass(frozen=True)
class Score:
    """The misplaced share at examples that were left out, singly or else in `blocks`."""

    before: float
    after: float
    scatter: float
    blocks: int


def score(correction: Correction, class_spectra: Array) -> Score | None:
    """Everything is learned again without the examples that are scored. None if they are few."""
    examples = correction.examples
    groups = np.unique(examples.groups, return_inverse=True)[1]
    if groups.max() + 1 < _FEWEST_TO_SCORE:
        return None
    in_blocks = groups.max() + 1 >= _FEWEST_FOR_BLOCKS
    centres = np.array([np.bincount(groups, axis) for axis in examples.places]) / np.bincount(
        groups
    )
    folds = _spatial_blocks(centres, _BLOCKS)[groups] if in_blocks else groups
    before, after, errors, spreads = np.zeros((4, len(examples)))
    for fold in range(folds.max() + 1):
        out, held = folds == fold, examples[folds == fold]
        corrector = Corrector(learned(replace(correction, examples=examples[~out]), class_spectra))
        mapped, found = corrector.padded(held.fractions), corrector(held.fractions, held.spectra)
        for scores, fractions in ((before, mapped), (after, found.fractions)):
            claimed = corrector.claimed(fractions, np.nan_to_num(held.shares))
            truth = np.where(held.measured, completed(held.shares, fractions), claimed)
            scores[out] = misplaced(fractions, truth)
        errors[out] = ((found.fractions - truth) ** 2).sum(axis=0)
        spreads[out] = (spread(found.fractions) ** 2).sum(axis=0)
    sizes = 1 / np.bincount(groups)[groups]
    scatter = np.sqrt((errors * examples.trust) @ sizes / ((spreads * examples.trust) @ sizes))
    figures = np.average(before, weights=sizes), np.average(after, weights=sizes), scatter
    was, now, scatter = np.round(figures, DIGITS).tolist()
    return Score(was, now, max(scatter, _LEAST_SCATTER), _BLOCKS * bool(in_blocks))


def _spatial_blocks(places: Array, count: int) -> Array:
    """The block of each place (2, place): equal numbers, cut across the longer side each time."""
    blocks = np.zeros(places.shape[1], int)
    if count > 1:
        order = np.argsort(places[np.ptp(places, axis=1).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * (count // 2) // count])
        blocks[first] = _spatial_blocks(places[:, first], count // 2)
        blocks[second] = count // 2 + _spatial_blocks(places[:, second], count - count // 2)
    return blocks


def most_instructive(corrector: Corrector, fractions: Array, spectra: Array) -> list[int]:
    """The few of a sample's pixels that stand for the most ground that is in doubt.

    Ground is in doubt where no example is like it and the map splits it between classes other than
    plants, or where it half belongs to a mark.
    """
    correction, examples = corrector.correction, corrector.correction.examples
    points, amended = corrector.likeness.look(fractions, spectra), corrector(fractions, spectra)
    known = corrector.likeness.look(examples.fractions, examples.spectra)
    known = known[:, shuffled(len(examples))[: 4 * MOST_CENTRES]]
    ground = amended.fractions[~correction.plants]
    split = ground.sum(axis=0) - ground.max(axis=0, initial=0) + 0.1 * ground.sum(axis=0) + 0.01
    doubt = split * (1 - matern(squared_distances(known, points)).max(axis=0)) ** 2
    doubt += amended.indecision.sum(axis=0)
    alike, chosen = matern(squared_distances(points, points)) ** 2, list[int]()
    for _ in range(min(_SUGGESTIONS, len(doubt))):
        gains = (alike @ doubt) * (doubt >= np.median(doubt))
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        doubt = doubt * (1 - alike[chosen[-1]]) ** 2
    return chosen
