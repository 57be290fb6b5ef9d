"""Checkpoints in the forms that LangGraph asks for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import CheckpointTuple

from .codec import Codec
from .documents import Document
from .log import Log
from .reading import Saved, find, read, replayed_from
from .records import Key
from .transcripts import pointer

DELTA_COUNTERS = "counters_since_delta_snapshot"
"""The key in a checkpoint's metadata that names the channels which its ancestors hold."""


def to_tuples(
    log: Log,
    codec: Codec,
    thread_id: str,
    found: Sequence[Saved],
    wanted: Mapping[str, Any] | None = None,
) -> list[CheckpointTuple]:
    """Load those whose metadata has the wanted values."""
    described = [(saved, codec.load(saved.record["metadata"])) for saved in found]
    chosen = [
        (saved, metadata)
        for saved, metadata in described
        if all(metadata.get(key) == value for key, value in (wanted or {}).items())
    ]
    stored = [
        {
            "channels": saved.record["channels"],
            "writes": [write._asdict() for write in saved.writes],
        }
        for saved, _ in chosen
    ]
    return [
        _tuple(codec, thread_id, saved, metadata, **documents)
        for (saved, metadata), documents in zip(chosen, log.expand(stored), strict=True)
    ]


def delta_history(
    log: Log, codec: Codec, start: Saved | None, channels: Sequence[str]
) -> dict[str, Any]:
    line = list(replayed_from(log, start, channels)) if start else []
    stored = [_channel_history(line, channel) for channel in channels]
    histories: dict[str, Any] = {}
    for channel, before, found in zip(channels, stored, log.expand(stored), strict=True):
        # A reducer cannot take the None that stands for a redacted message.
        pairs = zip(before["writes"], found["writes"], strict=True)
        writes = [new for old, new in pairs if new["value"] is not None or old["value"] is None]
        seed = {"seed": _value(codec, found["seed"])} if "seed" in found else {}
        histories[channel] = {"writes": _writes(codec, writes), **seed}
    return histories


def superseded(log: Log) -> set[Key]:
    """Return the checkpoints that resuming the thread does not need."""
    index = log.index
    newest = {ns: index.latest(ns) for ns in index.checkpoints}
    # With writes that came after their checkpoint was pruned, but not those before it is saved.
    dropped = {key for key in index.writes if key.ns in newest and key <= newest[key.ns]}
    dropped.update(index.newest_first(None))
    read(log, list(newest.values()))  # all at once
    for ns in sorted(newest, key=len):  # so a graph comes before its subgraphs
        if latest := find(log, ns, None):
            dropped -= _needed(log, latest, dropped)
    return dropped


def _needed(log: Log, latest: Saved, dropped: set[Key]) -> set[Key]:
    """Return a namespace's latest checkpoint, and those that its delta channels are made from."""
    metadata = log.codec.load(latest.record["metadata"])
    callers = {Key(*caller) for caller in (metadata.get("parents") or {}).items()}
    if ":" in latest.key.ns.rpartition("|")[2] and callers & dropped:
        return set()  # the subgraph of one task, to which nothing leads any more
    written = log.codec.load(latest.record["checkpoint"])["channel_versions"]
    deltas = (metadata.get(DELTA_COUNTERS) or {}).keys() & written.keys()
    line = replayed_from(log, latest, deltas - latest.values.keys())
    return {latest.key, *(ancestor.key for ancestor in line)}


def config_of(thread_id: str, ns: str, checkpoint_id: str) -> RunnableConfig:
    place = {"thread_id": thread_id, "checkpoint_ns": ns, "checkpoint_id": checkpoint_id}
    return {"configurable": place}


def _tuple(
    codec: Codec, thread_id: str, saved: Saved, metadata: Any, channels: Document, writes: Document
) -> CheckpointTuple:
    ns, parent = saved.record["ns"], saved.record["parent"]
    checkpoint = codec.load(saved.record["checkpoint"])
    checkpoint["channel_values"] = {c["name"]: _value(codec, c["value"]) for c in channels}
    return CheckpointTuple(
        config=config_of(thread_id, *saved.key),
        checkpoint=checkpoint,
        metadata=metadata,
        parent_config=config_of(thread_id, ns, parent) if parent else None,
        pending_writes=_writes(codec, writes),
    )


def _channel_history(line: Sequence[Saved], channel: str) -> dict[str, Any]:
    history: dict[str, Any] = {"writes": []}
    for saved in line:
        history["writes"] += [w._asdict() for w in reversed(saved.writes) if w.channel == channel]
        if channel in saved.values:
            history["seed"] = saved.values[channel]
            break
    history["writes"].reverse()
    return history


def _writes(codec: Codec, writes: Document) -> list[tuple[str, str, Any]]:
    return [(write["task"], write["channel"], codec.load(write["value"])) for write in writes]


def _value(codec: Codec, document: Document) -> Any:
    return pointer(document) or codec.load(document)
