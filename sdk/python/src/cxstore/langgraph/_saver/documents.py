"""LangGraph's msgpack as JSON, and back, with nothing lost and no class built.

docs/layouts.md has the keys that start with `$`.
"""

from __future__ import annotations

import base64
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ormsgpack
from langgraph.checkpoint.serde.jsonplus import EXT_PYDANTIC_V2

from ..._errors import UnreadableError

Document = Any
"""JSON, in which a Message may stand for a value."""

_MODEL_LOADER = "model_validate_json"
_MESSAGE_MODULE = b"langchain_core.messages."
_DEEPEST = 40  # markers triple the depth at worst, a message starts anew, and the server takes 256
_JAVASCRIPT_ONLY = "the thread has a value that only LangGraph for JavaScript can load"
_UNDEFINED = {"$js": {"lc": 2, "type": "undefined"}}
_MOST_KEYS = 32  # a larger object is written as a list, of which parts can be shared


@dataclass(frozen=True, slots=True)
class Message:
    """A message in a document. Most are stored already, so its JSON is made only on demand."""

    fingerprint: bytes
    """Equal for equal messages. It is never stored, since it tells of the plain text."""
    to_json: Callable[[], Any]
    packed: bytes | None = None
    """Its msgpack, if the serializer is LangGraph's."""


@dataclass(frozen=True, slots=True)
class _Extension:
    code: int
    data: bytes


def from_msgpack(data: bytes) -> Document:
    return _to_document(_unpack(data), 0, within_message=False)


def to_msgpack(document: Document) -> bytes:
    if isinstance(document, list):
        packed = [item.packed for item in document if isinstance(item, Message) and item.packed]
        if len(packed) == len(document):  # the usual state, and several times faster this way
            return b"".join([b"\xdd", len(packed).to_bytes(4, "big"), *packed])
    try:
        return _pack(_from_document(document))
    except TypeError as error:  # such as a lone surrogate
        raise UnreadableError(f"{_JAVASCRIPT_ONLY}: {error}") from error


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def is_chat_dict(node: Any) -> bool:
    """A graph's state can have these keys too, but its list of messages must be shared."""
    return (
        type(node) is dict
        and isinstance(node.get("role"), str)
        and ("content" in node or "tool_calls" in node)
        and not any(type(part) is list and part and _is_message(part[0]) for part in node.values())
    )


def _is_message(node: Any) -> bool:
    return _is_message_model(node) if type(node) is _Extension else is_chat_dict(node)


def _is_message_model(node: _Extension) -> bool:
    if node.code != EXT_PYDANTIC_V2:
        return False
    if node.data.find(_MESSAGE_MODULE, 0, 3 + len(_MESSAGE_MODULE)) >= 0:
        return True
    fields = _unpack(node.data)[2]  # perhaps of an application's own subclass
    return isinstance(fields, dict) and {"type", "content", "additional_kwargs"} <= fields.keys()


def _unpack(data: bytes) -> Any:
    return ormsgpack.unpackb(data, ext_hook=_Extension, option=ormsgpack.OPT_NON_STR_KEYS)


def _pack(node: Any) -> bytes:
    options = ormsgpack.OPT_NON_STR_KEYS | ormsgpack.OPT_PASSTHROUGH_DATACLASS
    return ormsgpack.packb(node, default=lambda e: ormsgpack.Ext(e.code, e.data), option=options)


def _to_document(node: Any, depth: int, within_message: bool) -> Document:
    """Turn unpacked msgpack into a document."""
    kind = type(node)
    if node is None or kind in (str, int, bool) or (kind is float and math.isfinite(node)):
        return node
    if not within_message and _is_message(node):
        packed = _pack(node)
        return Message(digest(packed), lambda: _to_document(_unpack(packed), 0, True), packed)

    def convert(part: Any) -> Document:
        return _to_document(part, depth + 1, within_message)

    if depth < _DEEPEST:
        if kind is list:
            return [convert(item) for item in node]
        if kind is _Extension:
            return _extension_document(node, convert)
        if kind is dict and _has_text_keys(node) and (within_message or len(node) <= _MOST_KEYS):
            return {_escape(key): convert(item) for key, item in node.items()}
        if kind is dict:
            return {"$pairs": [{"key": convert(k), "value": convert(v)} for k, v in node.items()]}
    return {"$msgpack": base64.b64encode(_pack(node)).decode()}


def _extension_document(node: _Extension, convert: Callable[[Any], Document]) -> Document:
    content = _unpack(node.data)
    if node.code == EXT_PYDANTIC_V2 and content[3:] == [_MODEL_LOADER]:
        module, name, fields = content[:3]
        if type(fields) is dict and _has_text_keys(fields):
            members = {_escape(key): convert(item) for key, item in fields.items()}
            return {**members, "$class": f"{module}:{name}"}
    return {"$ext": node.code, "value": convert(content)}


def _from_document(document: Document) -> Any:
    """Turn a document into what packs as the msgpack that it was."""
    if isinstance(document, Message):
        return _unpack(document.packed) if document.packed else _from_document(document.to_json())
    if isinstance(document, list):
        return [_from_document(item) for item in document]
    if not isinstance(document, dict):
        return document
    if "$js" in document or "$json" in document:
        if document == _UNDEFINED:
            return None
        raise UnreadableError(_JAVASCRIPT_ONLY)
    if "$msgpack" in document:
        return _unpack(base64.b64decode(document["$msgpack"]))
    if "$pairs" in document:
        pairs = _from_document(document["$pairs"] or [])
        return {_hashable(pair["key"]): pair["value"] for pair in pairs}
    if "$ext" in document:
        return _Extension(document["$ext"], _pack(_from_document(document["value"])))
    members = {
        key.removeprefix("$"): _from_document(item)
        for key, item in document.items()
        if key != "$class"
    }
    if "$class" not in document:
        return members
    module, name = document["$class"].split(":", 1)
    return _Extension(EXT_PYDANTIC_V2, _pack([module, name, members, _MODEL_LOADER]))


def _hashable(node: Any) -> Any:
    return tuple(map(_hashable, node)) if isinstance(node, list) else node


def _has_text_keys(node: dict[Any, Any]) -> bool:
    return all(type(key) is str for key in node)


def _escape(key: str) -> str:
    return "$" + key if key.startswith("$") else key
