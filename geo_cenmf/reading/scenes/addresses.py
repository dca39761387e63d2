"""From what a user, GDAL or QGIS calls a file to its location."""

import os
import re
from pathlib import Path
from urllib.parse import urlparse

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.archives import Member
from geo_cenmf.reading.scenes.locations import Location, OnDisk, Remote
from geo_cenmf.reading.scenes.reader import is_remote

# How GDAL names a part of a file. The file's own reader knows more than GDAL does.
_SUBDATASET = re.compile(
    r'(?:NETCDF|HDF5|ZARR):"(.+)"(?::.*)?|SENTINEL2_L\w\w(?:_TILE)?:(.+\.xml):\w+(?::EPSG_\d+)?'
)
_IN_ARCHIVE = re.compile(
    r"(?i)/vsi(?:zip|tar)/\{?((?!/?vsi).+?\.(?:zip|tar|tar\.gz|tgz))\}?(?:[/\\](.*))?"
)


def locate(address: str) -> Location:
    """The location of a file or folder, which must exist unless it is remote."""
    if whole := _SUBDATASET.fullmatch(address):
        address = whole[1] or whole[2]
    if address.lower().startswith("file://"):
        from urllib.request import url2pathname

        address = url2pathname(urlparse(address).path)
    if not is_remote(address) and (inside := _IN_ARCHIVE.fullmatch(address)):
        member = Member(
            OnDisk(_existing(inside[1])), (inside[2] or "").replace("\\", "/").strip("/")
        )
        if not member.exists():
            raise GeoCenmfError(f"{member} does not exist; check the path within the archive.")
        return member
    if is_remote(address) or address.startswith("/vsi"):
        return Remote(address)
    return OnDisk(_existing(address))


def _existing(address: str) -> Path:
    path = Path(os.path.abspath(Path(address).expanduser()))  # noqa: PTH100 (links keep their name)
    try:
        empty = path.is_file() and not path.stat().st_size
        if not empty and (path.is_file() or path.is_dir()):
            return path
    except (OSError, ValueError) as error:
        raise GeoCenmfError(f"{address} cannot be opened ({error}); check the path.") from None
    if empty:
        raise GeoCenmfError(f"{address} is an empty file; copy or download it again.")
    problem = "is not a file or folder" if os.path.lexists(path) else "does not exist"
    raise GeoCenmfError(f"{address} {problem}; check the path.")
