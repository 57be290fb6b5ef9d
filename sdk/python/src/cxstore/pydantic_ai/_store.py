"""Pydantic AI's storage primitives, on which its own class builds the rest."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from contextvars import ContextVar

from pydantic_ai.conversation_store import (
    ConversationConflict,
    ConversationDetails,
    ConversationEntry,
    ConversationRecord,
    ConversationStore,
)

from .._adapter import Placement, Store, until_uncontested
from .._async_client import AsyncClient
from .._errors import NotFoundError
from .._model import Context, Step, Turn
from .._reading import find, for_each
from . import _prefixes
from ._codec import decode_entries, decode_links, encode_entries, encode_record
from ._log import Log

_DETAILS = {"title", "metadata"}
_TITLE_CHARACTERS = 1000  # within a context's 4 KiB

# The framework reads a record, and then asks for entries without saying whose. This saves a search.
_last_read: ContextVar[Log | None] = ContextVar("cxstore.pydantic_ai.last_read", default=None)


@dataclasses.dataclass
class _Draft:
    """The next write to a conversation."""

    context: Context | None
    record: ConversationRecord | None
    """The one that is stored."""
    prefixes: list[str]
    base: Turn | None = None
    """Where a new context is forked."""
    entries: list[ConversationEntry] = dataclasses.field(default_factory=list)


class CxstoreConversationStore(ConversationStore):
    """Keeps each conversation in a context under its id.

    `delete` deletes its entries too, but for those written before the point of a living fork.

    Args:
        url: A server's URL or several, a folder, a bucket's URL, or a client.
        prefix: What the contexts' names start with.
        ttl_seconds: A conversation is deleted this long after its last change.
    """

    def __init__(
        self, url: Store = None, *, prefix: str = "", ttl_seconds: int | None = None
    ) -> None:
        self._client = AsyncClient(url)
        self._placement = Placement("pydantic_ai", prefix, ttl_seconds)

    async def read_record(self, conversation_id: str) -> ConversationRecord | None:
        return (await self._open(conversation_id)).record

    async def read_records(
        self, *, scope: str | None = None, limit: int | None = None
    ) -> Sequence[ConversationRecord]:
        wanted = {} if scope is None else {"scope": scope}
        logs = await self._search(attributes=wanted, prefix=self._placement.prefix or None)
        logs.sort(key=lambda log: (-log.updated_at.timestamp(), log.context.id))
        return await for_each(Log.record, logs[:limit])

    async def read_entry(self, entry_id: str) -> ConversationEntry:
        entries = await self.read_history(entry_id, limit=1)
        if not entries or entries[0].id != entry_id:
            raise NotFoundError(f"entry {entry_id!r} was redacted")
        return entries[0]

    async def read_history(
        self, head_id: str | None, *, limit: int | None = None
    ) -> list[ConversationEntry]:
        if head_id is None or (limit is not None and limit <= 0):
            return []
        return decode_entries((await self._find_history(head_id, limit))[1])

    async def write_record(
        self,
        record: ConversationRecord,
        *,
        new_entries: Sequence[ConversationEntry] = (),
        expected_revision: str | None,
    ) -> None:
        async def attempt() -> None:
            draft = await self._open_at(record.conversation_id, expected_revision)
            stored, written = draft.record, record
            referred = {record.head_id, *(entry.parent_id for entry in new_entries)}
            present = {stored and stored.head_id, *(entry.id for entry in new_entries)}
            if stored is not None:
                written = dataclasses.replace(record, title=stored.title, metadata=stored.metadata)
            try:
                for entry_id in sorted(filter(None, referred - present)):
                    await self._bring_in(draft, entry_id)
                draft.entries += new_entries
                await self._write(draft, written)
            except NotFoundError as error:  # what it builds on was deleted
                raise ConversationConflict(record.conversation_id) from error

        await until_uncontested(attempt)

    async def write_details(
        self,
        conversation_id: str,
        details: ConversationDetails,
        *,
        expected_revision: str,
        expected: ConversationDetails | None = None,
    ) -> ConversationRecord:
        conditions = expected or {}
        if unknown := {*details, *conditions} - _DETAILS:
            raise NotImplementedError(f"only title and metadata are details, not {sorted(unknown)}")

        async def attempt() -> ConversationRecord:
            draft = await self._open_at(conversation_id, expected_revision)
            stored = draft.record
            if stored is None or any(getattr(stored, k) != v for k, v in conditions.items()):
                raise ConversationConflict(conversation_id)
            updated = dataclasses.replace(stored, **copy.deepcopy(details))
            await self._write(draft, updated)
            return updated

        return await until_uncontested(attempt)

    async def delete_record(self, conversation_id: str, *, expected_revision: str) -> None:
        async def attempt() -> None:
            draft = await self._open_at(conversation_id, expected_revision)
            if draft.context is None or draft.record is None:
                raise ConversationConflict(conversation_id)
            name = self._placement.name(conversation_id)
            await self._client.delete(name, if_version=draft.context.version)

        await until_uncontested(attempt)

    async def _open(self, conversation_id: str) -> _Draft:
        context = await find(self._client, self._placement.name(conversation_id))
        if context is None or context.attributes.get("framework") != self._placement.framework:
            return _Draft(context, None, [])
        log = Log(self._client, conversation_id, context)
        _last_read.set(log)
        try:
            return _Draft(context, await log.record(), log.prefixes)
        except NotFoundError:
            return _Draft(None, None, [])

    async def _open_at(self, conversation_id: str, revision: str | None) -> _Draft:
        draft = await self._open(conversation_id)
        if (draft.record and draft.record.revision) != revision:
            raise ConversationConflict(conversation_id)
        return draft

    async def _search(
        self,
        *,
        attributes: dict[str, str] | None = None,
        prefix: str | None = None,
        where: str | None = None,
    ) -> list[Log]:
        wanted = {**(attributes or {}), "framework": self._placement.framework}
        logs = [
            Log(self._client, context.attributes["conversation_id"], context)
            async for context in self._client.contexts(
                attributes=wanted, prefix=prefix, where=where
            )
        ]
        # The others belong to a store with another prefix.
        return [x for x in logs if x.context.name == self._placement.name(x.conversation_id)]

    async def _find_history(self, head_id: str, limit: int | None) -> tuple[Log, list[Turn]]:
        log = _last_read.get()
        if log is not None and log.client is self._client:
            turns = await log.history(head_id, limit)
            if turns is not None:
                return log, turns
        candidates = await self._search(where=_prefixes.query(head_id))
        for log in sorted(candidates, key=lambda log: -log.match(head_id)):
            turns = await log.history(head_id, limit)
            if turns is not None:
                return log, turns
        raise NotFoundError(f"no conversation has entry {head_id!r}")

    async def _bring_in(self, draft: _Draft, entry_id: str) -> None:
        """See that the conversation has the history up to an entry."""
        log, last = await self._find_history(entry_id, 1)
        if draft.context is not None and draft.context.id == log.context.id:
            return
        is_new = draft.context is None and draft.base is None
        if is_new and last and decode_links(last[0])[0][0] == entry_id:
            draft.base, draft.prefixes = last[0], log.prefixes
        else:  # a context can be forked only once, at its start
            draft.entries += await self.read_history(entry_id)

    async def _write(self, draft: _Draft, record: ConversationRecord) -> None:
        context, base = draft.context, draft.base
        turns = [*encode_entries(draft.entries), encode_record(record)]
        length = context.length if context else base.depth + 1 if base else 0
        fields = self._placement.fields(
            {
                "conversation_id": record.conversation_id,
                "scope": record.scope,
                "revision": record.revision,
                "head_id": record.head_id,
                "updated_at": record.updated_at.isoformat(),
                "record_depth": length + len(turns) - 1,
                _prefixes.ATTRIBUTE: _prefixes.covering(
                    draft.prefixes, (entry.id for entry in draft.entries)
                ),
            }
        )
        if base or record.title != (draft.record and draft.record.title):
            fields["title"] = (record.title or "")[:_TITLE_CHARACTERS] or None
        step = Step(
            self._placement.name(record.conversation_id),
            if_version=context.version if context else 0,
            head=base.id if base else None,
            turns=turns,
            set=fields,
        )
        await self._client.commit(step)
