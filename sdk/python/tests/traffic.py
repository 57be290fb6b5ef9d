"""Watches what the asyncio client sends and receives."""

import contextlib
from unittest import mock

from cxstore._io import AsyncIO


@contextlib.contextmanager
def watched():
    """Yields a list that gains the size of each exchange, in bytes of both bodies."""
    sizes, send = [], AsyncIO.send

    async def send_and_note(self, request, tls):
        response = await send(self, request, tls)
        sizes.append(len(request.content) + len(response.content))
        return response

    with mock.patch.object(AsyncIO, "send", send_and_note):
        yield sizes
