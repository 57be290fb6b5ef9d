"""Connections that wait for their next request."""

from __future__ import annotations

import functools
import ssl
import urllib.request
from typing import Generic, NamedTuple, TypeVar

import httpx

T = TypeVar("T")

_MAX_IDLE = 100
_TRUST_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class Route(NamedTuple):
    """What two requests must have in common to use one connection."""

    server: bytes
    proxy: str | None
    tls: ssl.SSLContext

    @staticmethod
    def to(url: httpx.URL, tls: ssl.SSLContext | None) -> Route:
        if url.scheme == "http":
            tls = _TRUST_NOBODY  # loading the authorities takes tens of milliseconds
        return Route(url.netloc, _proxy(url.scheme, url.host), tls or _usual_tls())


class Pool(Generic[T]):
    """Idle transports of httpx, with one connection each.

    A shared transport looks at all its connections for every request, which with hundreds of
    threads or tasks costs several times the request itself. Whoever pops a transport owns it,
    so there is no lock.
    """

    def __init__(self) -> None:
        self._idle: dict[T, Route] = {}

    def take(self, route: Route) -> T | None:
        """Return the one for this route that was used last."""
        for transport, its_route in reversed(self._idle.copy().items()):
            if its_route == route and self._claim(transport):
                return transport
        return None

    def take_oldest(self) -> T | None:
        for transport in self._idle.copy():
            if self._claim(transport):
                return transport
        return None

    def keep(self, route: Route, transport: T) -> T | None:
        """Return one to close, if there are too many now."""
        self._idle[transport] = route
        return self.take_oldest() if len(self._idle) > _MAX_IDLE else None

    def _claim(self, transport: T) -> bool:
        return self._idle.pop(transport, None) is not None


@functools.cache
def _usual_tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


@functools.cache
def _proxy(scheme: str, host: str) -> str | None:
    if host in ("127.0.0.1", "::1", "localhost") or urllib.request.proxy_bypass(host):
        return None
    proxies = urllib.request.getproxies()
    proxy = proxies.get(scheme) or proxies.get("all")
    return f"http://{proxy}" if proxy and "://" not in proxy else proxy
