"""Errors, grouped by what the caller can do next."""

from __future__ import annotations

import json
from typing import Any


class CxstoreError(Exception):
    """The base of this package's errors."""

    status: int | None = None
    """The HTTP status, if a server refused."""
    step: int | None = None
    """Which step of a commit was refused, counted from 0."""


class InvalidRequestError(CxstoreError, ValueError):
    """The input is wrong, and nothing was stored. The message names the cause."""


class TooLargeError(InvalidRequestError):
    """The input is over a limit. Send it in smaller parts."""


class NotFoundError(CxstoreError, LookupError):
    """There is no such context or turn, or it was deleted."""


class AccessError(CxstoreError):
    """The token is missing or lacks a role, or the server is append-only."""


class ConflictError(CxstoreError):
    """The store is not as the request expects, and nothing was stored."""


class WrongVersionError(ConflictError):
    """`if_version` failed. Read again, and decide again."""

    version: int = 0
    """The context's present version, or 0 if it does not exist."""


class NameTakenError(ConflictError):
    """Another context has that name."""


class KeyReusedError(ConflictError):
    """An earlier write had this idempotency key and other content."""


class HeadMovedError(ConflictError):
    """The turn to read after no longer leads to the head. Read from an earlier one."""


class NeedsUpgradeError(ConflictError):
    """The store has an older format. Run `cxstore upgrade`."""


class UnavailableError(CxstoreError):
    """No frontend answered within the client's timeout."""

    idempotency_key: str | None = None
    """Of a write, which may have been stored. Repeat it with this key to have it once."""


class UnreadableError(CxstoreError):
    """What is stored is damaged, or is not what the reader expects."""


class StartError(CxstoreError):
    """The private frontend for a folder or bucket did not start."""


_BY_REASON: dict[str, type[CxstoreError]] = {
    "wrong_version": WrongVersionError,
    "name_taken": NameTakenError,
    "key_reused": KeyReusedError,
    "head_moved": HeadMovedError,
    "needs_upgrade": NeedsUpgradeError,
}
_BY_STATUS: dict[int, type[CxstoreError]] = {
    400: InvalidRequestError,
    401: AccessError,
    403: AccessError,
    404: NotFoundError,
    409: ConflictError,
    413: TooLargeError,
    422: InvalidRequestError,
    500: UnreadableError,
}
_TOO_LARGE = {413, 414, 431}  # from a proxy too, or from Go's own server
_NO_ROUTE = "there is no such route"


def refusal(url: str, status: int, body: bytes) -> CxstoreError:
    """Return the error that a reply stands for."""
    try:
        error = _own_refusal(status, json.loads(body))
    except (ValueError, LookupError, TypeError, AttributeError):
        error = None
    if error is None and status in _TOO_LARGE:
        error = TooLargeError(f"the request is too large: {_quoted(url, status, body)}")
    error = error or foreign_reply(url, status, body)
    error.status = status
    return error


def _own_refusal(status: int, reply: Any) -> CxstoreError | None:
    """Another program's 404, or that of a wrong path, must not pass for an empty history."""
    fault = reply["error"]
    if status == 400 and "error_type" in reply:  # a faulty query has a shape of its own
        return InvalidRequestError(f"the query is faulty: {fault}")
    if fault["code"] != status or fault["message"].startswith(_NO_ROUTE):
        return None
    kind = _BY_REASON.get(fault.get("reason")) or _BY_STATUS.get(status, CxstoreError)
    error = kind(fault["message"])
    error.step = fault.get("step")
    if isinstance(error, WrongVersionError):
        error.version = fault["version"]
    return error


def foreign_reply(url: str, status: int, body: bytes) -> CxstoreError:
    """Return the error for a reply that no frontend of this release would give."""
    return CxstoreError(
        f"{_quoted(url, status, body)}, which is not cxstore's HTTP API. "
        "Check the URL, and that the server is not older than this client"
    )


def _quoted(url: str, status: int, body: bytes) -> str:
    return f"{url} answered {status} {body[:200].decode(errors='replace').strip()!r}"
