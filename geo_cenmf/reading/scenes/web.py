"""Small files beside an image on a web server. GDAL reads the images themselves."""

import base64
import os
import re
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from rasterio.env import get_gdal_config
from rasterio.errors import RasterioError

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_HEADER_BYTES
from geo_cenmf.reading.scenes.gdal import open_dataset
from geo_cenmf.reading.scenes.reader import file_name, shown

_TIMEOUT_SECONDS = 15
_START_BYTES = 1024
_ATTEMPTS = 2
_TEXT_SUFFIXES = (".xml", ".json", ".txt", ".hdr")
_WEB_PAGE = re.compile(
    rb"(?is)\W*(<\?xml[^>]*>\s*|<!--.*?-->\s*)?<(!doctype html|html|head|body|script)"
)


class _Answer(NamedTuple):
    status: int  # 0 if there was no whole answer
    body: bytes = b""


def is_web_page(start: bytes) -> bool:
    return _WEB_PAGE.match(start[:_START_BYTES]) is not None


def is_there(address: str) -> bool:
    """Whether a file can be had at this address."""
    answer = _request(address, _START_BYTES)
    if answer.status in (200, 206) and not is_web_page(answer.body):
        return True
    if answer.status == 404 or file_name(address).lower().endswith(_TEXT_SUFFIXES):
        return False
    try:  # GDAL knows more ways to sign in, and cloud stores
        with open_dataset(address):
            return True
    except RasterioError:
        return False


def fetch(address: str) -> bytes:
    """The whole of a small file."""
    answer = _request(address)
    if answer.status != 200 or len(answer.body) > MAX_HEADER_BYTES:
        raise GeoCenmfError(
            f"{shown(address)} cannot be fetched; try again, or download the product's files."
        )
    return answer.body


def refuse_if_sign_in_needed(address: str) -> None:
    """Explain why an image could not be opened, if its server asks who is there."""
    answer = _request(address, _START_BYTES)
    if answer.status in (401, 403):
        problem = f"needs a sign-in, or its link has expired (HTTP {answer.status})"
    elif answer.status in (200, 206) and is_web_page(answer.body):
        problem = "leads to a web page, so it probably needs a sign-in"
    else:
        return
    raise GeoCenmfError(
        f"{shown(address)} {problem}; download it in your browser, or set GDAL_HTTP_BEARER to a "
        "token, or put your login in ~/.netrc and set GDAL_HTTP_COOKIEFILE and "
        "GDAL_HTTP_COOKIEJAR to one file."
    )


def _request(address: str, first_bytes: int | None = None) -> _Answer:
    import http.client
    import urllib.error
    import urllib.request

    url = urlsplit(address.removeprefix("/vsicurl/"))
    if url.scheme not in ("http", "https"):
        return _Answer(0)
    without_login = url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()
    for _ in range(_ATTEMPTS):
        try:
            request = urllib.request.Request(without_login.replace(" ", "%20"))
            if first_bytes:
                request.add_header("Range", f"bytes=0-{first_bytes - 1}")
            if login := _authorization(url.username, url.password):
                request.add_unredirected_header("Authorization", login)
            with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:  # nosec B310
                body = response.read(first_bytes or MAX_HEADER_BYTES + 1)
                if first_bytes or not response.length:  # else the transfer was cut short
                    return _Answer(response.status, body)
        except urllib.error.HTTPError as error:
            error.close()
            return _Answer(error.code)
        except (http.client.HTTPException, ConnectionResetError):
            continue
        except (OSError, ValueError):
            break
    return _Answer(0)


def _authorization(user: str | None, password: str | None) -> str | None:
    """The login in the URL, else the one that GDAL has been given."""
    login = unquote(f"{user}:{password or ''}") if user else _setting("GDAL_HTTP_USERPWD")
    if login:
        return "Basic " + base64.b64encode(login.encode()).decode()
    return f"Bearer {token}" if (token := _setting("GDAL_HTTP_BEARER")) else None


def _setting(name: str) -> str | None:
    return get_gdal_config(name, normalize=False) or os.environ.get(name)
