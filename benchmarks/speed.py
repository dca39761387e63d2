"""Time whole runs of the command, and their peak memory, across file layouts, K and scene size.

    python benchmarks/speed.py [layouts] [materials] [size] [start] [--scene FILE] [--repeats N]

Prints the tables of docs/speed.md. The test cubes repeat the pixels of a small scene (by default
the demo) under fresh noise. Runs on Linux, and needs 6 GB of temporary space for `size`. Orfeo
ToolBox is timed too if it is installed.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "geo_cenmf"]
LAYOUTS = {
    "bil.img": "ENVI BIL",
    "bsq.img": "ENVI BSQ",
    "tiles.tif": "GeoTIFF, deflate, tiles",
    "strips.tif": "GeoTIFF, deflate, strips",
    "planes.tif": "GeoTIFF, deflate, band by band",
    "chunks.nc": "netCDF-4 (HDF5), deflate",
}
READ = "import rasterio, sys; rasterio.open(sys.argv[1]).read()"


class Bench:
    def __init__(self, folder: Path, scene: Path, repeats: int) -> None:
        self.folder, self.scene, self.repeats = folder, scene, repeats

    def cube(self, name: str, rows: int = 1000) -> Path:
        """Built by another process: a child's peak memory starts from its parent's."""
        shutil.rmtree(self.folder / "cube", ignore_errors=True)
        (self.folder / "cube").mkdir()
        path = self.folder / "cube" / name
        build = [sys.executable, HERE / "speed_cubes.py", self.scene, path, str(rows)]
        subprocess.run(build, check=True)
        return path

    def time(self, *words: object) -> tuple[float, float]:
        """The median seconds, and the largest peak memory in MiB."""
        seconds, peaks = zip(*(run_once(words) for _ in range(self.repeats)), strict=True)
        return statistics.median(seconds), max(peaks)

    def job_and_apply(self, cube: Path, count: int = 6) -> list[str]:
        unmix = *COMMAND, "unmix", cube, "--overwrite", "-o"
        job, peak = self.time(*unmix, self.folder / "job.tif", "-k", count)
        model = self.folder / "job_model.json"
        apply, _ = self.time(*unmix, self.folder / "again.tif", "--model", model)
        return [f"{job:.1f} s", f"{apply:.1f} s", f"{peak:.0f} MiB"]

    def orfeo(self, cube: Path) -> str:
        if not shutil.which("otbcli_HyperspectralUnmixing"):
            return "-"
        spectra, maps = self.folder / "spectra.tif", self.folder / "maps.tif"
        find, _ = self.time(
            "otbcli_VertexComponentAnalysis", "-in", cube, "-ne", 6, "-outendm", spectra
        )
        solve, _ = self.time(
            "otbcli_HyperspectralUnmixing", "-in", cube, "-ie", spectra, "-out", maps
        )
        return f"{find + solve:.1f} s"


def run_once(words: tuple[object, ...]) -> tuple[float, float]:
    start = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read().decode(errors="replace"))
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def layouts(bench: Bench) -> None:
    heading("File", "Whole job", "Saved model", "Peak memory", "Plain read", "Orfeo ToolBox")
    for name, title in LAYOUTS.items():
        cube = bench.cube(name)
        read = (
            f"{bench.time(sys.executable, '-c', READ, cube)[0]:.1f} s" if ".nc" not in name else "-"
        )
        orfeo = bench.orfeo(cube) if name in ("bil.img", "tiles.tif") else "-"
        row(title, *bench.job_and_apply(cube), read, orfeo)


def materials(bench: Bench) -> None:
    heading("K", "Whole job", "Saved model", "Peak memory")
    cube = bench.cube("bil.img")
    for count in (3, 12, 30):
        row(count, *bench.job_and_apply(cube, count))


def size(bench: Bench) -> None:
    heading("Pixels", "Whole job", "Saved model", "Peak memory")
    row("10,000 × 1000", *bench.job_and_apply(bench.cube("bil.img", 10_000)))


def start(bench: Bench) -> None:
    heading("Command", "Time")
    for words in (["--help"], ["info", bench.scene]):
        row(f"`{words[0]}`", f"{bench.time(*COMMAND, *words)[0]:.2f} s")


def main() -> None:
    tables = {table.__name__: table for table in (layouts, materials, size, start)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    parser.add_argument("--scene", type=Path, default=HERE.parent / "data" / "scene.tif")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.tables or tables:
            tables[name](Bench(Path(folder), arguments.scene, arguments.repeats))


if __name__ == "__main__":
    main()
