"""The command line that repeats a run."""

import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from geo_cenmf.options import FITTING, IN_MEMORY
from geo_cenmf.run.record import Run


def repeat_command(run: Run, output: Path, windows: bool = sys.platform == "win32") -> str:
    """INPUT and FILE stand for a cube, a mask or spectra that were made in Python.

    >>> run = Run(["a b.tif"], {"cloud_mask": False}, {"n_endmembers": 3, "bands": "1-9"})
    >>> repeat_command(run, Path("c.tif"), windows=False)
    "geo-cenmf unmix 'a b.tif' -o c.tif --no-cloud-mask -k 3 --bands=1-9 --overwrite"
    """
    if run.options.get("model") == IN_MEMORY:  # the only copy is the one that this run wrote
        saved = output.with_name(f"{output.stem}_model.json")
        run = replace(run, options=run.options | {"model": str(saved)})
        output = output.with_stem(f"{output.stem}_again")
    options = dict(run.options)
    if "model" in options:
        done = (*FITTING, "n_endmembers", "class_field", "name_from")
        options = {name: value for name, value in options.items() if name not in done}
    subcommand = "cover" if options.pop("cover", False) else "unmix"
    words = ["geo-cenmf", subcommand, *(run.inputs or ["INPUT"]), "-o", str(output)]
    for name, value in (run.reading | options).items():
        words += _flag(name, value)
    quote = _quote_for_windows if windows else shlex.quote
    return " ".join(map(quote, [*words, "--overwrite"]))


def _flag(name: str, value: object) -> list[str]:
    flag = name.replace("_", "-")
    if name == "cloud_mask":
        return [] if value else [f"--no-{flag}"]
    if isinstance(value, bool):
        return [f"--{flag}"] if value else []
    if value == IN_MEMORY:
        return [f"--{flag}=FILE"]
    if name == "n_endmembers":
        return ["-k", str(value)]
    if isinstance(value, list):
        items = [str(item) for item in value]
        return [f"--{flag}", *(items if name == "bounds" else [",".join(items)])]
    return [f"--{flag}={value}"]  # one word, as the value may begin with a minus


def _quote_for_windows(word: str) -> str:
    if re.fullmatch(r"[\w\-=./:\\]+", word):
        return word
    # A percent sign is live even between quotes, so it steps outside them to be escaped.
    parts = (re.sub(r'(\\*)("|$)', r"\1\1\2\2", part) for part in word.split("%"))
    return "^%".join(f'"{part}"' for part in parts)
