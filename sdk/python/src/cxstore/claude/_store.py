"""The SDK's SessionStore, on one context for each session."""

from __future__ import annotations

import asyncio
import contextlib
import threading
import weakref
from collections.abc import AsyncIterator, Mapping
from typing import Any

from claude_agent_sdk import (
    SessionKey,
    SessionListSubkeysKey,
    SessionStore,
    SessionStoreEntry,
    SessionStoreListEntry,
    SessionSummaryEntry,
)

from .._adapter import Placement, Store, joined, until_uncontested
from .._async_client import AsyncClient
from .._errors import InvalidRequestError, NotFoundError
from .._model import Context, Turn
from .._reading import for_each
from ._layout import (
    BATCH,
    MAIN,
    SUMMARY_DEPTHS,
    Parents,
    entry_type,
    parents_of,
    subpath_of,
    uuid_in,
)
from ._summary import read_summary
from ._writer import Writer

_REMEMBERED_SESSIONS = 256


class CxstoreSessionStore(SessionStore):
    """Keeps each session, with its subagents, in the context `prefix + project_key/session_id`.

    Args:
        url: Anything that a client is made from, or a client.
        ttl_seconds: A session is deleted this long after its last change.
        attributes: To find its sessions by, such as `{"user": "u7"}`.
    """

    def __init__(
        self,
        url: Store = None,
        *,
        prefix: str = "",
        ttl_seconds: int | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        self._client = AsyncClient(url)
        self._placement = Placement("claude", prefix, ttl_seconds)
        self._attributes = dict(attributes or {})
        self._idle_writers: dict[str, Writer] = {}  # the least recently used first
        self._queues: weakref.WeakValueDictionary[object, asyncio.Lock]
        self._queues = weakref.WeakValueDictionary()
        self._among_threads = threading.Lock()

    async def append(self, key: SessionKey, entries: list[SessionStoreEntry]) -> None:
        """Add entries, all or none, leaving out those whose `uuid` the transcript has had."""
        if not all(isinstance(entry, dict) for entry in entries):
            raise InvalidRequestError("a transcript's entries are a list of dicts")
        if entries:
            async with self._writer(key) as writer:
                await until_uncontested(lambda: writer.append(key, entries))

    async def load(self, key: SessionKey) -> list[SessionStoreEntry] | None:
        """Return a transcript, or None if it has no entries."""
        subpath = subpath_of(key)
        entries = [turn.data for turn in await self._read(key, entry_type(subpath))]
        present = parents_of(entries)
        if any(parent and parent not in present for parent in present.values()):
            redacted = {
                uuid: parent
                for batch in _batches(await self._read(key, BATCH), subpath)
                for uuid, parent in batch.data["parents"].items()
                if uuid not in present
            }
            entries = [_linked_past(redacted, entry) for entry in entries]
        return entries or None

    async def list_sessions(self, project_key: str) -> list[SessionStoreListEntry]:
        """Return a project's sessions, without reading a turn."""
        return [
            {"session_id": context.attributes["session_id"], "mtime": _mtime(context)}
            for context in await self._sessions(project_key)
        ]

    async def list_session_summaries(self, project_key: str) -> list[SessionSummaryEntry]:
        """Return a project's summaries, reading a few entries of each session."""

        async def summarise(context: Context) -> SessionSummaryEntry:
            key = SessionKey(project_key=project_key, session_id=context.attributes["session_id"])
            summary = await read_summary(self._client, key, context)
            return {"session_id": key["session_id"], "mtime": _mtime(context), "data": summary.data}

        return await for_each(summarise, await self._sessions(project_key))

    async def delete(self, key: SessionKey) -> None:
        """Delete a session with all its subkeys, or only the subkey that `key` names."""
        subpath = subpath_of(key)
        if subpath == MAIN:
            await self._client.delete(self._name(key))
            return
        # Its turns lie between those of other transcripts, so they are redacted where they are.
        turns = await self._read(key, entry_type(subpath), BATCH)
        for doomed in [turn for turn in turns if turn.type != BATCH], _batches(turns, subpath):
            await for_each(self._client.redact, [turn.id for turn in doomed])
        # A redaction leaves the version, and writers must forget these entries' uuids.
        with contextlib.suppress(NotFoundError):
            context = await self._client.get(self._name(key))
            await self._client.set(context.id, **self._placement.fields())

    async def list_subkeys(self, key: SessionListSubkeysKey) -> list[str]:
        """Return the subpaths of a session's other transcripts, oldest first."""
        subpaths = dict.fromkeys(turn.data["subpath"] for turn in await self._read(key, BATCH))
        return [subpath for subpath in subpaths if subpath != MAIN]

    def _name(self, key: SessionListSubkeysKey) -> str:
        return self._placement.name(joined(key["project_key"], key["session_id"]))

    async def _read(self, key: SessionListSubkeysKey, *types: str) -> list[Turn]:
        try:
            return (await self._client.read(self._name(key), types=types)).turns
        except NotFoundError:
            return []

    async def _sessions(self, project_key: str) -> list[Context]:
        def is_session(context: Context) -> bool:
            """Names under a longer prefix, or of other adapters, can start the same way."""
            session_id = str(context.attributes.get("session_id"))
            name = self._name({"project_key": project_key, "session_id": session_id})
            return SUMMARY_DEPTHS in context.attributes and context.name == name

        start = self._name({"project_key": project_key, "session_id": ""})
        listed = self._client.contexts(prefix=start, unlisted=True)
        return [context async for context in listed if is_session(context)]

    @contextlib.asynccontextmanager
    async def _writer(self, key: SessionKey) -> AsyncIterator[Writer]:
        """Lend out a session's writer, to one task after another in the order of their calls."""
        name = self._name(key)
        with self._among_threads:
            queue = self._queues.setdefault((asyncio.get_running_loop(), name), asyncio.Lock())
        async with queue:
            with self._among_threads:
                writer = self._idle_writers.pop(name, None) or self._new_writer(key)
            yield writer
            with self._among_threads:
                self._idle_writers[name] = writer
                if len(self._idle_writers) > _REMEMBERED_SESSIONS:
                    del self._idle_writers[next(iter(self._idle_writers))]

    def _new_writer(self, key: SessionKey) -> Writer:
        ids = {"project_key": key["project_key"], "session_id": key["session_id"]}
        fields = self._placement.fields({**self._attributes, **ids})
        return Writer(self._client, self._name(key), fields)


def _batches(turns: list[Turn], subpath: str) -> list[Turn]:
    return [turn for turn in turns if turn.type == BATCH and turn.data["subpath"] == subpath]


def _mtime(context: Context) -> int:
    return round(context.updated.timestamp() * 1000)


def _linked_past(redacted: Parents, entry: Any) -> Any:
    """The SDK follows parents back from the last entry, and would lose all before a gap."""
    for _ in redacted:  # which ends a cycle too
        if uuid_in(entry, "parentUuid") not in redacted:
            break
        entry = {**entry, "parentUuid": redacted[entry["parentUuid"]]}
    return entry
