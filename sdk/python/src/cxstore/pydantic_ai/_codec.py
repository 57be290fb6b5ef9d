"""Entries and records, to and from turns."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter
from pydantic_ai.conversation_store import ConversationEntry, ConversationRecord
from pydantic_ai.messages import ModelMessagesTypeAdapter

from .._errors import InvalidRequestError, UnreadableError
from .._model import NewTurn, Turn

T = TypeVar("T")

ENTRY = "pydantic_ai.Entry"
LINKS = "pydantic_ai.Links"
RECORD = "pydantic_ai.Record"

Link = tuple[str, str | None]
"""An entry's id, and its parent's."""

# Of a list, since only then does the configuration reach the dataclass.
_RECORDS = TypeAdapter(
    list[ConversationRecord], config=ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
)


def encode_entries(entries: Sequence[ConversationEntry]) -> list[NewTurn]:
    if not entries:
        return []
    messages = _dump(ModelMessagesTypeAdapter, [entry.message for entry in entries], "a message")
    turns = [NewTurn([[entry.id, entry.parent_id] for entry in entries], type=LINKS)]
    for entry, message in zip(entries, messages, strict=True):
        data = {"id": entry.id, "parent_id": entry.parent_id, "kind": entry.kind}
        turns.append(NewTurn({**data, "message": message}, type=ENTRY))
    return turns


def decode_entries(turns: Sequence[Turn]) -> list[ConversationEntry]:
    """Decode them together, so that their messages share instructions as the framework's do."""
    links = [link for turn in turns for link in decode_links(turn)]
    values = [turn.data.get("message") for turn in turns]
    messages = _load(ModelMessagesTypeAdapter, values, turns)
    return [
        ConversationEntry(id=entry_id, parent_id=parent_id, message=message)
        for (entry_id, parent_id), message in zip(links, messages, strict=True)
    ]


def decode_links(turn: Turn) -> list[Link]:
    """Return those that a turn of links lists, or an entry's own."""
    data = turn.data
    try:
        if turn.type == ENTRY:
            return [(data["id"], data["parent_id"])]
        return [(entry_id, parent_id) for entry_id, parent_id in data]
    except (LookupError, TypeError, ValueError) as error:
        raise UnreadableError(f"turn {turn.id}, a {turn.type}, lacks id or parent_id") from error


def encode_record(record: ConversationRecord) -> NewTurn:
    return NewTurn(_dump(_RECORDS, [record], "a conversation's record")[0], type=RECORD)


def decode_record(turn: Turn) -> ConversationRecord:
    return _load(_RECORDS, [turn.data], [turn])[0]


def _dump(adapter: TypeAdapter[list[T]], values: list[T], what: str) -> Any:
    try:
        text = adapter.dump_json(values)
        adapter.validate_json(text)  # one that cannot be loaded would block its conversation
    except ValueError as error:
        raise InvalidRequestError(f"{what} cannot be stored as JSON: {error}") from error
    return json.loads(text)


def _load(adapter: TypeAdapter[list[T]], values: list[Any], turns: Sequence[Turn]) -> list[T]:
    try:
        return adapter.validate_json(json.dumps(values))
    except ValueError as error:
        if len(turns) == 1:
            raise UnreadableError(f"turn {turns[0].id} is no {turns[0].type}: {error}") from error
    # One at a time, to name the turn.
    return [_load(adapter, [value], [turn])[0] for value, turn in zip(values, turns, strict=True)]
