"""Check --uncertainty against the true errors on generated scenes with variable spectra.

    python benchmarks/calibration.py --data FOLDER [--seeds N]

Prints the table of docs/trust.md. The data is not part of the project: FOLDER holds
scenes/jasper/bundles.csv, libraries/paper_six.csv and libraries/as-saved/library_berlin.sli.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import geo_cenmf as gc

SNR_DB = 40


def by_class(library: object) -> list[np.ndarray]:
    complete = library.spectra[np.isfinite(library.spectra).all(axis=1)]
    classes = np.array(library.classes)
    return [complete[:, classes == name] for name in np.unique(classes)]


def bundle_sets(data: Path) -> dict[str, list[np.ndarray]]:
    """For each kind of scene, each material's spectra (band, spectrum)."""
    usgs = by_class(gc.open_library(data / "libraries/paper_six.csv"))[:5]
    waves = np.cos(np.linspace(0, np.pi, len(usgs[0]))[:, None] * np.arange(5)) / np.arange(1, 6)
    rng = np.random.default_rng(0)
    return {
        "USGS, noise only": usgs,
        "USGS, varied by 5%": [one * (1 + waves @ rng.normal(0, 0.05, (5, 200))) for one in usgs],
        "Jasper Ridge bundles": by_class(gc.open_library(data / "scenes/jasper/bundles.csv")),
        "Berlin, four broad classes": by_class(
            gc.open_library(data / "libraries/as-saved/library_berlin.sli", "level_1")
        ),
    }


def measure(bundles: list[np.ndarray], max_purity: float, seed: int) -> list[float]:
    """Coverage and rank correlation, with fixed and then with free brightness."""
    means = np.column_stack([bundle.mean(axis=1) for bundle in bundles])
    scene = gc.synthetic_scene(means, snr=SNR_DB, max_purity=max_purity, seed=seed)
    cube, rng = scene.cube, np.random.default_rng(seed)
    for bundle, mean, shares in zip(bundles, means.T, scene.abundances, strict=True):
        cube = cube + shares * (rng.choice(bundle, shares.shape, axis=1) - mean[:, None, None])
    model = gc.fit(cube, len(bundles), seed=seed)
    order, figures = gc.evaluate(means, model.endmembers).matches, []
    for brightness in ("fixed", "free"):
        result = gc.unmix(cube, model=model, brightness=brightness, uncertainty=True).compute()
        errors = np.abs(result.abundances.to_numpy()[order] - scene.abundances).ravel()
        deviations = result.uncertainty.to_numpy()[order].ravel()
        figures += [np.mean(errors <= 2 * deviations), spearmanr(errors, deviations)[0]]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gc.GeoCenmfWarning)
    print("| Spectra | Pure pixels | Fixed brightness | Free brightness |\n|---|---|---|---|")
    for name, bundles in bundle_sets(arguments.data).items():
        for pure, max_purity in (("yes", 1.0), ("no", 0.8)):
            runs = [measure(bundles, max_purity, seed) for seed in range(arguments.seeds)]
            figures = "{:.0%} ({:.2f}) | {:.0%} ({:.2f})".format(*np.median(runs, axis=0))
            print(f"| {name} | {pure} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
