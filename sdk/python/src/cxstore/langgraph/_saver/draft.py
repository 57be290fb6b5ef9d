"""Turns on their way into a thread."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

from ..._model import Fields, NewTurn, Step
from ..._wire import dumps
from .catalogue import Catalogue
from .documents import Message, digest
from .log import Log
from .records import INDEX, MESSAGE, STEP, VALUE, VERSION, StepRecord, entries_of

# What a new process reads is an index turn for so many entries, and the steps after the last.
_ENTRIES_IN_AN_INDEX = 48
# Well within the server's limits.
_TURNS_IN_A_COMMIT, _BYTES_IN_A_COMMIT = 5000, 32 << 20
_STAGING_TTL_SECONDS = 24 * 60 * 60


class _Pending(NamedTuple):
    turn: NewTurn
    """As it is sent, so perhaps encrypted."""
    text: bytes


class Draft:
    """Turns refer to each other by depth, so it holds only at the log's present version."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._pending: list[_Pending] = []
        self._old, self._new = log.catalogue, Catalogue()
        self._unindexed = list(log.unindexed)
        self.runs: set[str] = set()

    @property
    def new_values(self) -> int:
        return len(set(self._new.values.values()))

    def add(self, turn_type: str, text: bytes, time: datetime | None = None) -> int:
        """Return the depth that it will have."""
        sealed = self._log.codec.seal(text)
        turn = NewTurn(json=sealed, type=turn_type, type_version=VERSION, time=time)
        self._pending.append(_Pending(turn, text))
        return self._log.length + len(self._pending) - 1

    def add_foreign(self, turn: NewTurn) -> None:
        """Add a turn that is not the saver's. Only a draft for `replace` may have one."""
        self._pending.append(_Pending(turn, b""))

    def message(self, message: Message, repeat: int, spoken: bool) -> int:
        key = message.fingerprint
        depths = self._old.messages.get(key, [])
        if repeat >= len(depths):
            depths = depths + self._new.messages.get(key, [])
        if repeat < len(depths):
            return depths[repeat]
        if not spoken:
            return self._value(key, lambda: self.value(dumps(message.to_json())))
        depth = self.add(MESSAGE, dumps(message.to_json()))
        self._new.add_message(key, depth)
        return depth

    def value(self, text: bytes) -> int:
        return self._value(digest(text), lambda: self.add(VALUE, text))

    def step(self, step: StepRecord, time: datetime | None = None) -> None:
        entries = list(entries_of(step, self.add(STEP, dumps(step), time)))
        self.runs.update(entry.run for entry in entries if entry.run is not None)
        self._unindexed += entries
        if len(self._unindexed) >= _ENTRIES_IN_AN_INDEX:
            self.add(INDEX, dumps({"entries": self._unindexed}), time)
            self._unindexed = []

    def append(self, fields: Fields | None) -> None:
        """Add the turns to the log. If they take several commits, a step follows its parts."""
        log = self._log
        pending = enumerate(self._pending, log.length)
        for turns in self._commits():
            step = Step(log.name, if_version=log.version, turns=turns, set=fields)
            log.advance(log.client.commit(step)[0], fields)
            # At once, since the next commit may lose to another writer.
            for depth, (turn, text) in itertools.islice(pending, len(turns)):
                log.take(depth, turn.type, json.loads(text))
        self._old.update(self._new)

    def replace(self, version: int, fields: Fields) -> None:
        """Make these the context's only turns, all at once, and delete the others."""
        client, head = self._log.client, 0
        *earlier, last = self._commits()
        staging: int | None = None
        for turns in earlier:
            hidden = Fields(unlisted=True, ttl_seconds=_STAGING_TTL_SECONDS)
            (result,) = client.commit(Step(staging, turns=turns, set=hidden))
            staging, head = result.context_id, result.head
        swap = Step(
            self._log.name, if_version=version, head=head, discard=True, turns=last, set=fields
        )
        try:
            client.commit(swap)
        finally:
            if staging is not None:
                client.delete(staging)

    def _value(self, key: bytes, store: Callable[[], int]) -> int:
        depth = self._old.values.get(key, self._new.values.get(key))
        if depth is None:
            depth = self._new.values[key] = store()
        return depth

    def _commits(self) -> Iterator[list[NewTurn]]:
        turns: list[NewTurn] = []
        room = _BYTES_IN_A_COMMIT
        for turn, _ in self._pending:
            size = len(turn.json or turn.payload or b"")
            if turns and (len(turns) == _TURNS_IN_A_COMMIT or size > room):
                yield turns
                turns, room = [], _BYTES_IN_A_COMMIT
            turns.append(turn)
            room -= size
        yield turns
