"""Turning what LangGraph saves into a step."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from langgraph.checkpoint.serde.types import TASKS

from .documents import Document
from .draft import Draft
from .log import Log
from .reading import read_record
from .records import ChannelRecord, CheckpointRecord, Key, TaskRecord, WriteRecord
from .sharing import inline, share
from .transcripts import is_transcript, transcript_document

# They carry messages on their way into the state, not yet in their final form or order.
_UNSPOKEN_CHANNELS = ("__start__", TASKS)


@dataclass(frozen=True)
class NewCheckpoint:
    key: Key
    parent: str | None
    run: str | None
    body: Document
    metadata: Document
    attributes: Mapping[str, Any]
    versions: Mapping[str, Any]
    changed: Collection[str]
    values: Mapping[str, Any]
    documents: Mapping[str, Document]
    """Of the changed values. The others are serialized only if the parent lacks them."""


@dataclass(frozen=True)
class NewWrites:
    key: Key
    task: str
    path: str
    writes: Sequence[tuple[int, str, Document]]


Change = NewCheckpoint | NewWrites


def draft_step(log: Log, changes: Sequence[Change], delta_channels: Collection[str]) -> Draft:
    """Checkpoints go first, since it is they that put messages in the conversation's order."""
    draft = Draft(log)
    checkpoints = [_checkpoint(log, draft, c) for c in changes if isinstance(c, NewCheckpoint)]
    tasks = [_task(draft, c, delta_channels) for c in changes if isinstance(c, NewWrites)]
    draft.step({"checkpoints": checkpoints, "tasks": tasks})
    return draft


def _checkpoint(log: Log, draft: Draft, new: NewCheckpoint) -> CheckpointRecord:
    inherited = {
        channel["name"]: channel
        for channel in _load_parent(log, new)
        if channel["name"] not in new.changed
        and channel["version"] is not None
        and channel["version"] == new.versions.get(channel["name"])
    }
    channels = list(inherited.values())
    for name, value in new.values.items():
        if name in inherited:
            continue
        if is_transcript(value):
            document = transcript_document(log, new.key.ns, new.parent, value)
        else:
            document = new.documents[name] if name in new.documents else log.codec.describe(value)
        stored = share(document, draft, spoken=name not in _UNSPOKEN_CHANNELS)
        channels.append(ChannelRecord(name=name, version=new.versions.get(name), value=stored))
    return CheckpointRecord(
        ns=new.key.ns,
        id=new.key.id,
        parent=new.parent,
        run=new.run,
        checkpoint=inline(new.body),
        metadata=inline(new.metadata),
        channels=channels,
    )


def _load_parent(log: Log, new: NewCheckpoint) -> list[ChannelRecord]:
    """Return the parent's channels. Loading them is what makes their parts known as stored."""
    parent = read_record(log, Key(new.key.ns, new.parent)) if new.parent else None
    # A subgraph starts with no parent, but with the messages of the graph around it.
    akin = parent or read_record(log, Key("", max(log.index.checkpoints.get("", ()), default="")))
    log.make_room(keep=log.load(akin["channels"] if akin else []))
    return parent["channels"] if parent else []


def _task(draft: Draft, new: NewWrites, delta_channels: Collection[str]) -> TaskRecord:
    """A delta channel's messages are only ever in writes, so there they are spoken."""
    writes = [
        WriteRecord(
            index=index,
            channel=channel,
            value=share(document, draft, spoken=channel in delta_channels),
        )
        for index, channel, document in new.writes
    ]
    return TaskRecord(
        ns=new.key.ns, checkpoint=new.key.id, task=new.task, path=new.path, writes=writes
    )
