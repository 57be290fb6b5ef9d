"""Copying a thread's steps, with the turns that they need and no others."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..._model import Turn
from ..._wire import dumps
from .draft import Draft
from .log import Log
from .records import STEP, Key, StepRecord
from .sharing import REDACTED, Stored, references, relocate


class _Kept(NamedTuple):
    turn: Turn
    content: Stored


def copy_steps(source: Log, draft: Draft, dropped: Collection[Key] = ()) -> None:
    """Add all but the dropped checkpoints and their writes, in their order and with their times."""
    kept: dict[int, _Kept] = {}
    for turn, step in _read(source, _step_depths(source, dropped)):
        if step is not REDACTED:
            kept[turn.depth] = _Kept(turn, _without(step, dropped))
    level = list(kept.values())
    while needed := {depth for part in level for depth in references(part.content)} - kept.keys():
        level = _read(source, needed)
        kept.update((part.turn.depth, part) for part in level)

    moved: dict[int, int] = {}
    for depth, (turn, content) in sorted(kept.items(), key=lambda item: item[0]):
        if turn.type == STEP:
            draft.step(relocate(content, moved), turn.time)
        else:
            stored = turn.data if content is REDACTED else relocate(content, moved)
            moved[depth] = draft.add(turn.type, dumps(stored), turn.time)


def _step_depths(log: Log, dropped: Collection[Key]) -> set[int]:
    """Writes whose checkpoint is yet to come are kept too."""
    keys = {*log.index.newest_first(None), *log.index.writes}.difference(dropped)
    return {d for key in keys for d in (*log.index.steps(key), *log.index.writes.get(key, ()))}


def _read(log: Log, depths: Iterable[int]) -> list[_Kept]:
    return [_Kept(turn, log.content_of(turn)) for turn in log.read_turns(depths)]


def _without(step: StepRecord, dropped: Collection[Key]) -> StepRecord:
    return {
        "checkpoints": [c for c in step["checkpoints"] if (c["ns"], c["id"]) not in dropped],
        "tasks": [t for t in step["tasks"] if (t["ns"], t["checkpoint"]) not in dropped],
    }
