"""Tabulate the scoreboard for every method, as the median and range over several seeds.

    python benchmarks/scoreboard_table.py [--scoreboard FILE] [--seeds N] [--methods M ...]

The scoreboard drives the `geo-cenmf` on PATH and computes its own metrics. It lies beside its data,
outside the project. This prints the first two tables of docs/accuracy.md.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from geo_cenmf.endmembers.methods import DEFAULT_METHOD, METHODS

SCOREBOARD = Path(__file__).resolve().parents[2] / "shared" / "scoreboard.py"
Run = dict[str, list[float]]  # scene: SAD, its limit, RMSE, its limit, 1 if within both


def run_scoreboard(script: Path, method: str, seed: int) -> Run:
    command = [sys.executable, script, "--seed", str(seed), "--", "--method", method, "--no-report"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    rows = [line.split() for line in done.stdout.splitlines()[1:-1]]
    if not rows or any("failed:" in row for row in rows):
        sys.exit(f"{method} failed on seed {seed}:\n{done.stdout}{done.stderr}")
    return {row[0]: [*map(float, row[1:5]), float("missed" not in row)] for row in rows}


def spread(values: np.ndarray) -> str:
    if np.isnan(values).all():
        return "none"
    middle, low, high = (f"{value:.3f}"[1:] for value in np.quantile(values, [0.5, 0, 1]))
    return middle if low == high else f"{middle} ({low}–{high})"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def report(runs: dict[str, list[Run]]) -> None:
    scenes = list(next(iter(runs.values()))[0])
    scores = {
        method: np.array([[run[scene] for run in seeds] for scene in scenes])
        for method, seeds in runs.items()
    }
    for method, values in scores.items():
        print(f"{method}: scenes within their limits, by seed: {values[..., 4].sum(axis=0)}")
    if (default := scores.pop(DEFAULT_METHOD, None)) is not None:
        rows = [[name, *map(spread, row.T[:4])] for name, row in zip(scenes, default, strict=True)]
        print_table(["scene", "SAD", "limit", "RMSE", "limit"], rows)
    if scores:
        rows = [
            [name, *("<br>".join(map(spread, v[index].T[[0, 2]])) for v in scores.values())]
            for index, name in enumerate(scenes)
        ]
        print_table(["scene", *scores], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scoreboard", type=Path, default=SCOREBOARD)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--jobs", type=int, default=1, help="scoreboards to run at once")
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.jobs) as pool:
        jobs = {
            method: [
                pool.submit(run_scoreboard, arguments.scoreboard, method, seed)
                for seed in range(arguments.seeds)
            ]
            for method in arguments.methods
        }
        report({method: [job.result() for job in seeds] for method, seeds in jobs.items()})


if __name__ == "__main__":
    main()
