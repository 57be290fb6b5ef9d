"""A session's summary, which is kept as the depths of the few entries that it comes from.

It quotes the user, so a stored copy would outlive a redaction, and could outgrow the attributes.
The SDKs for Python and TypeScript take it from different entries, so each has a note of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from claude_agent_sdk import SessionKey, SessionSummaryEntry, fold_session_summary

from .._async_client import AsyncClient
from .._model import Context, Turn
from ._layout import ENTRY, SUMMARY_DEPTHS

_LANGUAGE = "python"


@dataclass(frozen=True)
class Summary:
    data: dict[str, Any]
    sources: dict[str, int]
    """For each key that `data` has had, the depth of the entry that last changed it."""

    def note(self, length: int) -> dict[str, Any]:
        """Return what to merge into the attribute, if it sums up the first `length` turns."""
        return {_LANGUAGE: {"sources": sorted(set(self.sources.values())), "length": length}}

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
    if SUMMARY_DEPTHS not in context.attributes:
        return NO_SUMMARY
    turns = await _read_sources(client, context)
    return NO_SUMMARY.after(key, ((turn.depth, turn.data) for turn in turns))


def outdated_notes(context: Context) -> dict[str, None]:
    """Return what removes the notes that a rewind has passed, before their depths are reused."""
    notes = _notes(context)
    return {language: None for language in notes if notes[language]["length"] > context.length}


async def _read_sources(client: AsyncClient, context: Context) -> list[Turn]:
    """Read the whole transcript only without a note, or if a source is redacted or taken back."""
    if note := _notes(context).get(_LANGUAGE):
        depths = [*note["sources"], *range(note["length"], context.length)]
        page = await client.read(context.id, depths=depths)
        entries = [turn for turn in page.turns if turn.type == ENTRY]
        if {turn.depth for turn in entries}.issuperset(note["sources"]):
            return entries
    return (await client.read(context.id, types=ENTRY)).turns


def _notes(context: Context) -> dict[str, Any]:
    notes = context.attributes.get(SUMMARY_DEPTHS)
    return notes if isinstance(notes, dict) else {}  # older writers left a bare list
