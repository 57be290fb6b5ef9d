"""Turns on their way into a thread."""

from __future__ import annotations

import json
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from ..._model import Fields, NewTurn, Step
from ..._wire import dumps
from .documents import Message, digest
from .log import Log
from .records import INDEX, MESSAGE, STEP, VALUE, VERSION, StepRecord, entries_of

# What a new process reads is an index turn for so many entries, and the steps after the last.
_ENTRIES_IN_AN_INDEX = 48
# Well within the server's limits.
_TURNS_IN_A_COMMIT, _BYTES_IN_A_COMMIT = 5000, 32 << 20
_STAGING_TTL_SECONDS = 24 * 60 * 60


class _Pending(NamedTuple):
    type: str
    text: bytes
    time: datetime | None


class Draft:
    """Turns refer to each other by depth, so it holds only at the log's present version."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._pending: list[_Pending] = []
        self._messages: dict[bytes, list[int]] = {}
        self._values: dict[bytes, int] = {}
        self._unindexed = list(log.unindexed)
        self.runs: set[str] = set()

    def add(self, turn_type: str, text: bytes, time: datetime | None = None) -> int:
        """Return the depth that it will have."""
        self._pending.append(_Pending(turn_type, text, time))
        return self._log.length + len(self._pending) - 1

    def message(self, message: Message, nth: int, spoken: bool) -> int:
        depths = self._log.messages.get(message.fingerprint, [])
        if nth >= len(depths):
            depths = depths + self._messages.get(message.fingerprint, [])
        if nth < len(depths):
            return depths[nth]
        if spoken:
            depth = self.add(MESSAGE, dumps(message.to_json()))
            self._messages.setdefault(message.fingerprint, []).append(depth)
            return depth
        if message.fingerprint in self._log.values:
            return self._log.values[message.fingerprint]
        if message.fingerprint not in self._values:
            self._values[message.fingerprint] = self.value(dumps(message.to_json()))
        return self._values[message.fingerprint]

    def value(self, text: bytes) -> int:
        key = digest(text)
        depth = self._log.values.get(key, self._values.get(key))
        if depth is None:
            depth = self._values[key] = self.add(VALUE, text)
        return depth

    def step(self, step: StepRecord, time: datetime | None = None) -> None:
        entries = list(entries_of(step, self.add(STEP, dumps(step), time)))
        self.runs.update(entry.run for entry in entries if entry.run is not None)
        self._unindexed += entries
        if len(self._unindexed) >= _ENTRIES_IN_AN_INDEX:
            self.add(INDEX, dumps({"entries": self._unindexed}), time)
            self._unindexed = []

    def append(self, fields: Fields | None) -> None:
        """Add the turns to the log. If they take several commits, a step follows its parts."""
        log, first = self._log, self._log.length
        version = log.version
        for turns in self._commits():
            (result,) = log.client.commit(
                Step(log.name, if_version=version, turns=turns, set=fields)
            )
            version = result.version
        log.advance(result, fields)
        for depth, turn in enumerate(self._pending, first):
            log.take(depth, turn.type, json.loads(turn.text))
        log.values.update(self._values)
        for fingerprint, depths in self._messages.items():
            for depth in depths:
                log.note_message(fingerprint, depth)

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

    def _commits(self) -> Iterator[list[NewTurn]]:
        turns: list[NewTurn] = []
        size = 0
        for turn_type, text, time in self._pending:
            sealed = self._log.codec.seal(text)
            if turns and (
                len(turns) == _TURNS_IN_A_COMMIT or size + len(sealed) > _BYTES_IN_A_COMMIT
            ):
                yield turns
                turns, size = [], 0
            turns.append(NewTurn(json=sealed, type=turn_type, type_version=VERSION, time=time))
            size += len(sealed)
        yield turns
