"""A session's summary, which is kept as the depths of the few entries that it comes from.

It quotes the user, so a stored copy would outlive a redaction, and could outgrow the attributes.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from claude_agent_sdk import SessionKey, SessionSummaryEntry, fold_session_summary

from .._async_client import AsyncClient
from .._model import Context
from ._layout import ENTRY, SUMMARY_DEPTHS


@dataclass(frozen=True)
class Summary:
    data: dict[str, Any]
    sources: dict[str, int]
    """For each key that `data` has had, the depth of the entry that last changed it."""

    @property
    def depths(self) -> list[int]:
        return sorted(set(self.sources.values()))

    def after(self, key: SessionKey, entries: Iterable[tuple[int, Any]]) -> Summary:
        """Return the summary after some more entries, each given with its depth."""
        folded = SessionSummaryEntry(session_id=key["session_id"], mtime=0, data=self.data)
        sources = dict(self.sources)
        for depth, entry in entries:
            if not isinstance(entry, dict):  # a redaction's replacement can be any JSON
                continue
            old = folded["data"]
            folded = fold_session_summary(folded, key, [entry])  # type: ignore[list-item]
            new = folded["data"]
            sources |= {field: depth for field in old | new if old.get(field) != new.get(field)}
        return Summary(folded["data"], sources)


NO_SUMMARY = Summary({}, {})


async def read_summary(client: AsyncClient, key: SessionKey, context: Context) -> Summary:
    """Read the whole transcript only if a source has been redacted or taken back."""
    depths = context.attributes.get(SUMMARY_DEPTHS)
    if not depths:
        return NO_SUMMARY
    page = await client.read(context.id, depths=depths)
    if sum(turn.type == ENTRY for turn in page.turns) < len(depths):
        page = await client.read(context.id, types=ENTRY)
    return NO_SUMMARY.after(key, ((turn.depth, turn.data) for turn in page.turns))
