"""Time whole runs of the command beside a plain read and Orfeo ToolBox, with their peak memory.

    python benchmarks/speed.py --data FOLDER [TABLE...] [--repeats N] [--cubes FOLDER]

Prints the tables of docs/speed.md. Runs on Linux, and needs 15 GB of temporary space for `large`.
Orfeo ToolBox is timed, once for each cube, if it is installed (Debian: otb-bin, libotb-apps).
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from speed_cubes import CUBES

COMMAND = [sys.executable, "-m", "geo_cenmf"]
READ = "import rasterio, sys; rasterio.open(sys.argv[1]).read()"
LIBRARY = "libraries/as-saved/library_berlin.sli"  # 75 spectra
# A machine may set these to hold OpenBLAS to an older processor's instructions.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}


class Cost(NamedTuple):
    seconds: float
    mebibytes: float

    @property
    def time(self) -> str:
        return f"{self.seconds:.1f} s"

    @property
    def memory(self) -> str:
        return f"{self.mebibytes:.0f} MiB"


def run_once(*words: object) -> Cost:
    start = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log, env=ENVIRONMENT)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 1024)


@dataclass
class Bench:
    data: Path
    cubes: Path
    results: Path
    repeats: int
    orfeo_seconds: dict[tuple[str, int], float] = field(default_factory=dict)

    def cube(self, name: str) -> Path:
        """Built by another process, since a child's peak memory starts from its parent's."""
        path = self.cubes / name
        if not path.with_suffix(".txt").exists():
            run_once(sys.executable, Path(__file__).with_name("speed_cubes.py"), self.data, path)
        with path.open("rb") as file:  # brings it into the page cache
            while file.read(2**24):
                pass
        return path

    def time(self, *words: object, repeats: int | None = None) -> Cost:
        """The median seconds, and the largest peak memory."""
        costs = [run_once(*words) for _ in range(repeats or self.repeats)]
        return Cost(statistics.median(c.seconds for c in costs), max(c.mebibytes for c in costs))

    def job(self, name: str, command: str, *flags: object, repeats: int | None = None) -> Cost:
        cube = self.cube(name)
        told = "--wavelengths", cube.with_suffix(".txt"), "--scale", 0.0001
        output = "-o", self.results / "job.tif", "--overwrite"
        return self.time(*COMMAND, command, cube, *told, *output, *flags, repeats=repeats)

    def with_the_last_model(self, name: str) -> Cost:
        model = shutil.copy(self.results / "job_model.json", self.results / "saved.json")
        return self.job(name, "unmix", "--model", model)

    def written(self, name: str) -> str:
        """The last job's files as a share of the cube's size."""
        size = sum(path.stat().st_size for path in self.results.glob("job*"))
        return f"{size / (self.cubes / name).stat().st_size:.0%}"

    def orfeo(self, name: str, count: int) -> float | None:
        if not shutil.which("otbcli_HyperspectralUnmixing"):
            return None
        if (name, count) not in self.orfeo_seconds:
            spectra, maps = self.results / "spectra.tif", self.results / "maps.tif"
            source = "-in", self.cube(name)
            find = run_once(
                "otbcli_VertexComponentAnalysis", *source, "-ne", count, "-outendm", spectra
            )
            solve = run_once(
                "otbcli_HyperspectralUnmixing", *source, "-ie", spectra, "-out", maps, "float"
            )
            self.orfeo_seconds[name, count] = find.seconds + solve.seconds
        return self.orfeo_seconds[name, count]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def finding(bench: Bench) -> None:
    heading("Cube", "K", "Whole job", "Orfeo", "Saved model", "Plain read", "Memory", "Written")
    for name, count in (("plain.bil", 6), ("tiles.tif", 6), ("ten_bands.tif", 4)):
        job, written = bench.job(name, "unmix", "-k", count), bench.written(name)
        saved = bench.with_the_last_model(name)
        read = bench.time(sys.executable, "-c", READ, bench.cube(name))
        orfeo = f"{seconds:.1f} s" if (seconds := bench.orfeo(name, count)) else "-"
        row(CUBES[name].title, count, job.time, orfeo, saved.time, read.time, job.memory, written)


def jobs(bench: Bench) -> None:
    heading("Job", "Whole job", "Memory")
    library = "unmix", "--endmembers", bench.data / LIBRARY
    for title, words in {
        "`cover`": ("cover",),
        "A library of 75 spectra": library,
        "The same, `--fractions least-squares`": (*library, "--fractions", "least-squares"),
        "`-k 12`": ("unmix", "-k", 12),
        "`-k 30`": ("unmix", "-k", 30),
    }.items():
        cost = bench.job("plain.bil", *words)
        row(title, cost.time, cost.memory)


def large(bench: Bench) -> None:
    heading("Cube", "Job", "Whole job", "Memory", "Written")
    for name, words in {
        "large_tiles.tif": ("unmix", "-k", 6),
        "long.bil": ("unmix", "-k", 6),
        "whole_tile.tif": ("cover",),
    }.items():
        cost = bench.job(name, *words, repeats=1)
        command = f"`{' '.join(map(str, words))}`"
        row(CUBES[name].title, command, cost.time, cost.memory, bench.written(name))


def start(bench: Bench) -> None:
    heading("Command", "Time")
    for words in (["--help"], ["info", bench.cube("tiles.tif")]):
        row(f"`{words[0]}`", f"{bench.time(*COMMAND, *words).seconds:.2f} s")


def main() -> None:
    tables = {table.__name__: table for table in (finding, jobs, large, start)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    parser.add_argument("--data", type=Path, required=True, help="the real scenes and libraries")
    parser.add_argument("--cubes", type=Path, help="keeps the large cubes for the next run")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        cubes = arguments.cubes or Path(folder)
        cubes.mkdir(parents=True, exist_ok=True)
        bench = Bench(arguments.data, cubes, Path(folder), arguments.repeats)
        for name in arguments.tables or tables:
            tables[name](bench)


if __name__ == "__main__":
    main()
