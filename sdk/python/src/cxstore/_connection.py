"""Getting a request answered by some frontend."""

from __future__ import annotations

import json
import logging
import os
import random
import ssl
import time
import urllib.parse
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import httpx

from ._address import Address, Location, parse_address
from ._errors import InvalidRequestError, UnavailableError, foreign_reply, refusal
from ._frontend import PrivateFrontend
from ._io import IO

_log = logging.getLogger("cxstore")

_TRY_AGAIN = {408, 429, 502, 503, 504}
_CONNECT_SECONDS = 3.0
# Longer than a change of sequencer. It doubles when it runs out, in case the work is just slow.
_PATIENCE_SECONDS = 10.0
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 1.0

# Shared by all clients, so that a new one does not start with the frontend that is down.
_failed_at: dict[str, float] = {}
_jitter = random.SystemRandom()


@dataclass(frozen=True)
class Settings:
    address: Address
    token: str | None = field(repr=False)
    timeout: float
    tls: ssl.SSLContext | None

    @staticmethod
    def of(
        url: Location | None, token: str | None, timeout: float, tls: ssl.SSLContext | None
    ) -> Settings:
        token = (os.environ.get("CXSTORE_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise InvalidRequestError("the token has a character that no token has")
        if not timeout > 0:
            raise InvalidRequestError(f"timeout is a number of seconds above 0, not {timeout!r}")
        return Settings(parse_address(url), token or None, timeout, tls)


class Connection:
    """Repeats a request, on one frontend after another, until it is answered or time is up.

    Any request may be repeated, since each write carries an idempotency key.
    """

    def __init__(self, settings: Settings, io: IO) -> None:
        self.settings = settings
        self._io = io

    async def get(self, path: str, query: Mapping[str, object] | None = None) -> Any:
        given = {name: value for name, value in (query or {}).items() if value is not None}
        try:
            path += "?" + urllib.parse.urlencode(given, doseq=True, safe=",") if given else ""
        except UnicodeEncodeError as error:
            raise InvalidRequestError(f"the query has a lone surrogate: {error}") from error
        held = given.get("wait")
        return await self._request("GET", path, None, held if isinstance(held, int) else 0)

    async def post(self, path: str, body: bytes, idempotency_key: str) -> Any:
        try:
            return await self._request("POST", path, body, 0)
        except UnavailableError as error:
            error.idempotency_key = idempotency_key
            raise

    async def close(self) -> None:
        if bucket := self.settings.address.bucket:
            await self._io.call(lambda: PrivateFrontend.of(bucket).release(self))

    async def _request(self, method: str, path: str, body: bytes | None, held: int) -> Any:
        """`held` is for how many seconds the server may rightly keep silent."""
        left, patience, pause = self.settings.timeout, _PATIENCE_SECONDS, 0.0
        while True:
            url, token = await self._choose_frontend()
            started = time.monotonic()
            request = _build(method, url + path, body, token, min(patience, left), held)
            cause: Exception
            try:
                response = await self._io.send(request, self.settings.tls)
            except httpx.TransportError as error:
                cause = error
            else:
                if response.status_code not in _TRY_AGAIN:
                    return _parse(url, response)
                cause = refusal(url, response.status_code, response.content)

            _failed_at[url] = time.monotonic()
            problem = f"{url}: {str(cause) or type(cause).__name__}"
            left -= max(time.monotonic() - started - held, 0) + pause
            if left <= 0 or _is_untrusted(cause):
                raise UnavailableError(f"no frontend answered; the last was {problem}") from cause
            if isinstance(cause, httpx.ReadTimeout):
                patience *= 2
            _log.info("trying again after %s", problem)
            await self._io.sleep(pause)
            longer = pause * _jitter.uniform(1.2, 2) or _FIRST_PAUSE_SECONDS
            pause = min(longer, _LONGEST_PAUSE_SECONDS)

    async def _choose_frontend(self) -> tuple[str, str | None]:
        address = self.settings.address
        if address.bucket is None:
            return min(address.servers, key=lambda url: _failed_at.get(url, 0)), self.settings.token
        frontend = PrivateFrontend.of(address.bucket)
        url = frontend.running_url(self) or await self._io.call(lambda: frontend.start(self))
        return url, frontend.token


def _build(
    method: str, url: str, body: bytes | None, token: str | None, patience: float, held: int
) -> httpx.Request:
    headers = {"User-Agent": "cxstore-python"}
    if body is not None:
        headers["Content-Type"] = "application/json"
    if token is not None:
        headers["Authorization"] = f"Bearer {token}"
    limits = httpx.Timeout(patience, connect=min(patience, _CONNECT_SECONDS), read=patience + held)
    try:
        return httpx.Request(
            method, url, content=body, headers=headers, extensions={"timeout": limits.as_dict()}
        )
    except httpx.InvalidURL as error:
        raise InvalidRequestError(f"the request does not fit in a URL: {error}") from error


def _parse(url: str, response: httpx.Response) -> Any:
    if not response.is_success:
        raise refusal(url, response.status_code, response.content)
    try:
        return json.loads(response.content)
    except json.JSONDecodeError:
        raise foreign_reply(url, response.status_code, response.content) from None


def _is_untrusted(error: BaseException | None) -> bool:
    """A certificate does not get better by waiting."""
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None
