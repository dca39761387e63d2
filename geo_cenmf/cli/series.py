"""Map cover through time: a clean result for each date, month, season or year of many scenes."""

import argparse
from pathlib import Path
from typing import Any

from geo_cenmf.cli.batch import first_few, tell_of_failure
from geo_cenmf.cli.console import emit, one_line, showing_progress
from geo_cenmf.cli.flags import add_job_flags, add_options, options_from
from geo_cenmf.cli.start_up import load_dask_without_scipy
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.options import LAND_COVER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o FOLDER [--every date|month|season|year] [options]"
    parser.epilog = (
        "It maps land cover, unless given -k, --endmembers or --model. Run it again with more "
        "dates, and it does only what they change."
    )
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="dated products or images, a folder of them, or a netCDF or Zarr with a time axis",
    )
    add("-o", "--output", required=True, metavar="FOLDER", help="receives a result for each period")
    add(
        "--every",
        choices=("date", "month", "season", "year"),
        type=str.lower,
        default="month",
        help="the length of a period (default: month)",
    )
    add_options(parser.add_argument_group(LAND_COVER), LAND_COVER, apart_from="cover")
    add_job_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    arguments.cover = not (arguments.n_endmembers or arguments.endmembers or arguments.model)
    options = options_from(arguments)
    load_dask_without_scipy()
    from geo_cenmf.cli.running import folder_settings, scheduler
    from geo_cenmf.time_series.steps import Series

    settings = folder_settings(arguments, options)
    with showing_progress(arguments.progress), scheduler(arguments):
        summary = Series(arguments.inputs, Path(arguments.output), arguments.every, *settings).run()
    failed = summary.with_status("failed")
    for each in failed:
        tell_of_failure(each.name, each.reason, arguments.progress)
    _announce(summary, arguments.progress)
    if failed:
        names = first_few([each.name for each in failed])
        raise GeoCenmfError(
            f"The series was made without {len(failed)} of its {len(summary.dates)} inputs "
            f"({names}); mend them and run again to add them."
        )


def _announce(summary: Any, style: str | None) -> None:
    from geo_cenmf.cli.running import emit_last_messages
    from geo_cenmf.time_series.summary import summary_files

    manifest, kept = summary.manifest(), len(summary.periods) - len(summary.written)
    files = {
        role: str(path) for role, path in summary_files(summary.folder).items() if path.exists()
    }
    titles = [*summary.model.names, "mapped"]
    lines = [*manifest["notes"], "", "period    " + "".join(f"  {title:>6}" for title in titles)]
    for period in manifest["periods"]:
        shares = zip(titles, [*period["mean_cover"], period["mapped"]], strict=True)
        lines.append(
            f"{period['name']:10}" + "".join(f"  {v:{max(len(t), 6)}.1%}" for t, v in shares)
        )
    lines += ["", *(f"Warning: {warning}" for warning in manifest["warnings"])]
    lines.append(
        f"Wrote {len(summary.written)} of {len(summary.periods)} periods in {summary.folder}"
        + "; the others were finished" * bool(kept)
    )
    lines.append(f"  and beside them {', '.join(Path(path).name for path in files.values())}")
    text = "\n".join(line[: len(line) - len(line.lstrip(" "))] + one_line(line) for line in lines)
    if style != "json":
        print(text.lstrip("\n"), flush=True)
        return
    emit_last_messages(manifest["notes"], manifest["warnings"])
    periods = [
        entry | {"file": str(period.file), "written": period in summary.written}
        for period, entry in zip(summary.periods, manifest["periods"], strict=True)
    ]
    rest = {name: manifest[name] for name in ("materials", "warnings")}
    emit("done", summary=text, folder=str(summary.folder), files=files, periods=periods, **rest)
