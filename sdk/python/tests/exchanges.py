"""Watches what the async client says to real frontends, and lets a test get in between."""

import contextlib
from dataclasses import dataclass, field
from unittest import mock

import httpx

_SEND = "handle_async_request"


@dataclass
class Traffic:
    commits: int = 0
    sent: int = 0
    replies: list = field(default_factory=list)

    @property
    def received(self):
        return b"".join(self.replies)


@contextlib.contextmanager
def watched(*, before_commit=None, after_commit=None):
    """Yields the traffic. Each hook is awaited once, around the first commit."""
    traffic, send = Traffic(), getattr(httpx.AsyncHTTPTransport, _SEND)

    async def watch(transport, request):
        is_commit = request.url.path == "/v1/commit"
        is_first = is_commit and traffic.commits == 0
        traffic.commits += is_commit
        traffic.sent += len(request.content)
        if is_first and before_commit:
            await before_commit()
        response = await send(transport, request)
        traffic.replies.append(await response.aread())
        if is_first and after_commit:
            await after_commit()
        return response

    with mock.patch.object(httpx.AsyncHTTPTransport, _SEND, watch):
        yield traffic
