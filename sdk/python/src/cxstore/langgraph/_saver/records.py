"""The turns that a thread is made of. docs/layouts.md describes them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, TypedDict

MESSAGE = "langchain.Message"
VALUE = "langgraph.Value"
STEP = "langgraph.Step"
INDEX = "langgraph.Index"
VERSION = 1


class ChannelRecord(TypedDict):
    name: str
    version: Any
    value: Any


class CheckpointRecord(TypedDict):
    ns: str
    id: str
    parent: str | None
    run: str | None
    checkpoint: Any
    """All but its channels' values."""
    metadata: Any
    channels: list[ChannelRecord]


class WriteRecord(TypedDict):
    index: int
    channel: str
    value: Any


class TaskRecord(TypedDict):
    ns: str
    checkpoint: str
    task: str
    path: str
    writes: list[WriteRecord]


class StepRecord(TypedDict):
    """What one commit saves."""

    checkpoints: list[CheckpointRecord]
    tasks: list[TaskRecord]


class Key(NamedTuple):
    """Names a checkpoint within its thread."""

    ns: str
    id: str


class Entry(NamedTuple):
    """Says that the step at `depth` has a checkpoint, or writes to one."""

    depth: int
    kind: str
    ns: str
    id: str
    run: str | None


def entries_of(step: StepRecord, depth: int) -> Iterator[Entry]:
    for checkpoint in step["checkpoints"]:
        yield Entry(depth, "checkpoint", checkpoint["ns"], checkpoint["id"], checkpoint["run"])
    for ns, checkpoint_id in dict.fromkeys((t["ns"], t["checkpoint"]) for t in step["tasks"]):
        yield Entry(depth, "writes", ns, checkpoint_id, None)


class Index:
    """Where a thread's checkpoints and writes are."""

    def __init__(self) -> None:
        self.checkpoints: dict[str, dict[str, Entry]] = {}
        """By namespace, and then by id."""
        self.writes: dict[Key, list[int]] = {}
        self.runs: set[str] = set()
        self.size = 0

    def add(self, entry: Entry) -> None:
        self.size += 1
        if entry.kind == "writes":
            self.writes.setdefault(Key(entry.ns, entry.id), []).append(entry.depth)
            return
        self.checkpoints.setdefault(entry.ns, {})[entry.id] = entry
        if entry.run is not None:
            self.runs.add(entry.run)

    def entry(self, key: Key) -> Entry | None:
        return self.checkpoints.get(key.ns, {}).get(key.id)

    def latest(self, ns: str) -> Key:
        """In an empty namespace it is a key that names nothing."""
        return Key(ns, max(self.checkpoints.get(ns, ()), default=""))

    def steps(self, key: Key) -> list[int]:
        """Return the depths of the steps that have the checkpoint or its writes."""
        entry = self.entry(key)
        return [entry.depth, *self.writes.get(key, ())] if entry else []

    def newest_first(self, ns: str | None) -> list[Key]:
        """The newest is the highest id, which need not be the last one written."""
        spaces = self.checkpoints if ns is None else [ns]
        keys = [Key(space, id) for space in spaces for id in self.checkpoints.get(space, ())]
        return sorted(keys, key=lambda key: key.id, reverse=True)

    def of_runs(self, runs: Collection[str]) -> set[Key]:
        entries = (entry for space in self.checkpoints.values() for entry in space.values())
        return {Key(entry.ns, entry.id) for entry in entries if entry.run in runs}
