"""The two ways to wait, which are all that Client and AsyncClient differ in.

Connections belong to the process, or to its event loop, and not to a client. So a client
costs nothing to make for each request, and can be used under one `asyncio.run` after another.
"""

from __future__ import annotations

import asyncio
import atexit
import ssl
import time
from collections.abc import AsyncGenerator, Callable
from typing import Protocol, TypeVar

import httpx

from ._pool import Pool, Route
from ._process import PerProcess

T = TypeVar("T")


class IO(Protocol):
    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        """Return the response, read to its end."""

    async def sleep(self, seconds: float) -> None: ...

    async def call(self, slow: Callable[[], T]) -> T: ...


class BlockingIO:
    """Never suspends, so that what awaits it runs to its end without an event loop."""

    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        pool, route = _process_pool.get(), Route.to(request.url, tls)
        transport = pool.take(route) or httpx.HTTPTransport(route.tls, proxy=route.proxy)
        try:
            response = transport.handle_request(request)
            response.read()
        except BaseException:
            transport.close()
            raise
        if surplus := pool.keep(route, transport):
            surplus.close()
        return response

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251

    async def call(self, slow: Callable[[], T]) -> T:
        return slow()


class AsyncIO:
    """Waits on the running asyncio loop."""

    async def send(self, request: httpx.Request, tls: ssl.SSLContext | None) -> httpx.Response:
        pool, route = await _pool_of_loop(), Route.to(request.url, tls)
        transport = pool.take(route) or httpx.AsyncHTTPTransport(route.tls, proxy=route.proxy)
        try:
            response = await transport.handle_async_request(request)
            await response.aread()
        except BaseException:
            await transport.aclose()
            raise
        if surplus := pool.keep(route, transport):
            await surplus.aclose()
        return response

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def call(self, slow: Callable[[], T]) -> T:
        return await asyncio.to_thread(slow)


_AsyncPool = Pool[httpx.AsyncHTTPTransport]
_process_pool: PerProcess[Pool[httpx.HTTPTransport]] = PerProcess(Pool)
_loop_pools: PerProcess[
    dict[asyncio.AbstractEventLoop, tuple[_AsyncPool, AsyncGenerator[None, None]]]
] = PerProcess(dict)


async def _pool_of_loop() -> _AsyncPool:
    loop, loops = asyncio.get_running_loop(), _loop_pools.get()
    if loop not in loops:
        for other in list(loops):
            if other.is_closed():
                loops.pop(other, None)
        pool = _AsyncPool()
        closer = _close_with_loop(pool)
        loops[loop] = pool, closer
        await anext(closer)
    return loops[loop][0]


async def _close_with_loop(pool: _AsyncPool) -> AsyncGenerator[None, None]:
    """A loop has no hook for its end, but it does finish its generators then."""
    try:
        yield
    finally:
        while transport := pool.take_oldest():
            await transport.aclose()


@atexit.register
def _close_process_pools() -> None:
    for pool in _process_pool.with_inherited():  # closing a copy leaves the parent's open
        while transport := pool.take_oldest():
            transport.close()
