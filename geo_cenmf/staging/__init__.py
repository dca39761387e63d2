"""Outputs appear whole or not at all: they are built in a hidden folder, then moved into place."""

from geo_cenmf.staging.drafts import (
    Staging,
    check_writable,
    clear_if_abandoned,
    explaining_failure,
    make_folder,
    recover,
    replacing,
    staged,
)
from geo_cenmf.staging.moves import flush_to_disk

__all__ = [
    "Staging",
    "check_writable",
    "clear_if_abandoned",
    "explaining_failure",
    "flush_to_disk",
    "make_folder",
    "recover",
    "replacing",
    "staged",
]
