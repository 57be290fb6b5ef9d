"""Copying a thread's steps, with the turns that they need and no others."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..._adapter import REDACTION_MARKER, copy_of
from ..._model import Turn
from ..._wire import dumps
from .draft import Draft
from .log import Log
from .records import INDEX, MESSAGE, STEP, VALUE, Key, StepRecord
from .sharing import REDACTED, Stored, references, relocate


class _Kept(NamedTuple):
    turn: Turn
    content: Stored


def copy_steps(
    source: Log, draft: Draft, dropped: Collection[Key] = (), foreign: Iterable[Turn] = ()
) -> None:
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
    others = {turn.depth: turn for turn in foreign}
    for depth in sorted(kept.keys() | others.keys()):
        if depth not in kept:
            draft.add_foreign(copy_of(others[depth]))
            continue
        turn, content = kept[depth]
        if turn.type == STEP:
            draft.step(relocate(content, moved), turn.time)
        else:
            stored = turn.data if content is REDACTED else relocate(content, moved)
            moved[depth] = draft.add(turn.type, dumps(stored), turn.time)


def foreign_turns(log: Log) -> list[Turn]:
    """Return what others have appended to the thread's context, such as notes."""
    ours = MESSAGE, VALUE, STEP, INDEX, REDACTION_MARKER
    turns = log.read(payloads=False).turns
    depths = [turn.depth for turn in turns if turn.type not in ours]
    return log.read(depths=depths, raw=True).turns if depths else []


def _step_depths(log: Log, dropped: Collection[Key]) -> set[int]:
    """Writes whose checkpoint is yet to come are kept too."""
    keys = {*log.index.newest_first(None), *log.index.writes}.difference(dropped)
    return {d for key in keys for d in (*log.index.steps(key), *log.index.writes.get(key, ()))}


def _read(log: Log, depths: set[int]) -> list[_Kept]:
    return [_Kept(turn, log.content_of(turn)) for turn in log.read_turns(depths)]


def _without(step: StepRecord, dropped: Collection[Key]) -> StepRecord:
    return {
        "checkpoints": [c for c in step["checkpoints"] if (c["ns"], c["id"]) not in dropped],
        "tasks": [t for t in step["tasks"] if (t["ns"], t["checkpoint"]) not in dropped],
    }
