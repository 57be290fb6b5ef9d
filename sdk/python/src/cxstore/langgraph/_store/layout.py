"""How an item of the store lies in a context. docs/layouts.md describes it."""

from __future__ import annotations

import dataclasses
import enum
import json
import math
import uuid
from collections.abc import Mapping, Sequence
from datetime import date, time
from typing import Any

from langgraph.store.base import PutOp

from ..._adapter import joined
from ..._errors import InvalidRequestError
from ..._model import Context, Fields, NewTurn, Step
from .filters import OUTLINE, outline_of

ITEM = "langgraph.Item"

_FRAMEWORK = "langgraph-store"
_MAX_NAME_BYTES = 1024


class Layout:
    def __init__(self, prefix: str) -> None:
        self._root = f"{prefix}{_FRAMEWORK}/"

    def name(self, namespace: Sequence[str], key: str) -> str:
        name = self._root + joined(*namespace, key)
        if len(name.encode(errors="replace")) > _MAX_NAME_BYTES:
            raise InvalidRequestError(
                f"an item's namespace and key make a name of over {_MAX_NAME_BYTES} bytes: "
                f"{name[:80]!r}…"
            )
        return name

    def folder(self, namespace: Sequence[str]) -> str:
        """Return what the names of all items in and below a namespace start with."""
        return self._root + joined(*namespace, "")

    def is_item(self, context: Context) -> bool:
        """A fork of an item, or one that was renamed, has its attributes but is no item."""
        if context.attributes.get("framework") != _FRAMEWORK:
            return False
        namespace, key = place_of(context)
        return context.name == self._root + joined(*namespace, key)

    def steps(self, put: PutOp) -> list[Step]:
        """Return what stores or deletes an item, and leaves nothing of its earlier values."""
        name = self.name(put.namespace, put.key)
        if put.value is None:
            return [Step(name, delete=True)]
        value = _as_json(put.value)
        attributes = {
            "framework": _FRAMEWORK,
            "namespace": put.namespace,
            "key": put.key,
            "within": [self.folder(put.namespace[:n]) for n in range(len(put.namespace) + 1)],
            OUTLINE: outline_of(value),
        }
        # Attributes are merged, so the old outline has to go first.
        clear = Fields(attributes={OUTLINE: None}, unlisted=True, ttl_seconds=_seconds(put.ttl))
        return [
            Step(name, head=0, discard=True, set=clear),
            Step(name, turns=[NewTurn(value, type=ITEM)], set=Fields(attributes=attributes)),
        ]


def place_of(context: Context) -> tuple[tuple[str, ...], str]:
    """Return an item's namespace and key."""
    return tuple(context.attributes.get("namespace", ())), context.attributes.get("key", "")


def keeping_history(step: Step) -> Step:
    """Return a step without what it needs the role `delete` for, unless that is its purpose."""
    if not step.discard:
        return step
    fields = Fields(**(step.set or {}))
    if fields["ttl_seconds"] is None:
        del fields["ttl_seconds"]
    return Step(step.context, set=fields)


def _seconds(minutes: float | None) -> int | None:
    if minutes is None:
        return None
    if not math.isfinite(minutes) or minutes < 0:
        raise InvalidRequestError(f"a ttl is a number of minutes from 0, or None, not {minutes}")
    return max(1, math.ceil(round(minutes * 60, 6)))


def _as_json(value: object) -> dict[str, Any]:
    """Return a value as it will be read."""
    if not isinstance(value, Mapping):
        raise InvalidRequestError(f"an item's value is a dict, not a {type(value).__name__}")
    try:
        return dict(json.loads(json.dumps(value, allow_nan=False, default=_simplify)))
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"an item's value cannot be stored as JSON: {error}") from error


def _simplify(value: Any) -> object:
    """Take the types that LangGraph's database stores take beside JSON's."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, (date, time)):
        return value.isoformat()
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, enum.Enum):
        return value.value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    raise TypeError(f"a value of type {type(value).__name__} has no JSON form")
