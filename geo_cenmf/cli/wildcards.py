"""Expand * and ? in the names of inputs, which the shells of Windows leave to the program."""

import argparse
import glob
import os

_LISTS_OF_FILES = ("inputs", "scenes")


def expand_wildcards(arguments: argparse.Namespace) -> None:
    for name in _LISTS_OF_FILES:
        if words := getattr(arguments, name, None):
            setattr(arguments, name, [path for word in words for path in _matches(word)])


def _matches(word: str) -> list[str]:
    """A word that matches nothing stays as it is: it may be a URL, or will be reported missing."""
    if "://" in word or not {"*", "?"} & set(word) or os.path.exists(word):  # noqa: PTH110
        return [word]
    pattern = word.replace("[", "[[]")  # on Windows, a bracket is a letter like any other
    return sorted(glob.glob(pattern)) or [word]  # noqa: PTH207 - Path.glob needs a relative pattern
