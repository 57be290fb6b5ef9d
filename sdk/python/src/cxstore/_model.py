"""What the client takes and returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, TypedDict

from ._errors import UnreadableError
from ._json import loads

DEFAULT_TYPE = "message"


class Fields(TypedDict, total=False):
    """The fields of a context that can be set. `None` removes one."""

    name: str | None
    title: str | None
    labels: Sequence[str] | None
    attributes: Mapping[str, Any] | None
    """Merged into those that it has: `None` as a value removes that key."""
    unlisted: bool | None
    ttl_seconds: int | None
    """It is deleted this long after its last change."""


@dataclass(frozen=True, slots=True)
class NewTurn:
    """A turn to store. Where one is taken, a bare JSON value will do too."""

    data: Any = None
    """Any value that `json.dumps` takes."""
    _: KW_ONLY
    type: str = DEFAULT_TYPE
    type_version: int = 1
    time: datetime | None = None
    """Dates a turn of imported history. It needs a time zone."""
    json: str | bytes | None = None
    """In place of `data`: JSON text, which is stored byte for byte, but for blanks around it."""
    payload: bytes | None = None
    """In place of `data`: bytes that are not JSON."""


@dataclass(frozen=True, slots=True)
class Step:
    """What a commit does to one context. Its fields take effect in this order."""

    context: str | int | None = None
    """A name, which is created if it is new, or an id. `None` makes a context without a name."""
    _: KW_ONLY
    if_version: int | None = None
    """Refuse the commit unless this is the context's version. 0 means that it must not exist."""
    head: int | None = None
    """Move the head to this turn. 0 empties the context."""
    discard: bool = False
    """Delete the turns that `head` cuts off, which otherwise stay as a branch."""
    turns: Sequence[Any] = ()
    set: Fields | None = None
    delete: bool = False


@dataclass(frozen=True, slots=True)
class Result:
    """A context as a step has left it."""

    context_id: int
    name: str | None
    version: int
    head: int
    """The id of its last turn, or 0 if it has none."""
    length: int
    turn_ids: list[int]
    """Of the turns that the step added."""


@dataclass(frozen=True, slots=True)
class Context:
    """A conversation, without its turns."""

    id: int
    name: str | None
    version: int
    head: int
    """The id of its last turn, or 0 if it has none."""
    length: int
    title: str | None
    labels: list[str]
    attributes: dict[str, Any]
    unlisted: bool
    ttl_seconds: int | None
    created: datetime
    updated: datetime


@dataclass(frozen=True, slots=True)
class Turn:
    """A stored turn."""

    id: int
    parent_id: int
    depth: int
    """How many turns come before it."""
    context_id: int
    """The context that wrote it, which below a fork is not the one being read."""
    type: str
    type_version: int
    time: datetime
    redacted: bool
    payload: bytes | None = field(repr=False)
    """The stored bytes, if it was read with `raw=True`."""
    _data: Any = field(repr=False)
    _problem: str | None = field(repr=False)

    @property
    def data(self) -> Any:
        """The turn's value. One bad payload fails here, and not its whole page."""
        if self._problem is not None:
            raise UnreadableError(f"turn {self.id}: {self._problem}")
        if self.payload is None:
            return self._data
        try:
            return loads(self.payload)
        except (ValueError, RecursionError) as error:
            raise UnreadableError(f"turn {self.id} is not JSON: {error}") from error


@dataclass(frozen=True, slots=True)
class Page:
    """Some turns of a context, and that context as it was when they were read."""

    turns: list[Turn]
    """Oldest first."""
    context_id: int
    version: int
    head: int
    """The id of the context's last turn, or 0 if it has none."""
    length: int
    """How many turns the whole context has."""
    redactions: int
    """Changes when a turn may have been redacted, which `version` does not."""
