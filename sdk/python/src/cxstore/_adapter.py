"""What the adapters have in common."""

from __future__ import annotations

import asyncio
import random
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from ._address import Location
from ._async_client import AsyncClient
from ._client import Client
from ._errors import UnreadableError, WrongVersionError
from ._model import Fields, NewTurn, Turn

T = TypeVar("T")

Store = Location | Client | AsyncClient | None
"""What an adapter is made from: anything that a client is."""

REDACTION_MARKER = "cxstore.Redacted"
_RETRIES = 100
_LONGEST_PAUSE_SECONDS = 1.0


@dataclass(frozen=True)
class Placement:
    """How an adapter names and describes its contexts."""

    framework: str
    prefix: str
    ttl_seconds: int | None

    def name(self, own_id: object) -> str:
        return f"{self.prefix}{own_id}"

    def fields(self, attributes: Mapping[str, Any] | None = None) -> Fields:
        """Return what to set on a context. Without a TTL it needs only the role `write`."""
        fields = Fields(attributes={**(attributes or {}), "framework": self.framework})
        if self.ttl_seconds is not None:
            fields["ttl_seconds"] = self.ttl_seconds
        return fields


def is_blanked(turn: Turn) -> bool:
    """Whether it was redacted with nothing in its place. Adapters leave such a turn out."""
    return turn.redacted and turn.type == REDACTION_MARKER


def copy_of(turn: Turn) -> NewTurn:
    """Return what stores a turn again. It must have been read with `raw`."""
    same: dict[str, Any] = {"type": turn.type, "type_version": turn.type_version, "time": turn.time}
    try:
        _ = turn.data
    except UnreadableError:
        return NewTurn(payload=turn.payload, **same)
    return NewTurn(json=turn.payload, **same)


def joined(*ids: str) -> str:
    """Return several ids as one, which no other ids give."""
    return "/".join(part.replace("%", "%25").replace("/", "%2F") for part in ids)


async def until_uncontested(attempt: Callable[[], Awaitable[T]]) -> T:
    """Repeat a read and the commit that depends on it, while other writers get in between."""
    for lost in range(_RETRIES):
        try:
            return await attempt()
        except WrongVersionError:
            await asyncio.sleep(random.uniform(0, min(0.005 * 2**lost, _LONGEST_PAUSE_SECONDS)))
    return await attempt()
