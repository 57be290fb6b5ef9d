"""Reading checkpoints from a log."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ..._errors import UnreadableError
from .log import Log
from .records import CheckpointRecord, Key

_READ_AHEAD = 200  # ancestors


class Write(NamedTuple):
    task: str
    channel: str
    value: Any


class Saved(NamedTuple):
    """A checkpoint with its writes. Its values still have references."""

    record: CheckpointRecord
    writes: list[Write]

    @property
    def key(self) -> Key:
        return Key(self.record["ns"], self.record["id"])

    @property
    def values(self) -> dict[str, Any]:
        return {channel["name"]: channel["value"] for channel in self.record["channels"]}


def find(log: Log, ns: str, checkpoint_id: str | None) -> Saved | None:
    """Return a checkpoint, or without an id the latest."""
    if found := read(log, [Key(ns, checkpoint_id) if checkpoint_id else log.index.latest(ns)]):
        return found[0]
    if checkpoint_id is None:  # the latest may have been redacted
        for key in log.index.newest_first(ns):
            if found := read(log, [key]):
                return found[0]
    return None


def read(log: Log, keys: Sequence[Key]) -> list[Saved]:
    """Return those of these checkpoints that exist."""
    log.fetch(depth for key in keys for depth in log.index.steps(key))
    found = []
    for key in keys:
        if (record := read_record(log, key)) is not None:
            found.append(Saved(record, _writes(log, key)))
    return found


def read_record(log: Log, key: Key) -> CheckpointRecord | None:
    for step in log.steps(log.index.steps(key)[:1]):
        return [c for c in step["checkpoints"] if (c["ns"], c["id"]) == key][-1]
    return None


def ancestors(log: Log, start: Saved) -> Iterator[Saved]:
    """Yield its parent, and so on. Ids rise along a line, so the next ones can be read ahead."""
    ns, parent, seen = start.record["ns"], start.record["parent"], set()
    while parent is not None and parent not in seen:
        seen.add(parent)
        key = Key(ns, parent)
        if not all(map(log.has, log.index.steps(key))):
            read(log, [older for older in log.index.newest_first(ns) if older <= key][:_READ_AHEAD])
        found, depths = read(log, [key]), log.index.steps(key)
        if len(log.steps(depths)) < len(depths):  # going on would lose messages, unnoticed
            raise UnreadableError(f"thread {log.name!r} needs the redacted checkpoint {parent}")
        if not found:
            return
        yield found[0]
        parent = found[0].record["parent"]


def replayed_from(log: Log, start: Saved, channels: Iterable[str]) -> Iterator[Saved]:
    """Yield the ancestors that delta channels are rebuilt from, back to a value for each."""
    missing = set(channels)
    line = ancestors(log, start)
    while missing and (ancestor := next(line, None)):
        yield ancestor
        missing -= ancestor.values.keys()


def _writes(log: Log, key: Key) -> list[Write]:
    """The first write at an index wins, except at the negative ones of special channels."""
    chosen: dict[tuple[str, int], tuple[tuple[str, str, int], Write]] = {}
    for step in log.steps(log.index.writes.get(key, ())):
        for task in step["tasks"]:
            if (task["ns"], task["checkpoint"]) != key:
                continue
            for write in task["writes"]:
                slot = task["task"], write["index"]
                if write["index"] < 0 or slot not in chosen:
                    order = task["path"], *slot  # in which LangGraph applies them
                    chosen[slot] = order, Write(task["task"], write["channel"], write["value"])
    return [write for _, write in sorted(chosen.values(), key=lambda pair: pair[0])]
