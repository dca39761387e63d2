"""The figures of benchmarks/paper.py."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

COLOURS = ("#999999", "#E69F00", "#009E73", "#CC79A7", "#0072B2", "#56B4E9")  # Okabe and Ito
MARKERS = "xs^vod"


def draw_sweep(levels: Sequence[int], curves: dict[str, np.ndarray], path: Path) -> None:
    """`curves` holds each method's SAD and RMSE as (SNR, 2, seed)."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    labels = ("mean SAD (rad)", "mean abundance RMSE")
    for metric, (axes, label) in enumerate(zip(figure.subplots(1, 2), labels, strict=True)):
        for (name, curve), colour, marker in zip(curves.items(), COLOURS, MARKERS, strict=True):
            median = np.median(curve[:, metric], axis=1)
            axes.plot(levels, median, color=colour, marker=marker, label=name)
        axes.set(xlabel="mean SNR (dB)", ylabel=label, xticks=levels, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def draw_band_weights(panels: Sequence[tuple], path: Path) -> None:
    """Each panel is a title, wavelengths, weights, and the reference with NaN in bad bands."""
    figure = Figure(figsize=(9, 2 * len(panels)), layout="constrained")
    for axes, panel in zip(figure.subplots(len(panels)), panels, strict=True):
        title, wavelengths, weights, reference = panel
        has_wavelengths = np.isfinite(wavelengths).all()
        place = wavelengths if has_wavelengths else np.arange(1, len(weights) + 1)
        bad = np.isnan(reference).any(axis=1)
        axes.plot(place[~bad], weights[~bad], ".", color="#0072B2", label="other bands")
        axes.plot(
            place[bad], weights[bad], "x", color="#D55E00", label="spoiled or not in reference"
        )
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set(xlabel="wavelength (nm)" if has_wavelengths else "band", ylabel="weight")
        axes.set_ylim(-0.06, 1.06)
        axes.spines[["top", "right"]].set_visible(False)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=100)
