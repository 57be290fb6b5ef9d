"""Turning what LangGraph saves into a step."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from langgraph.checkpoint.serde.types import TASKS

from .documents import Document
from .draft import Draft
from .log import Log
from .reading import read, read_record
from .records import ChannelRecord, CheckpointRecord, Key, TaskRecord, WriteRecord
from .sharing import Stored, inline, share
from .transcripts import is_transcript, transcript_document

# They carry messages on their way into the state, not yet in their final form or order.
_UNSPOKEN_CHANNELS = ("__start__", TASKS)
_MANY_VALUES, _RECENT_CHECKPOINTS = 8, 64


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
    checkpoints = [change for change in changes if isinstance(change, NewCheckpoint)]
    writes = [change for change in changes if isinstance(change, NewWrites)]
    if any(c.parent and not log.index.entry(Key(c.key.ns, c.parent)) for c in checkpoints):
        log.catch_up()

    def attempt() -> Draft:
        """Checkpoints go first, since it is they that put messages in the conversation's order."""
        draft = Draft(log)
        records = [_checkpoint(log, draft, checkpoint) for checkpoint in checkpoints]
        tasks = [_task(draft, each, delta_channels) for each in writes]
        draft.step({"checkpoints": records, "tasks": tasks})
        return draft

    draft = attempt()
    if draft.new_values > _MANY_VALUES and _learn_recent_inputs(log):
        return attempt()
    return draft


def _checkpoint(log: Log, draft: Draft, new: NewCheckpoint) -> CheckpointRecord:
    parent = read_record(log, Key(new.key.ns, new.parent)) if new.parent else None
    # A subgraph starts with no parent, but with the messages of the graph around it.
    if predecessor := parent or read_record(log, log.index.latest("")):
        log.learn(predecessor["channels"])
        log.make_room(predecessor["channels"])
    inherited = {
        channel["name"]: channel
        for channel in (parent["channels"] if parent else ())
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


def _learn_recent_inputs(log: Log) -> bool:
    """Catalogue the last input and the last Sends, and return whether that was news.

    They may repeat a whole history, and no parent checkpoint has them.
    """
    before = len(log.catalogue.depths)
    latest: dict[str, Stored] = {}
    for saved in reversed(read(log, log.index.newest_first(None)[:_RECENT_CHECKPOINTS])):
        values = saved.values
        latest.update({name: values[name] for name in _UNSPOKEN_CHANNELS if values.get(name)})
    log.learn(list(latest.values()))
    return len(log.catalogue.depths) > before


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
