"""Getting a request answered by some frontend."""

from __future__ import annotations

import logging
import random
import ssl
import time
import urllib.parse
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any, TypeVar

import httpx

from ._errors import (
    AccessError,
    InvalidRequestError,
    TooLargeError,
    UnavailableError,
    foreign_reply,
    refusal,
)
from ._frontend import PrivateFrontend
from ._io import IO
from ._json import loads
from ._settings import Settings

T = TypeVar("T")

_log = logging.getLogger("cxstore")

_TRY_AGAIN = {408, 429, 502, 503, 504}
_CONNECT_SECONDS = 3.0
# Longer than a change of sequencer. It doubles when it runs out, in case the work is just slow.
_PATIENCE_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 1.0
_MAX_BODY_MIB = 96
_PIECE_BYTES = 256 << 10

# Shared by all clients, so that a new one does not start with the frontend that is down.
_failed_at: dict[str, float] = {}
_jitter = random.SystemRandom()


class Connection:
    """Repeats a request, on one frontend after another, until it is answered or time is up.

    Any request may be repeated, since each write carries an idempotency key.
    """

    def __init__(self, settings: Settings, io: IO) -> None:
        self._settings = settings
        self._io = io

    async def get(self, path: str, query: Mapping[str, object], decode: Callable[[Any], T]) -> T:
        given = {name: value for name, value in query.items() if value is not None}
        try:
            path += "?" + urllib.parse.urlencode(given, doseq=True, safe=",") if given else ""
        except UnicodeEncodeError as error:
            raise InvalidRequestError(f"the query has a lone surrogate: {error}") from error
        held = given.get("wait")
        return await self._request(path, None, held if isinstance(held, int) else 0, decode)

    async def post(self, path: str, body: bytes, key: str, decode: Callable[[Any], T]) -> T:
        if len(body) > _MAX_BODY_MIB << 20:  # a frontend would hang up in the middle of it
            raise TooLargeError(
                f"the write has {len(body)} bytes; the limit is {_MAX_BODY_MIB} MiB"
            )
        try:
            return await self._request(path, body, 0, decode)
        except UnavailableError as error:
            error.idempotency_key = key
            raise

    async def close(self) -> None:
        if bucket := self._settings.address.bucket:
            await self._io.call(lambda: PrivateFrontend.of(bucket).release(self))

    async def _request(
        self, path: str, body: bytes | None, held: int, decode: Callable[[Any], T]
    ) -> T:
        """`held` is for how many seconds the server may rightly keep silent."""
        left, pause, servers = self._settings.timeout, 0.0, self._settings.address.servers
        # A frozen frontend must leave some time for the others.
        patience = min(_PATIENCE_SECONDS, left / 3 if len(servers) > 1 else left)
        untrusted: set[str] = set()
        while True:
            url, token = await self._choose_frontend()
            started = time.monotonic()
            cause: Exception
            try:
                response = await self._send(url, path, body, token, min(patience, left), held)
            except (httpx.TransportError, ssl.SSLError) as error:
                cause = error
            else:
                if response.status_code not in _TRY_AGAIN:
                    return _parse(url, response, decode)
                cause = refusal(url, response.status_code, response.content)

            _failed_at[url] = time.monotonic()
            problem = f"{url}: {str(cause) or type(cause).__name__}"
            left -= max(time.monotonic() - started - held, 0) + pause
            if _is_untrusted(cause):
                untrusted.add(url)
            if left <= 0 or untrusted.issuperset(servers or [url]):
                raise UnavailableError(f"no frontend answered; the last was {problem}") from cause
            if isinstance(cause, httpx.ReadTimeout):
                patience *= 2
            _log.info("trying again after %s", problem)
            await self._io.sleep(pause)
            longer = pause * _jitter.uniform(1.2, 2) or _FIRST_PAUSE_SECONDS
            pause = min(longer, _LONGEST_PAUSE_SECONDS)

    async def _choose_frontend(self) -> tuple[str, str]:
        address = self._settings.address
        if address.bucket is None:
            url = min(address.servers, key=lambda server: _failed_at.get(server, 0))
            return url, self._settings.token
        frontend = PrivateFrontend.of(address.bucket)
        url = frontend.running_url(self) or await self._io.call(lambda: frontend.start(self))
        return url, frontend.token

    async def _send(
        self, url: str, path: str, body: bytes | None, token: str, patience: float, held: int
    ) -> httpx.Response:
        tls = self._settings.tls
        try:
            return await self._io.send(_build(url + path, body, token, patience, held), tls)
        except (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError):
            if body is None or len(body) <= _PIECE_BYTES:
                raise
            # A frontend that refuses the token hangs up on a long body, and its reason is lost.
            # A commit without steps gets that reason, and can store nothing.
            probe = await self._io.send(_build(url + "/v1/commit", b"{}", token, patience, 0), tls)
            if isinstance(refusal(url, probe.status_code, probe.content), AccessError):
                return probe
            raise


class _Pieces(httpx.SyncByteStream, httpx.AsyncByteStream):
    """A body in pieces, so that the timeout is for each. In one, it could outlast any."""

    def __init__(self, body: bytes) -> None:
        self._body = body

    def __iter__(self) -> Iterator[bytes]:
        for start in range(0, len(self._body), _PIECE_BYTES):
            yield self._body[start : start + _PIECE_BYTES]

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for piece in self:
            yield piece


def _build(url: str, body: bytes | None, token: str, patience: float, held: int) -> httpx.Request:
    headers = {"User-Agent": "cxstore-python"}
    if body is not None:
        headers["Content-Type"] = "application/json"
    if token:
        headers["Authorization"] = f"Bearer {token}"
    limits = httpx.Timeout(patience, connect=min(patience, _CONNECT_SECONDS), read=patience + held)
    method, extensions = "GET" if body is None else "POST", {"timeout": limits.as_dict()}
    try:
        request = httpx.Request(method, url, content=body, headers=headers, extensions=extensions)
    except httpx.InvalidURL as error:
        raise TooLargeError(f"the request does not fit in a URL: {error}") from error
    request.stream = _Pieces(body or b"")
    return request


def _parse(url: str, response: httpx.Response, decode: Callable[[Any], T]) -> T:
    if not response.is_success:
        raise refusal(url, response.status_code, response.content)
    try:
        return decode(loads(response.content))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise foreign_reply(url, response.status_code, response.content) from error


def _is_untrusted(error: BaseException | None) -> bool:
    """A certificate does not get better by waiting, and nor does a port without TLS."""
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return isinstance(error, ssl.SSLCertVerificationError) or "WRONG_VERSION_NUMBER" in str(error)
