"""Values to documents and back, by way of the application's serializer.

What LangGraph's own serializer writes is turned into JSON, so that people can read it and its
parts can be shared. It is turned back for that serializer to load, under its own rules on which
classes may be built. Any other serializer's output is kept as it is.
"""

from __future__ import annotations

import base64
import contextlib
import functools
import json
from typing import Any

import ormsgpack
from langchain_core.messages import AIMessage, BaseMessage, HumanMessage, SystemMessage, ToolMessage
from langgraph.checkpoint.serde.base import CipherProtocol, SerializerProtocol
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer

from ..._errors import UnreadableError
from ..._wire import dumps
from .documents import Document, Message, digest, from_msgpack, is_chat_dict, to_msgpack

_SEALED = "turn+"
_SPARE_BYTES = 1 << 20
_STOCK = JsonPlusSerializer()
_USUAL_MESSAGES = {AIMessage, HumanMessage, SystemMessage, ToolMessage}
_ONLY_PLAIN_DATA = (
    ormsgpack.OPT_PASSTHROUGH_DATACLASS
    | ormsgpack.OPT_PASSTHROUGH_DATETIME
    | ormsgpack.OPT_PASSTHROUGH_ENUM
    | ormsgpack.OPT_PASSTHROUGH_SUBCLASS
    | ormsgpack.OPT_PASSTHROUGH_UUID
)


class Codec:
    def __init__(self, serde: SerializerProtocol) -> None:
        self._cipher: CipherProtocol | None = None
        if isinstance(serde, EncryptedSerializer) and _dumps_like(serde, EncryptedSerializer):
            self._cipher, serde = serde.cipher, serde.serde
        self._serde = serde
        self._writes_msgpack = _dumps_like(serde, JsonPlusSerializer)
        self._described: dict[bytes, Message] = {}
        self.size = self._room = 0
        """The bytes of the messages that it remembers, and how many it may."""

    def describe(self, value: Any) -> Document:
        if not _is_message_list(value):
            return self._describe_whole(value)
        if not self._writes_msgpack:
            return {"$each": [self._opaque_message(message) for message in value]}
        documents = [self._describe_message(message) for message in value]
        packed = [document.packed for document in documents if type(document) is Message]
        if self.size > self._room:
            self._room = max(self._room, 2 * sum(len(data or b"") for data in packed))
        if self.size > self._room + _SPARE_BYTES:
            self._described, self.size = {}, 0
        # One that is not a Message is a pickle, which cannot be part of the list's msgpack.
        return documents if len(packed) == len(documents) else {"$each": documents}

    def load(self, document: Document) -> Any:
        if isinstance(document, Message) and document.packed is None:
            document = document.to_json()
        if isinstance(document, dict) and "$each" in document:
            return [self.load(item) for item in document["$each"]]
        if isinstance(document, dict) and "$serde" in document:
            stored = document["$serde"], base64.b64decode(document["base64"])
        else:
            stored = "msgpack", to_msgpack(document)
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
        packed = None if opaque else to_msgpack(document)
        value = self.load(Message(b"", lambda: document, packed))
        fingerprint = self._fingerprint(value, self._serde.dumps_typed(value)[1])
        return Message(fingerprint, lambda: document, packed)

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

    def _describe_whole(self, value: Any) -> Document:
        kind, data = self._serde.dumps_typed(value)
        if self._writes_msgpack and kind == "msgpack":
            return from_msgpack(data)
        return None if self._writes_msgpack and kind == "null" else _opaque(kind, data)

    def _describe_message(self, message: Any) -> Document:
        """Each step brings all the earlier messages again, and serializing them is slow."""
        key = _quick_digest(message)
        if key and (known := self._described.get(key)):
            return known
        document = self._describe_whole(message)
        if key and isinstance(document, Message):
            self._described[key] = document
            self.size += len(document.packed or b"")
        return document

    def _opaque_message(self, value: Any) -> Message:
        stored = self._serde.dumps_typed(value)
        return Message(self._fingerprint(value, stored[1]), lambda: _opaque(*stored))

    def _fingerprint(self, value: Any, data: bytes) -> bytes:
        """`data` is what the serializer made of it, which tells nothing if that encrypts."""
        if not self._repeats_itself:
            with contextlib.suppress(TypeError):
                return digest(_STOCK.dumps_typed(value)[1])
        return digest(data)

    @functools.cached_property
    def _repeats_itself(self) -> bool:
        probe = {"role": "user", "content": ""}
        return self._serde.dumps_typed(probe) == self._serde.dumps_typed(probe)


def _quick_digest(message: Any) -> bytes | None:
    """Go by content and not by identity, since a node may change a message in place."""
    if type(message) not in _USUAL_MESSAGES:
        return None
    content = type(message).__name__, message.__dict__, message.__pydantic_extra__
    try:
        return digest(ormsgpack.packb(content, option=_ONLY_PLAIN_DATA))
    except TypeError:
        return None


def _dumps_like(serde: SerializerProtocol, stock: type[SerializerProtocol]) -> bool:
    return getattr(serde.dumps_typed, "__func__", None) is stock.dumps_typed


def _opaque(kind: str, data: bytes) -> dict[str, str]:
    return {"$serde": kind, "base64": base64.b64encode(data).decode()}


def _is_message_list(value: Any) -> bool:
    return (
        type(value) is list
        and bool(value)
        and all(
            type(item) in _USUAL_MESSAGES or is_chat_dict(item) or isinstance(item, BaseMessage)
            for item in value
        )
    )
