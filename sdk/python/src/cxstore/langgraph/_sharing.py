"""Storing each part of a document once, however many checkpoints have it.

A message, or any large part, becomes a turn, and `{"$ref": depth}` takes its place. A long list
is cut into runs that become turns too, each replaced by `{"$items": depth}`. So a list that has
grown by a message costs that message and a few numbers, wherever in the state it lies.
"""

from __future__ import annotations

import json
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from .._wire import dumps
from ._codec import Document, Message

Stored = Any
"""JSON with references in it."""

REDACTED = object()
"""Stands for a turn that was redacted with nothing in its place."""

_OWN_TURN_BYTES = 512
_RUN = 24  # items, on average
_MOST_RUNS = 256  # of one list, since each is an object in the bucket


class Turns(Protocol):
    """Gives the depth of a turn with this content, and adds one if there is none."""

    def message(self, message: Message, nth: int, spoken: bool) -> int: ...

    def value(self, text: bytes) -> int: ...


class _Part(NamedTuple):
    text: bytes
    weight: int
    """Its bytes apart from references, which are not worth a turn of their own."""


def share(document: Document, turns: Turns, *, spoken: bool) -> Stored:
    """Return the document with its parts in turns. `spoken` messages join the conversation."""
    return json.loads(_Sharer(turns, spoken).part(document).text)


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
    def __init__(self, turns: Turns, spoken: bool) -> None:
        self._turns, self._spoken = turns, spoken

    def part(self, document: Document) -> _Part:
        if isinstance(document, Message):
            return _reference(b"$ref", self._turns.message(document, 0, self._spoken))
        if isinstance(document, dict):
            part = _join(b"{}", [self._member(key, item) for key, item in document.items()])
        elif isinstance(document, list) and not all(type(n) in (int, float) for n in document):
            part = _join(b"[]", self._fold(list(self._items(document))))
        else:
            text = dumps(document)
            part = _Part(text, len(text))
        if part.weight < _OWN_TURN_BYTES:
            return part
        return _reference(b"$ref", self._turns.value(part.text))

    def _member(self, key: str, document: Document) -> _Part:
        name, value = dumps(key), self.part(document)
        return _Part(b"%b:%b" % (name, value.text), len(name) + value.weight)

    def _items(self, documents: list[Document]) -> Iterator[_Part]:
        said: Counter[bytes] = Counter()  # a second "yes" is a turn of its own
        for item in documents:
            if isinstance(item, Message):
                nth = said.get(item.fingerprint, 0)
                said[item.fingerprint] = nth + 1
                yield _reference(b"$ref", self._turns.message(item, nth, self._spoken))
            else:
                yield self.part(item)

    def _fold(self, items: list[_Part]) -> list[_Part]:
        """Cut where an item's hash says, so that an edit or a removal changes only its own run."""
        if len(items) <= _RUN:
            return items
        length = _RUN
        while length * _MOST_RUNS < len(items):
            length *= _RUN
        runs, start = [], 0
        for end, item in enumerate(items, 1):
            size = end - start
            if size >= 2 * length or (size >= length // 2 and zlib.crc32(item.text) % length < 2):
                run = _join(b"[]", items[start:end])
                runs.append(_reference(b"$items", self._turns.value(run.text)))
                start = end
        return self._fold(runs) + self._fold(items[start:]) if runs else items


def _join(brackets: bytes, parts: list[_Part]) -> _Part:
    text = brackets[:1] + b",".join([part.text for part in parts]) + brackets[1:]
    return _Part(text, sum([part.weight for part in parts]))


def _reference(marker: bytes, depth: int) -> _Part:
    return _Part(b'{"%b":%d}' % (marker, depth), 0)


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
