"""Values to documents and back, by way of the application's serializer.

LangGraph's own serializer writes msgpack. That is turned into JSON, so that people can read it
and its parts can be shared, and back into msgpack for the serializer to load under its own rules
on which classes may be built. Any other serializer's output is kept as it is.
docs/layouts.md has the keys that start with `$`.
"""

from __future__ import annotations

import base64
import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ormsgpack
from langchain_core.messages import BaseMessage
from langgraph.checkpoint.serde.base import CipherProtocol, SerializerProtocol
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import EXT_PYDANTIC_V2, JsonPlusSerializer

from .._errors import UnreadableError
from .._wire import dumps

Document = Any
"""JSON, in which a Message may stand for a value."""

_SEALED = "turn+"
_MODEL_LOADER = "model_validate_json"
_MESSAGE_MODULE = b"langchain_core.messages."
_DEEPEST = 80  # markers triple the depth at worst, and the server takes 256 levels
_MOST_KEYS = 32  # a larger object is written as a list, of which parts can be shared
_STOCK = JsonPlusSerializer()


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


class Codec:
    def __init__(self, serde: SerializerProtocol) -> None:
        self._cipher: CipherProtocol | None = None
        if isinstance(serde, EncryptedSerializer) and _dumps_like(serde, EncryptedSerializer):
            self._cipher, serde = serde.cipher, serde.serde
        self._serde = serde
        self._writes_msgpack = _dumps_like(serde, JsonPlusSerializer)

    def describe(self, value: Any) -> Document:
        if not self._writes_msgpack and _is_message_list(value):
            return {"$each": [self._opaque_message(message) for message in value]}
        kind, data = self._serde.dumps_typed(value)
        if self._writes_msgpack and kind == "msgpack":
            return _to_document(_unpack(data), 0, within_message=False)
        return None if self._writes_msgpack and kind == "null" else _opaque(kind, data)

    def load(self, document: Document) -> Any:
        if isinstance(document, Message) and document.packed is None:
            document = document.to_json()
        if isinstance(document, dict) and "$each" in document:
            return [self.load(item) for item in document["$each"]]
        if isinstance(document, dict) and "$serde" in document:
            stored = document["$serde"], base64.b64decode(document["base64"])
        else:
            stored = "msgpack", _pack(_from_document(document))
        try:
            return self._serde.loads_typed(stored)
        except NotImplementedError as error:
            problem = f"a value was saved as {stored[0]!r}, which this serializer does not load"
            raise UnreadableError(problem) from error

    def stored_message(self, document: Any) -> Message:
        """Return a turn's message, with the fingerprint that it has when it is saved again.

        Loading can change a message, as when a newer LangChain adds a field. It must still be
        known for the same one, or the conversation would be stored twice.
        """
        opaque = isinstance(document, dict) and "$serde" in document
        packed = None if opaque else _pack(_from_document(document))
        stored = Message(b"", lambda: document, packed)
        return Message(self._fingerprint(self.load(stored)), stored.to_json, packed)

    def seal(self, text: bytes) -> bytes:
        """Return a turn's JSON as it is to be stored."""
        if self._cipher is None:
            return text
        name, encrypted = self._cipher.encrypt(text)
        return dumps(_opaque(_SEALED + name, encrypted))

    def unseal(self, stored: Any) -> Any:
        kind = stored.get("$serde") if isinstance(stored, dict) else None
        if not (isinstance(kind, str) and kind.startswith(_SEALED)):
            return stored
        if self._cipher is None:
            raise UnreadableError("the thread is encrypted: give the saver its EncryptedSerializer")
        encrypted = base64.b64decode(stored["base64"])
        try:
            return json.loads(self._cipher.decrypt(kind.removeprefix(_SEALED), encrypted))
        except ValueError as error:
            raise UnreadableError(f"the thread does not decrypt with this key: {error}") from error

    def _opaque_message(self, value: Any) -> Message:
        return Message(self._fingerprint(value), lambda: _opaque(*self._serde.dumps_typed(value)))

    def _fingerprint(self, value: Any) -> bytes:
        """Prefer the stock serializer, since one that encrypts never repeats its output."""
        try:
            return digest(_STOCK.dumps_typed(value)[1])
        except TypeError:
            return digest(self._serde.dumps_typed(value)[1])


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _dumps_like(serde: SerializerProtocol, stock: type[SerializerProtocol]) -> bool:
    return getattr(serde.dumps_typed, "__func__", None) is stock.dumps_typed


def _opaque(kind: str, data: bytes) -> dict[str, str]:
    return {"$serde": kind, "base64": base64.b64encode(data).decode()}


def _is_message_list(value: Any) -> bool:
    return (
        type(value) is list
        and bool(value)
        and all(isinstance(item, BaseMessage) or _is_chat_dict(item) for item in value)
    )


def _is_chat_dict(node: Any) -> bool:
    return (
        type(node) is dict
        and isinstance(node.get("role"), str)
        and ("content" in node or "tool_calls" in node)
    )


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
    if not within_message and (
        _is_message_model(node) if kind is _Extension else _is_chat_dict(node)
    ):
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
        if kind is dict and all(type(key) in (str, int) for key in node):
            return {"$pairs": [{"key": key, "value": convert(item)} for key, item in node.items()]}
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
    if "$msgpack" in document:
        return _unpack(base64.b64decode(document["$msgpack"]))
    if "$pairs" in document:
        return {pair["key"]: _from_document(pair["value"]) for pair in document["$pairs"] or ()}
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


def _has_text_keys(node: dict[Any, Any]) -> bool:
    return all(type(key) is str for key in node)


def _escape(key: str) -> str:
    return "$" + key if key.startswith("$") else key
