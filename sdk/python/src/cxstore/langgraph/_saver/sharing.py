"""Storing each part of a document once, however many checkpoints have it.

A message, or any large part, becomes a turn, and `{"$ref": depth}` takes its place. A long list
is cut into runs that become turns too, each replaced by `{"$items": depth}`. So a list that has
grown by a message costs that message and a few numbers, wherever in the state it lies.
"""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ..._wire import array, dumps
from .documents import Document, Message

Stored = Any
"""JSON with references in it."""

REDACTED = object()
"""Stands for a turn that was redacted with nothing in its place."""

_REF, _ITEMS = b'{"$ref":%d}', b'{"$items":%d}'
_REFERENCES = re.compile(rb'{"\$(?:ref|items)":\d+},?')
_OWN_TURN_BYTES = 512  # apart from references
_RUN = 24  # items, on average
_MOST_RUNS = 256  # of one list, since each is an object in the bucket


class Turns(Protocol):
    """Gives the depth of a turn with this content, and adds one if there is none."""

    def message(self, message: Message, repeat: int, spoken: bool) -> int:
        """`repeat` is how often its list has had it before."""

    def value(self, text: bytes) -> int: ...


def share(document: Document, turns: Turns, *, spoken: bool) -> Stored:
    """Return the document with its parts in turns.

    New messages that are `spoken` show in the conversation. Others are kept as bookkeeping.
    """
    return json.loads(_Sharer(turns, spoken).part(document))


def inline(document: Document) -> Stored:
    """Return a document that no other will have parts of."""
    if isinstance(document, Message):
        return document.to_json()
    if isinstance(document, list):
        return [inline(item) for item in document]
    if isinstance(document, dict):
        return {key: inline(item) for key, item in document.items()}
    return document


class _Sharer:
    """Its methods return JSON text, which is what gets measured, hashed and stored."""

    def __init__(self, turns: Turns, spoken: bool) -> None:
        self._turns, self._spoken = turns, spoken

    def part(self, document: Document) -> bytes:
        if isinstance(document, Message):
            return _REF % self._turns.message(document, 0, self._spoken)
        if isinstance(document, dict):
            members = [dumps(key) + b":" + self.part(item) for key, item in document.items()]
            text = b"{%b}" % b",".join(members)
        elif isinstance(document, list) and not all(type(n) in (int, float) for n in document):
            text = array(self._fold(self._items(document)))
        else:
            text = dumps(document)
        if len(text) < _OWN_TURN_BYTES or len(_REFERENCES.sub(b"", text)) < _OWN_TURN_BYTES:
            return text
        return _REF % self._turns.value(text)

    def _items(self, documents: list[Document]) -> list[bytes]:
        items: list[bytes] = []
        said: dict[bytes, int] = {}  # a second "yes" is a turn of its own
        for item in documents:
            if type(item) is Message:
                repeat = said[item.fingerprint] = said.get(item.fingerprint, -1) + 1
                items.append(_REF % self._turns.message(item, repeat, self._spoken))
            else:
                items.append(self.part(item))
        return items

    def _fold(self, items: list[bytes]) -> list[bytes]:
        """Cut where an item's hash says, so that an edit or a removal changes only its own run."""
        if len(items) <= _RUN:
            return items
        length = _RUN
        while length * _MOST_RUNS < len(items):
            length *= _RUN
        runs: list[bytes] = []
        start = 0
        while (end := _end_of_run(items, start, length)) is not None:
            runs.append(_ITEMS % self._turns.value(array(items[start:end])))
            start = end
        return self._fold(runs) + self._fold(items[start:]) if runs else items


def _end_of_run(items: list[bytes], start: int, length: int) -> int | None:
    longest = start + 2 * length
    for end in range(start + length // 2, min(longest, len(items)) + 1):
        if end == longest or zlib.crc32(items[end - 1]) % (length // 2) == 0:
            return end
    return None


def references(stored: Stored) -> Iterator[int]:
    """Yield the depths that it refers to itself."""
    if isinstance(stored, dict):
        if (depth := stored.get("$ref", stored.get("$items"))) is not None:
            yield depth
            return
        stored = list(stored.values())
    if isinstance(stored, list):
        for item in stored:
            if isinstance(item, (dict, list)):
                yield from references(item)


def expand(stored: Stored, content: Callable[[int], Stored]) -> Document:
    """Undo `share`. What was redacted is left out of a list, and is None anywhere else."""
    document = _expand(stored, content)
    return None if document is REDACTED else document


def _expand(stored: Stored, content: Callable[[int], Stored]) -> Document:
    if isinstance(stored, dict):
        if (depth := stored.get("$ref", stored.get("$items"))) is not None:
            return _expand(content(depth), content)
        return {key: expand(item, content) for key, item in stored.items()}
    if not isinstance(stored, list):
        return stored
    items: list[Document] = []
    for item in stored:
        if (document := _expand(item, content)) is not REDACTED:
            items += document if isinstance(item, dict) and "$items" in item else [document]
    return items


def relocate(stored: Stored, moved: dict[int, int]) -> Stored:
    """Return it with its references changed to new depths."""
    if isinstance(stored, list):
        return [relocate(item, moved) for item in stored]
    if not isinstance(stored, dict):
        return stored
    return {
        key: moved[item] if key in ("$ref", "$items") else relocate(item, moved)
        for key, item in stored.items()
    }
