"""Score corrections of land cover on the plots and pixels that were not given to them.

    python benchmarks/correction.py --data FOLDER [plots] [points] [constants]

Prints the figures of docs/correct.md. docs/benchmarks.md says what FOLDER holds.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import rasterio
import shapely
import xarray as xr
from scipy.spatial import KDTree

import geo_cenmf as gc
from geo_cenmf.analysis.correcting import Request, corrected_model
from geo_cenmf.analysis.ground import Ground
from geo_cenmf.correction.corrector import Corrector
from geo_cenmf.reading.globe import to_map
from geo_cenmf.reading.vectors.layer import Layer, as_field

GREEN, DRY, SOIL, BUILT, WATER = "green vegetation", "dry vegetation", "soil", "built", "water"
DRAWS = 10
SCATTERED, TOGETHER = 1, 1 / 6  # the share of a kind of ground that five points lie in
SAME_SITE_DEGREES = 0.01
APART = 16  # pixels between the sites of a table, so that none is another's neighbour
# Each scene's labels and the class that a user would give them. None is ground to leave alone.
LABELS = {
    "amazon-village": {"village": BUILT, "dryout": SOIL, "water": None, "forest": None},
    "rondonia": {"city": BUILT, "burn": "burn", "river": None, "pasture and woods": None},
    "chiapas-1999": {"urban": BUILT, "barren": SOIL, "water": WATER, "forest": None},
    "brazil-coast": {"bare ground": SOIL, "water": WATER, "trees": None},
    "buffalo": {"building": BUILT, "parking/road/pavement": BUILT, "grass": None},
    "cold-springs": {"burn": "burn", "unburnt": None},
}
CONSTANTS = {
    "likeness._PER_SHAPE": (0.1, 0.17, 0.29),
    "corrector._BACKGROUND_PRECISION": (30.0, 60.0, 120.0),
    "corrector._PER_ODDS_AGAINST": (2.0, 3.0, 4.5),
    "corrector._OF_COLOUR": (0.0, 8.0, 16.0),
}


class Place:
    """A scene's land cover, and corrections of it. Pixels are (2, n): rows over columns."""

    def __init__(self, cube: xr.DataArray) -> None:
        self.ground = Ground(gc.cover(cube).persist(), cube)

    def with_data(self, wanted: np.ndarray) -> np.ndarray:
        pixels = np.array(np.nonzero(wanted))
        return pixels[:, np.isfinite(self.ground.at(pixels)[0])]

    def mapped(self, pixels: np.ndarray) -> pd.DataFrame:
        names = self.ground.model.names
        return pd.DataFrame(self.ground.at(pixels)[: len(names)].T, columns=names)

    def corrected(self, marks: np.ndarray, fields: dict) -> tuple[Callable, list[int]]:
        """What gives the corrected fractions of pixels, and the ids of the doubted marks."""
        points = shapely.points(to_map(self.ground.grid, marks[::-1].T + 0.5))
        columns = {title: as_field(list(values)) for title, values in fields.items()}
        layer = Layer("marks", self.ground.grid.map_crs, points, columns)
        model, correction, _ = corrected_model(self.ground, Request(layer), quickly=True)
        solved = Corrector(correction)

        def fractions(pixels: np.ndarray) -> pd.DataFrame:
            found = solved(*np.split(self.ground.at(pixels), [correction.n_estimated]))
            return pd.DataFrame(found.fractions.T, columns=model.names)

        return fractions, [each["id"] for each in correction.outcome["doubted"]]


def misplaced(one: pd.DataFrame, other: pd.DataFrame) -> float:
    return float(one.sub(other, fill_value=0).abs().sum(axis=1).mean() / 2)


def surveys(data: Path) -> Iterator[tuple[str, Place, np.ndarray, pd.DataFrame, np.ndarray]]:
    """Each survey's name, scene, pixels, true cover, and sites in degrees or else in pixels."""
    tables = {
        "Australia": ("surveys/australia", [485, 560, 660, 835, 1650, 2215]),
        "Colorado": ("world/colorado", [482, 561, 655, 865, 1609, 2201]),
    }
    for name, (folder, centres) in tables.items():
        sites = pd.read_csv(data / folder / "sites.csv")
        pixels = np.array(np.divmod(np.arange(len(sites)), 40)) * APART + APART // 2
        picture = np.full((6, pixels[0].max() + APART, 40 * APART), np.nan, "float32")
        picture[:, pixels[0], pixels[1]] = sites.iloc[:, -9:-3].T
        cube = xr.DataArray(picture, {"wavelength": ("band", centres)}, ("band", "y", "x"))
        truth = sites.iloc[:, -3:].set_axis([GREEN, DRY, SOIL], axis=1)
        places = sites[["lon", "lat"]].to_numpy() if "lon" in sites else pixels.T
        yield name, Place(cube), pixels, truth, places
    with rasterio.open(data / "surveys/berlin/fractions.tif") as source:
        roof, pavement, low, tree, soil, water = source.read()
    place = Place(gc.open_cube(data / "surveys/berlin/cube.bsq"))
    pixels = place.with_data(np.isfinite(roof))
    cover = {BUILT: roof + pavement, GREEN: low + tree, SOIL: soil, WATER: water}
    truth = pd.DataFrame({name: each[tuple(pixels)] for name, each in cover.items()}, dtype=float)
    yield "Berlin", place, pixels, truth, pixels.T


def plots(data: Path) -> None:
    counts = (10, 30, 70, 100, 300, 500)
    print("Misplaced share with no plots, and with", counts)
    for name, place, pixels, truth, sites in surveys(data):
        row = [misplaced(place.mapped(pixels), truth)]
        for count in (each for each in counts if 2 * each <= len(truth)):
            scores = []
            for seed in range(DRAWS):
                given = np.random.default_rng(seed).choice(len(truth), count, replace=False)
                fractions, _ = place.corrected(pixels[:, given], truth.iloc[given].to_dict("list"))
                others = KDTree(sites[given]).query(sites)[0] > SAME_SITE_DEGREES
                found = fractions(pixels[:, others])
                scores.append(misplaced(found, truth[others].reset_index(drop=True)))
            row.append(np.mean(scores))
        print(f"| {name} |", " | ".join(f"{each:.3f}" for each in row), "|")


def labelled(data: Path) -> Iterator[tuple[str, Place, dict[str, np.ndarray]]]:
    for name, wanted in LABELS.items():
        folder, random = data / "world" / name, np.random.default_rng(0)
        place = Place(gc.open_cube(folder / "cube.tif"))
        with rasterio.open(folder / "labels.tif") as source:
            labels = source.read(1)
        codes = {v: int(k) for k, v in json.loads((folder / "labels.json").read_text()).items()}
        found = {label: place.with_data(labels == codes[label]) for label in wanted}
        yield name, place, {k: random.permutation(v, axis=1)[:, :200] for k, v in found.items()}


def pointed(
    place: Place, pixels: np.ndarray, count: int, seed: int, within: float = 1
) -> np.ndarray:
    """Points on the barer half: at the houses, and not at the gardens. They lie `within` the share
    of that half which is nearest to one spot."""
    green, random = place.mapped(pixels)[GREEN].to_numpy(), np.random.default_rng(seed)
    bare = pixels[:, green <= np.median(green)]
    distances = np.hypot(*(bare - random.choice(bare, 1, axis=1)))
    near = np.argsort(distances, kind="stable")[: max(count, round(within * len(distances)))]
    return bare[:, random.choice(near, count, replace=count > len(near))]


def five_points(
    name: str, place: Place, grounds: dict, within: float, draws: int = DRAWS
) -> np.ndarray:
    """With one kind of ground marked at a time: what is wrong there before and after, and what
    its class gains on the other kinds."""
    rows = []
    for (label, kind), seed in product(LABELS[name].items(), range(draws)):
        if kind:
            marks = pointed(place, grounds[label], 5, seed, within)
            maps = place.mapped, place.corrected(marks, {"class": [kind] * 5})[0]
            here = [each(grounds[label]) for each in maps]
            others = [v for k, v in grounds.items() if LABELS[name][k] != kind]
            gains = [np.mean(maps[1](v)[kind] - maps[0](v).get(kind, 0)) for v in others]
            rows.append([*(np.mean(1 - f[GREEN] - f.get(kind, 0)) for f in here), np.mean(gains)])
    return np.mean(rows, axis=0)


def one_wrong(name: str, place: Place, grounds: dict, count: int) -> Iterator[tuple[float, ...]]:
    """Of `count` points the last is wrong: whether it is named, how much of the scene it moves,
    and the share of right points that are named."""
    marked = {label: kind for label, kind in LABELS[name].items() if kind}
    sample = place.ground.sample[0]
    for seed in range(DRAWS):
        random = np.random.default_rng(seed)
        labels = np.resize(list(marked), count - 1)
        marks = np.hstack(
            [pointed(place, grounds[k], 1, 20 * seed + n) for n, k in enumerate(labels)]
        )
        kinds = [marked[label] for label in labels]
        label = random.choice(list(grounds))
        right = (marked.get(label), WATER if label in ("water", "river") else None)
        wrong = random.choice([each for each in (BUILT, WATER, *kinds[:3]) if each not in right])
        clean, doubted = place.corrected(marks, {"class": kinds})
        more = np.hstack([marks, grounds[label][:, seed : seed + 1]])
        spoilt, named = place.corrected(more, {"class": [*kinds, str(wrong)]})
        yield count in named, misplaced(clean(sample), spoilt(sample)), len(doubted) / len(kinds)


def points(data: Path) -> None:
    print("Five points, scattered and then together: wrong before, wrong after, and spread")
    scenes, rows = list(labelled(data)), {}
    for scene in scenes:
        rows[scene[0]] = np.hstack([five_points(*scene, each) for each in (SCATTERED, TOGETHER)])
    for name, row in (rows | {"mean": np.mean(list(rows.values()), axis=0)}).items():
        print(f"| {name} |", " | ".join(f"{each:.2f}" for each in row), "|")
    for count in (20, 6):
        named, harm, alarms = np.vstack([list(one_wrong(*scene, count)) for scene in scenes]).T
        print(f"One wrong in {count}: named {named.mean():.0%}, right ones {alarms.mean():.1%};")
        print(f"it moves {harm.mean():.2%} of a scene, and at most {harm.max():.1%}")


def constants(data: Path) -> None:
    """Each scene scored with the constants that are best on the others."""
    scenes, choices = list(labelled(data)), list(product(*CONSTANTS.values()))

    def losses(changed: dict[str, float]) -> list[float]:
        with ExitStack() as stack:
            for name, value in changed.items():
                stack.enter_context(mock.patch(f"geo_cenmf.correction.{name}", value))
            return [
                sum(five_points(*scene, each, 2) for each in (SCATTERED, TOGETHER)) @ (0, 0.5, 1)
                for scene in scenes
            ]

    shipped = np.mean(losses({}))
    table = np.array([losses(dict(zip(CONSTANTS, each, strict=True))) for each in choices])
    chosen = (table.sum(axis=1, keepdims=True) - table).argmin(axis=0)
    left_out = table[chosen, range(len(scenes))].mean()
    print(f"Wrong after plus twice the spread: {shipped:.3f}, and left out {left_out:.3f}")
    print("Chosen without each scene:", [choices[index] for index in chosen])


def main() -> None:
    parts = {part.__name__: part for part in (plots, points, constants)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gc.GeoCenmfWarning)
    for name in arguments.parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
