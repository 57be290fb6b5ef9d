"""Ways to read that several adapters need."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Sequence
from typing import TypeVar

from ._async_client import AsyncClient
from ._errors import NotFoundError
from ._model import Context, Turn

T = TypeVar("T")
U = TypeVar("U")

_LARGEST_PAGE = 4096
_REQUESTS_AT_ONCE = 16


async def find(client: AsyncClient, name: str) -> Context | None:
    try:
        return await client.get(name)
    except NotFoundError:
        return None


async def newest_first(
    client: AsyncClient, context: Context, types: Iterable[str], expected: int | None
) -> AsyncGenerator[Turn, None]:
    """Yield some types of turns, without those added since `context` was read.

    The first page has the `expected` number, or with None many, and each next one is larger.
    """
    size, before = min(expected or _LARGEST_PAGE, _LARGEST_PAGE), None
    while True:
        page = await client.read(context.id, types=types, before=before, limit=size)
        for turn in reversed(page.turns):
            if turn.depth < context.length:
                yield turn
        if len(page.turns) < size:
            return
        size, before = min(4 * size, _LARGEST_PAGE), page.turns[0].id


async def for_each(request: Callable[[T], Awaitable[U]], items: Sequence[T]) -> list[U]:
    """Make a request for each, a few at once, and leave out those deleted meanwhile."""

    async def unless_deleted(item: T) -> list[U]:
        try:
            return [await request(item)]
        except NotFoundError:
            return []

    results: list[U] = []
    for start in range(0, len(items), _REQUESTS_AT_ONCE):
        batch = items[start : start + _REQUESTS_AT_ONCE]
        for found in await asyncio.gather(*map(unless_deleted, batch)):
            results += found
    return results
