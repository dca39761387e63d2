"""The table of unmixing methods. The command, the plugin and the docs take their list from it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from geo_cenmf.endmembers.problem import Problem, Solution


class Method(NamedTuple):
    """A function from `Problem` to `Solution`, held by name so that listing imports no solver.

    `tuning` names the fields of `Tuning` that it uses.
    """

    module: str
    function: str
    summary: str
    tuning: tuple[str, ...] = ()

    def solve(self, problem: Problem) -> Solution:
        return getattr(import_module(f"{__package__}.{self.module}"), self.function)(problem)


_STOPPING = ("tolerance", "max_iterations")
DEFAULT_METHOD = "cenmf"
METHODS = {
    "cenmf": Method(
        "cenmf.method",
        "cenmf",
        "correntropy band weights, with or without pure pixels",
        ("alpha", "max_iterations"),
    ),
    "l1-cenmf": Method(
        "paper.l1_cenmf",
        "l1_cenmf",
        "the correntropy NMF of Wang et al., as published",
        ("alpha", "sparsity", *_STOPPING),
    ),
    "nmf": Method("paper.nmf", "nmf", "plain non-negative matrix factorisation", _STOPPING),
    "l1-nmf": Method(
        "paper.nmf", "l1_nmf", "NMF with an L1 sparsity term", ("sparsity", *_STOPPING)
    ),
    "l12-nmf": Method(
        "paper.nmf", "l12_nmf", "NMF with an L1/2 sparsity term", ("sparsity", *_STOPPING)
    ),
    "vca": Method("paper.vca", "vca", "vertex component analysis: picks the purest pixels"),
}
