"""The two ways to wait, which are all that Client and AsyncClient differ in.

Connections belong to the process, or to its event loop, and not to a client. So a client
costs nothing to make for each request, and can be used under one `asyncio.run` after another.
"""

from __future__ import annotations

import asyncio
import atexit
import functools
import ssl
import time
import urllib.request
from collections.abc import AsyncGenerator, Callable
from typing import Any, Protocol, TypeVar

import httpx

from ._process import PerProcess

T = TypeVar("T")

_Route = tuple[str | None, ssl.SSLContext]  # a proxy, and whom to trust
_LIMITS = httpx.Limits(max_connections=None, max_keepalive_connections=64)
_TRUST_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


class IO(Protocol):
    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        """Return the response, read to its end."""

    async def sleep(self, seconds: float) -> None: ...

    async def call(self, slow: Callable[[], T]) -> T: ...


class BlockingIO:
    """Never suspends, so that what awaits it runs to its end without an event loop."""

    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        pools, route = _process_pools.get(), _route(request.url, tls)
        pool = pools.get(route) or pools.setdefault(route, httpx.HTTPTransport(**_options(route)))
        response = pool.handle_request(request)
        try:
            response.read()
        finally:
            response.close()
        return response

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251

    async def call(self, slow: Callable[[], T]) -> T:
        return slow()


class AsyncIO:
    """Waits on the running asyncio loop."""

    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        pools, route = await _pools_of_loop(), _route(request.url, tls)
        if route not in pools:
            pools[route] = httpx.AsyncHTTPTransport(**_options(route))
        response = await pools[route].handle_async_request(request)
        try:
            await response.aread()
        finally:
            await response.aclose()
        return response

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def call(self, slow: Callable[[], T]) -> T:
        return await asyncio.to_thread(slow)


def _route(url: httpx.URL, tls: ssl.SSLContext | None) -> _Route:
    if url.scheme == "http":
        tls = _TRUST_NOBODY  # loading the authorities takes tens of milliseconds
    return _proxy(url.scheme, url.host), tls or _usual_tls()


def _options(route: _Route) -> dict[str, Any]:
    return {"proxy": route[0], "verify": route[1], "limits": _LIMITS}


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


_AsyncPools = dict[_Route, httpx.AsyncHTTPTransport]
_process_pools: PerProcess[dict[_Route, httpx.HTTPTransport]] = PerProcess(dict)
_loop_pools: PerProcess[
    dict[asyncio.AbstractEventLoop, tuple[_AsyncPools, AsyncGenerator[None, None]]]
] = PerProcess(dict)


async def _pools_of_loop() -> _AsyncPools:
    loop, loops = asyncio.get_running_loop(), _loop_pools.get()
    if loop not in loops:
        for other in list(loops):
            if other.is_closed():
                loops.pop(other, None)
        pools: _AsyncPools = {}
        closer = _close_with_loop(pools)
        loops[loop] = pools, closer
        await anext(closer)
    return loops[loop][0]


async def _close_with_loop(pools: _AsyncPools) -> AsyncGenerator[None, None]:
    """A loop has no hook for its end, but it does finish its generators then."""
    try:
        yield
    finally:
        while pools:
            await pools.popitem()[1].aclose()


@atexit.register
def _close_pools() -> None:
    for pool in list(_process_pools.get().values()):
        pool.close()
