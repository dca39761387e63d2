"""Score a result against known endmembers and abundances."""

import argparse
import json
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.tif", help="an output of unmix")
    add(
        "truth",
        type=Path,
        metavar="TRUTH",
        help="a raster of true abundances, or a spectral library to score the endmembers alone",
    )
    add(
        "--truth-endmembers",
        type=Path,
        metavar="LIBRARY",
        help="the raster's spectra (default: TRUTH_endmembers.csv or endmembers.csv beside it)",
    )
    add(
        "--peak-scaled",
        action="store_true",
        help="the truth holds shares of spectra scaled to a peak of 1, as for Jasper Ridge, Samson "
        "and Urban; unmix those with --brightness free",
    )
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    from geo_cenmf.analysis.scoring import score_result

    scores = score_result(
        arguments.result, arguments.truth, arguments.truth_endmembers, arguments.peak_scaled
    )
    print(json.dumps(scores, indent=2) if arguments.json else _as_table(scores))


def _as_table(scores: dict[str, Any]) -> str:
    mean = {"name": "mean", "match": "", "sad": scores["mean_sad"], "rmse": scores["mean_rmse"]}
    rows = [("truth", "found as", "SAD (rad)", "RMSE")]
    for row in [*scores["materials"], mean]:
        rmse = "-" if row["rmse"] is None else f"{row['rmse']:.4f}"
        rows.append((row["name"], row["match"], f"{row['sad']:.4f}", rmse))
    first, second = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [f"{a:{first}}  {b:{second}}  {sad:>9}  {rmse:>6}" for a, b, sad, rmse in rows]
    if scores["unmatched"]:
        lines.append(f"Found but not in the truth: {', '.join(scores['unmatched'])}")
    return "\n".join(lines + [f"Note: {note}" for note in scores["notes"]])
