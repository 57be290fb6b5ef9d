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
_URL = re.compile(r"[A-Za-z][\w+.-]+://")
_BETWEEN_URLS = re.compile(r"""[\s,;"']+""")
# Taken for folders, these would hide the data there.
_MISTYPED = re.compile(
    r"""[\w+.-]{2,}:                        # host:9010, s3:/bucket
      | \[?[\da-f]*:[\da-f:]+               # [::1]:9010, :9010
      | (localhost|\d+(\.\d+){3})(/|$)      # a host alone
      | (https?|s3|minio(\+http)?);?//      # http//host
      | [^./~].*://                         # NAME=http://host, ["http://host"]
      | [$"']                               # what a shell should have replaced
    """,
    re.IGNORECASE | re.VERBOSE,
)
_URL_AS_PATH = re.compile(r"(https?|s3|minio(\+https?)?):", re.IGNORECASE)
_QUOTES = ('""', "''", "\u201c\u201d", "\u2018\u2019")


@dataclass(frozen=True)
class Address:
    """Has either servers or a bucket."""

    servers: tuple[str, ...] = ()
    bucket: str | None = None


def unwrap(setting: str) -> str:
    """Drop the blanks, byte-order mark and quotes that a file of settings leaves on a value."""
    text = setting.lstrip("\ufeff").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] + text[-1] in _QUOTES else text


def parse_address(location: Location | None) -> Address:
    if location is None:
        location = unwrap(os.environ.get("CXSTORE_URL", "")) or _DEFAULT_URL
    if isinstance(location, os.PathLike):
        return _folder(Path(location))
    if isinstance(location, str):
        text = unwrap(location)
        if not _SERVER.match(text):
            return _bucket(text)
        location = list(filter(None, _BETWEEN_URLS.split(text)))
    if not isinstance(location, Sequence) or {isinstance(url, str) for url in location} != {True}:
        raise InvalidRequestError("give a URL or a folder, or a list of servers' URLs as strings")
    return Address(servers=tuple(_server(unwrap(url)) for url in location))


def _server(url: str) -> str:
    _refuse_secrets(url)
    fault = f"{url!r} is not a server's URL, such as {_DEFAULT_URL}"
    try:
        parts = httpx.URL(url)
        host = parts.host.encode("idna")
    except (httpx.InvalidURL, UnicodeError) as error:
        raise InvalidRequestError(f"{fault}: {error}") from error
    if not _SERVER.match(url) or not host or "#" in url or not 0 < (parts.port or 1) < 2**16:
        raise InvalidRequestError(fault)
    return str(parts).rstrip("/")


def _bucket(text: str) -> Address:
    if text and not _MISTYPED.match(text):
        return _folder(Path(text))
    _refuse_secrets(text)
    if _URL.match(text):
        return Address(bucket=text)  # the frontend knows the kinds of bucket
    raise InvalidRequestError(
        f"{text!r} is not a URL: a server's starts with http:// or https://, and a "
        "bucket's with s3:// or minio://. If it is a folder, write ./ before it"
    )


def _folder(path: Path) -> Address:
    if _URL_AS_PATH.match(str(path)):
        raise InvalidRequestError("give a URL as a string, since a Path is always a folder")
    try:
        return Address(bucket=str(path.expanduser().resolve()))
    except (RuntimeError, ValueError, OSError) as error:
        raise InvalidRequestError(f"{str(path)!r} cannot be a folder: {error}") from error


def _refuse_secrets(url: str) -> None:
    """Keep them out of messages, and off the private frontend's command line."""
    if "@" in url or "?" in url:
        raise InvalidRequestError(
            "a URL takes no credentials or options, so no @ or ?. A server's token goes in "
            "CXSTORE_TOKEN, and a bucket's keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        )
