"""Reading one conversation's context, which has the entries of all its branches."""

from __future__ import annotations

import dataclasses
from contextlib import aclosing
from datetime import datetime

from pydantic_ai.conversation_store import ConversationRecord

from .._async_client import AsyncClient
from .._errors import NotFoundError, UnreadableError
from .._model import Context, Turn
from .._reading import newest_first
from . import _prefixes
from ._codec import ENTRY, LINKS, RECORD, decode_links, decode_record


@dataclasses.dataclass(frozen=True)
class Log:
    """A conversation as it was when its context was read."""

    client: AsyncClient
    conversation_id: str
    context: Context

    @property
    def prefixes(self) -> list[str]:
        return list(self.context.attributes.get(_prefixes.ATTRIBUTE, ()))

    @property
    def updated_at(self) -> datetime:
        return datetime.fromisoformat(self.context.attributes["updated_at"])

    def match(self, entry_id: str) -> int:
        """Return the length of the longest prefix that fits an id, or -1 if it is not here."""
        return max((len(p) for p in self.prefixes if entry_id.startswith(p)), default=-1)

    async def record(self) -> ConversationRecord:
        attributes = self.context.attributes
        turn = await self._turn_at(attributes["record_depth"])
        if turn is not None and turn.type != RECORD and turn.redacted:
            return self._bare_record(attributes.get("head_id"))
        if turn is None or turn.type != RECORD:  # rewound from outside
            earlier = await self.client.read(self.context.id, types=RECORD, limit=1)
            if not earlier.turns:
                return self._bare_record(None)
            turn = earlier.turns[0]
        # The turn may be another conversation's, from which this one was forked.
        return dataclasses.replace(
            decode_record(turn), conversation_id=self.conversation_id, scope=attributes.get("scope")
        )

    async def history(self, head_id: str, limit: int | None) -> list[Turn] | None:
        """Return the last entries up to one, less the redacted, or None if it is not here."""
        if self.match(head_id) < 0:
            return None
        try:
            return await self._follow_parents(head_id, limit)
        except NotFoundError:
            return None

    async def _follow_parents(self, head_id: str, limit: int | None) -> list[Turn] | None:
        line: list[Turn] = []
        wanted = head_id
        seen: dict[str, tuple[str | None, Turn | None]] = {}  # by id: its parent, and its turn
        expected = limit and 2 * limit  # each entry may have links before it
        turns = newest_first(self.client, self.context, (ENTRY, LINKS), expected)
        async with aclosing(turns):
            async for turn in turns:
                for offset, (entry_id, parent_id) in enumerate(decode_links(turn), 1):
                    if turn.type == ENTRY:
                        seen[entry_id] = parent_id, turn
                    elif entry_id != wanted:
                        seen.setdefault(entry_id, (parent_id, None))
                    # A fork has the links of a whole save, but maybe not its last entries.
                    elif wanted != head_id or await self._is_redacted(turn.depth + offset):
                        seen[entry_id] = parent_id, None
                while wanted in seen:
                    parent_id, entry = seen.pop(wanted)
                    line += [entry] if entry else []
                    if parent_id is None or len(line) == limit:
                        return line[::-1]
                    wanted = parent_id
        if wanted == head_id:
            return None
        raise UnreadableError(
            f"conversation {self.conversation_id!r} has neither entry {wanted!r} nor its links"
        )

    async def _is_redacted(self, depth: int) -> bool:
        turn = await self._turn_at(depth)
        return turn is not None and turn.redacted

    async def _turn_at(self, depth: int) -> Turn | None:
        page = await self.client.read(self.context.id, depths=[depth])
        return page.turns[0] if page.turns else None

    def _bare_record(self, head_id: str | None) -> ConversationRecord:
        return ConversationRecord(
            conversation_id=self.conversation_id,
            head_id=head_id,
            scope=self.context.attributes.get("scope"),
            revision=self.context.attributes["revision"],
            updated_at=self.updated_at,
        )
