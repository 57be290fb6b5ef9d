"""The turns of a session, as docs/layouts.md describes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from claude_agent_sdk import SessionKey

from .._errors import InvalidRequestError

MAIN = ""
"""Stands for the subpath of the main transcript, which has none."""

ENTRY = "claude.Entry"
BATCH = "claude.Batch"
SUMMARY_DEPTHS = "summary_depths"

Parents = dict[str, str | None]
"""Each entry's parentUuid, by its uuid."""


class Batch(TypedDict):
    """The record of one append. It holds no text, and outlives a redaction of its entries."""

    subpath: str
    parents: Parents


def subpath_of(key: SessionKey) -> str:
    subpath = key.get("subpath")
    if subpath == MAIN:
        raise InvalidRequestError("a subpath cannot be empty: leave it out for the main transcript")
    return subpath or MAIN


def entry_type(subpath: str) -> str:
    """Each transcript has a type of its own, so that the server can pick out its turns."""
    return ENTRY if subpath == MAIN else f"{ENTRY}/{subpath}"


def uuid_in(entry: object, field: str = "uuid") -> str | None:
    value = entry.get(field) if isinstance(entry, Mapping) else None
    return value if value and isinstance(value, str) else None


def parents_of(entries: Iterable[Any]) -> Parents:
    return {uuid: uuid_in(entry, "parentUuid") for entry in entries if (uuid := uuid_in(entry))}
