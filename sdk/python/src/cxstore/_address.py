"""What a client's URL stands for: servers to call, or a bucket to serve."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import httpx

from ._errors import InvalidRequestError

Location = str | os.PathLike[str] | Sequence[str]

_DEFAULT_URL = "http://127.0.0.1:9010"
_SERVER = re.compile(r"https?://", re.IGNORECASE)
_URL = re.compile(r"[A-Za-z][\w+.-]*://")
# Such as localhost:9010 or s3:/bucket. Taken for folders, they would hide the data there.
_MISTYPED = re.compile(r"[\w+.-]{2,}:|\[[\da-f:]+\]:|(https?|s3|minio(\+http)?);?//", re.IGNORECASE)


@dataclass(frozen=True)
class Address:
    """Has either servers or a bucket."""

    servers: tuple[str, ...] = ()
    bucket: str | None = None


def parse_address(location: Location | None) -> Address:
    if location is None:
        location = os.environ.get("CXSTORE_URL", "").strip() or _DEFAULT_URL
    if isinstance(location, os.PathLike):
        return _folder(location)
    if isinstance(location, str):
        if not _SERVER.match(location.lstrip()):
            return _bucket(location)
        location = location.replace(",", " ").split()
    if not isinstance(location, Sequence) or not location:
        raise InvalidRequestError(f"give a URL, a list of them or a folder, not {location!r:.80}")
    return Address(servers=tuple(map(_server, location)))


def _server(url: str) -> str:
    try:
        parts = httpx.URL(url.strip())
    except (httpx.InvalidURL, AttributeError) as error:
        raise InvalidRequestError(f"a server's URL is malformed: {error}") from error
    if parts.userinfo:
        raise InvalidRequestError("a server's URL takes no password; use token or CXSTORE_TOKEN")
    if parts.scheme not in ("http", "https") or not parts.host or parts.query or parts.fragment:
        raise InvalidRequestError(f"{url!r} is not a server's URL, such as {_DEFAULT_URL}")
    return str(parts).rstrip("/")


def _bucket(text: str) -> Address:
    if _URL.match(text.strip()):
        return Address(bucket=text.strip())  # the frontend knows the kinds of bucket
    if not text.strip() or _MISTYPED.match(text.strip()):
        raise InvalidRequestError(
            f"{text!r} is not a URL: a server's starts with http:// or https://, and a "
            "bucket's with s3:// or minio://. If it is a folder, write ./ before it"
        )
    return _folder(text)


def _folder(path: str | os.PathLike[str]) -> Address:
    return Address(bucket=str(Path(path).expanduser().resolve()))
