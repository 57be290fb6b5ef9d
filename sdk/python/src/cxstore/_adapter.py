"""What the adapters have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ._address import Location
from ._async_client import AsyncClient
from ._client import Client
from ._model import Fields, Turn

Store = Location | Client | AsyncClient | None
"""What an adapter is made from: anything that a client is."""

_REDACTION_MARKER = "cxstore.Redacted"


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
    return turn.redacted and turn.type == _REDACTION_MARKER
