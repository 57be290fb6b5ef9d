"""Appending to a session: each uuid once, with the summary kept up to date."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from claude_agent_sdk import SessionKey, SessionStoreEntry

from .._async_client import AsyncClient
from .._errors import HeadMovedError, NotFoundError
from .._model import Fields, NewTurn, Page, Step
from ._layout import BATCH, MAIN, SUMMARY_DEPTHS, Batch, entry_type, parents_of, subpath_of, uuid_in
from ._summary import NO_SUMMARY, outdated_notes, read_summary


class Writer:
    """Remembers one version of a session, so that an append to that version is one request."""

    def __init__(self, client: AsyncClient, name: str, fields: Fields) -> None:
        self._client = client
        self._name = name
        self._fields = fields
        self._is_current = False
        self._forget()

    def _forget(self) -> None:
        """Take it that there is no such session."""
        self._context_id = self._version = self._length = self._noted_up_to = self._redactions = 0
        self._stored: set[tuple[str, str]] = set()
        self._summary = NO_SUMMARY
        self._outdated_notes: dict[str, None] = {}

    async def append(self, key: SessionKey, entries: Sequence[SessionStoreEntry]) -> None:
        """Raises WrongVersionError if the session has changed. The next call catches up."""
        if not self._is_current:
            try:
                await self._catch_up(key)
            except NotFoundError:
                self._forget()
        self._is_current = False  # and so it stays, if the commit fails or is cancelled
        subpath = subpath_of(key)
        if unseen := self._unseen(subpath, entries):
            await self._commit(key, subpath, unseen)
        else:  # they are repeats only if the session is still as remembered
            await self._client.commit(Step(self._name, if_version=self._version))
        self._is_current = True

    def _unseen(
        self, subpath: str, entries: Sequence[SessionStoreEntry]
    ) -> list[SessionStoreEntry]:
        unseen: dict[str | int, SessionStoreEntry] = {}
        for place, entry in enumerate(entries):
            uuid = uuid_in(entry)
            if (subpath, uuid) not in self._stored:
                unseen.setdefault(uuid or place, entry)
        return list(unseen.values())

    async def _commit(
        self, key: SessionKey, subpath: str, entries: Sequence[SessionStoreEntry]
    ) -> None:
        batch = Batch(subpath=subpath, parents=parents_of(entries))
        turns = [NewTurn(entry, type=entry_type(subpath)) for entry in entries]
        turns.append(NewTurn(batch, type=BATCH))
        summary = self._summary
        if subpath == MAIN:
            summary = summary.after(key, enumerate(entries, self._length))
        notes = self._outdated_notes | summary.note(self._length + len(turns))
        attributes = {
            **(self._fields["attributes"] or {}),
            SUMMARY_DEPTHS: notes if summary.sources else None,
        }
        (result,) = await self._client.commit(
            Step(
                self._name,
                if_version=self._version,
                turns=turns,
                set={**self._fields, "attributes": attributes},
            )
        )
        self._version, self._length, self._summary = result.version, result.length, summary
        self._context_id, self._noted_up_to = result.context_id, result.head
        self._note(batch)

    async def _catch_up(self, key: SessionKey) -> None:
        # The version is read first, so a change during the other reads fails the commit.
        context = await self._client.get(self._name)
        page = await self._new_batches() if context.id == self._context_id else None
        if page is None:
            self._forget()
            page = await self._client.read(context.id, types=BATCH)
        for turn in page.turns:
            self._note(turn.data)
        self._context_id, self._noted_up_to = context.id, page.head
        self._redactions = page.redactions
        self._summary = await read_summary(self._client, key, context)
        self._outdated_notes = outdated_notes(context)
        self._version, self._length = context.version, context.length

    async def _new_batches(self) -> Page | None:
        """Return None if some that were noted may be gone."""
        with contextlib.suppress(HeadMovedError):
            page = await self._client.read(self._context_id, after=self._noted_up_to, types=BATCH)
            if page.redactions == self._redactions:
                return page
        return None

    def _note(self, batch: Batch) -> None:
        self._stored.update((batch["subpath"], uuid) for uuid in batch["parents"])
