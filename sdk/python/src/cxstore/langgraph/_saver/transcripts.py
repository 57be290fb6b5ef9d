"""LangGraph's TranscriptChannel, which hands over only the messages that are new.

Its value is stored as the whole list, like any other, since lists share their parts anyway.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from langchain_core.messages import HumanMessage
from langgraph.checkpoint.serde import types as beta

from .codec import Codec
from .documents import Document
from .log import Log
from .reading import Saved, ancestors, find, read
from .sharing import Stored

_MARKER = "$transcript"
# These types are private and new, so a LangGraph without them must work too.
_POINTERS = tuple(getattr(beta, name, ()) for name in ("_TranscriptWrite", "_TranscriptRef"))


def is_transcript(value: Any) -> bool:
    return isinstance(value, _POINTERS)


def transcript_document(
    log: Log, ns: str, parent: str | None, value: beta._TranscriptWrite | beta._TranscriptRef
) -> Document:
    if isinstance(value, beta._TranscriptRef):
        value = beta._TranscriptWrite(value.transcript_id, value.head, value.head)
    if [entry.seq for entry in value.entries] != list(range(value.base + 1, value.head + 1)):
        raise ValueError(f"transcript {value.transcript_id}: the entries must follow its base")
    source = beta._TranscriptRef(value.parent_transcript_id or value.transcript_id, value.base)
    entries = stored_entries(log, ns, parent, source)
    entries += [{"id": e.message_id, "value": log.codec.describe(e.value)} for e in value.entries]
    return {_MARKER: value.transcript_id, "head": value.head, "entries": entries}


def pointer(document: Document) -> beta._TranscriptRef | None:
    if isinstance(document, dict) and _MARKER in document:
        return beta._TranscriptRef(document[_MARKER], document["head"])
    return None


def stored_entries(log: Log, ns: str, near: str | None, ref: beta._TranscriptRef) -> list[Document]:
    if ref.head == 0:
        return []
    for saved in _nearest_first(log, ns, near):
        for value in saved.values.values():
            found = pointer(_outermost(log, value))
            if found and found.transcript_id == ref.transcript_id and found.head >= ref.head:
                return list(log.expand(value)["entries"][: ref.head])
    raise ValueError(f"transcript {ref.transcript_id} has no entry {ref.head}")


def load_transcript(
    codec: Codec, ref: beta._TranscriptRef, entries: list[Document]
) -> beta._Transcript:
    loaded = [
        beta._TranscriptEntry(
            seq, entry["id"], codec.load(entry["value"]) or _redacted(entry["id"])
        )
        for seq, entry in enumerate(entries, 1)
    ]
    # This makes every run fork it, which costs nothing here. So two runs never conflict.
    return beta._Transcript(ref.transcript_id, loaded, has_later_entries=True)


def _redacted(message_id: str) -> HumanMessage:
    """Entries are numbered, so none can be left out."""
    return HumanMessage("[redacted]", id=message_id)


def _outermost(log: Log, value: Stored) -> Stored:
    return log.expand(value) if isinstance(value, dict) and "$ref" in value else value


def _nearest_first(log: Log, ns: str, near: str | None) -> Iterator[Saved]:
    if start := find(log, ns, near):
        yield start
        yield from ancestors(log, start)
    yield from read(log, log.index.newest_first(ns))
