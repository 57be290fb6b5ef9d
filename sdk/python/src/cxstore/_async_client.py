"""The client's operations. Client runs these very functions, without an event loop."""

from __future__ import annotations

import dataclasses
import operator
import ssl
import uuid
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from . import _wire as wire
from ._address import Location
from ._connection import Connection
from ._errors import HeadMovedError, InvalidRequestError, NotFoundError
from ._io import IO, AsyncIO
from ._model import DEFAULT_TYPE, Context, Fields, NewTurn, Page, Result, Step, Turn
from ._query import equalities, grouped, quote
from ._settings import Settings
from ._trail import Trail

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

    from ._client import Client

T = TypeVar("T")

_PAGE = 1000
_ALL = 2**31 - 1
_WAIT_SECONDS = 25  # under the idle timeouts of load balancers


class AsyncClient:
    """A cxstore, for asyncio. It takes the arguments of Client, and has the same methods."""

    _io: IO = AsyncIO()

    def __init__(
        self,
        url: Location | Client | AsyncClient | None = None,
        *,
        token: str | None = None,
        timeout: float | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        source: Any = getattr(url, "_settings", url)
        self._settings = Settings.of(source, token, timeout, tls)
        self._connection = Connection(self._settings, self._io)

    async def append(
        self,
        context: str | int,
        /,
        *turns: Any,
        type: str = DEFAULT_TYPE,
        if_version: int | None = None,
        idempotency_key: str | None = None,
        **fields: Unpack[Fields],
    ) -> Result:
        """Add turns to a context and set its fields, all or none. A new name is created.

        Each turn is a `NewTurn`, or a JSON value, which is stored as being of `type`.
        """
        typed = [turn if isinstance(turn, NewTurn) else NewTurn(turn, type=type) for turn in turns]
        step = Step(_given(context), if_version=if_version, turns=typed, set=fields)
        return await self._commit_one(step, idempotency_key)

    async def commit(self, *steps: Step, idempotency_key: str | None = None) -> list[Result]:
        """Change one or more contexts, all or none, and return a result for each step.

        Give a key of your own to make a write safe to repeat from another process too.
        """
        encoded = wire.array(map(wire.encode_step, steps))
        key = idempotency_key or uuid.uuid4().hex
        body = wire.extend({"idempotency_key": key}, "steps", encoded)
        return await self._connection.post("/v1/commit", body, key, wire.decode_results)

    async def fork(
        self, turn: int, /, *, idempotency_key: str | None = None, **fields: Unpack[Fields]
    ) -> Result:
        """Make a new context that goes on from a turn. Nothing is copied."""
        wire.turn_path(turn)
        return await self._commit_one(Step(head=turn, set=fields), idempotency_key)

    async def set(
        self,
        context: str | int,
        /,
        *,
        if_version: int | None = None,
        idempotency_key: str | None = None,
        **fields: Unpack[Fields],
    ) -> Result:
        """Change a context's fields. A new name is created.

        They are `name`, `title`, `labels`, `attributes`, `unlisted` and `ttl_seconds`.
        `attributes` are merged into those that it has, and `None` removes a field or a key.
        """
        step = Step(_given(context), if_version=if_version, set=fields)
        return await self._commit_one(step, idempotency_key)

    async def delete(
        self,
        context: str | int,
        /,
        *,
        if_version: int | None = None,
        idempotency_key: str | None = None,
    ) -> bool:
        """Delete a context and the turns that no other holds. Return whether it existed."""
        step = Step(_given(context), if_version=if_version, delete=True)
        try:
            return (await self._commit_one(step, idempotency_key)).context_id != 0
        except NotFoundError:
            return False

    async def redact(
        self,
        turn: int,
        /,
        replacement: NewTurn | None = None,
        *,
        everywhere: bool = False,
        idempotency_key: str | None = None,
    ) -> None:
        """Replace a turn's payload by a marker, or by `replacement`, for good.

        `everywhere` does the same to every turn that has that payload.
        """
        key = idempotency_key or uuid.uuid4().hex
        members = {"idempotency_key": key, "everywhere": everywhere}
        if replacement is None:
            body = wire.dumps(members)
        else:
            body = wire.extend(members, "replacement", wire.encode_turn(replacement))
        path = wire.turn_path(turn) + "/redact"
        await self._connection.post(path, body, key, operator.itemgetter("redacted"))

    async def get(self, context: str | int, /) -> Context:
        """Return a context's fields."""
        query = {"include_provenance": 0, "include_lineage": 0}
        return await self._connection.get(wire.context_path(context), query, wire.decode_context)

    async def contexts(
        self,
        *,
        prefix: str | None = None,
        attributes: Mapping[str, Any] | None = None,
        where: str | None = None,
        unlisted: bool = False,
        page_size: int = _PAGE,
    ) -> AsyncGenerator[Context, None]:
        """List contexts, newest first. With only a prefix, in the order of their names.

        Args:
            prefix: What their names start with.
            attributes: Values that their attributes must have.
            where: A CQL query. Put values into it with `quote`.
            unlisted: Include the unlisted ones.
            page_size: How many to ask for at a time. Lower it if you need only the first few.
        """
        if page_size < 1:
            raise InvalidRequestError(f"page_size is at least 1, not {page_size}")
        terms = [*equalities(attributes or {}), *([grouped(where)] if where else [])]
        query: dict[str, object] = {"limit": page_size, "unlisted": int(unlisted)}
        if prefix is not None and not terms:
            path, query["prefix"] = "/v1/contexts", prefix
        else:
            terms += [] if prefix is None else [f"name ^= {quote(prefix)}"]
            path, query["q"] = "/v1/contexts/search", " AND ".join(terms) or "id > 0"
            query["count"] = 0
        while True:
            page, query["after"] = await self._connection.get(path, query, wire.decode_listing)
            for context in page:
                yield context
            if query["after"] is None:
                return

    async def turn(self, turn: int, /, *, raw: bool = False) -> Turn:
        """Return one turn, by its id."""
        query = {"view": "raw" if raw else None}
        return await self._connection.get(wire.turn_path(turn), query, wire.decode_turn)

    async def read(
        self,
        context: str | int,
        /,
        *,
        limit: int | None = None,
        before: int | None = None,
        after: int | None = None,
        depths: Iterable[int] | None = None,
        types: str | Iterable[str] = (),
        raw: bool = False,
        payloads: bool = True,
    ) -> Page:
        """Return a context's turns, oldest first, as they were at one moment.

        Args:
            limit: Only the last so many; with `after`, the first so many.
            before: Only turns before the one with this id.
            after: Only turns after the one with this id. 0 is the start.
            depths: Only the turns at these places, counted from 0. It excludes the other choices.
            types: Only turns of these types.
            raw: Get each `payload`, byte for byte.
            payloads: False gets the turns without their data.
        """
        types = wire.as_list(types)
        if depths is not None:
            if types or not payloads or (limit, before, after) != (None, None, None):
                raise InvalidRequestError("depths cannot go with any other choice but raw")
            return await self._read_depths(context, list(wire.depth_lists(depths)), raw)
        query = {"before_turn_id": before, "after_turn_id": after, "type_id": types}
        query["limit"] = _ALL if limit is None else limit
        query["max_payload_bytes"] = None if payloads else 0
        return await self._read(context, query, raw, wire.decode_page)

    async def turns(
        self,
        context: str | int,
        /,
        *,
        after: int = 0,
        types: str | Iterable[str] = (),
        raw: bool = False,
    ) -> AsyncGenerator[Turn, None]:
        """Iterate over a context's turns, oldest first, a page at a time.

        It raises HeadMovedError if a turn that it has given is taken back before it ends.
        """
        types = wire.as_list(types)
        while True:
            page = await self.read(context, after=after, limit=_PAGE, types=types, raw=raw)
            for turn in page.turns:
                yield turn
            if len(page.turns) < _PAGE:
                return
            context, after = page.context_id, page.turns[-1].id

    async def follow(
        self,
        context: str | int,
        /,
        *,
        after: int = 0,
        types: str | Iterable[str] = (),
        raw: bool = False,
    ) -> AsyncGenerator[Turn, None]:
        """Iterate like `turns`, and then wait for more, until the context is deleted.

        It waits for a name that is not there yet. When turns are taken back, it goes on with
        those that replace them: a turn's `depth` then shows where.
        """
        types, trail = wire.as_list(types), Trail(after)
        found, wait = False, 0  # the first answer tells a deletion from a name that is to come
        while True:
            query = {"after_turn_id": after, "limit": _PAGE, "type_id": types, "wait": wait}
            wait = _WAIT_SECONDS
            try:
                try:
                    page, after = await self._read(context, query, raw, wire.decode_forward_page)
                except HeadMovedError:
                    after = await self._last_turn_of(trail, context, types)
                    trail.go_back_to(after)
                    continue
            except NotFoundError:
                if found:
                    return
                if after or isinstance(context, int):
                    raise
                continue
            context, found = page.context_id, True
            for turn in page.turns:
                trail.add(turn.id)
                yield turn

    async def close(self) -> None:
        """Stop the private frontend now, if no other client uses it, and not only at exit."""
        await self._connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _commit_one(self, step: Step, idempotency_key: str | None) -> Result:
        return (await self.commit(step, idempotency_key=idempotency_key))[0]

    async def _read(
        self, context: str | int, query: Mapping[str, object], raw: bool, decode: Callable[[Any], T]
    ) -> T:
        query = {**query, "view": "raw" if raw else None}
        return await self._connection.get(wire.context_path(context) + "/turns", query, decode)

    async def _read_depths(
        self, context: str | int, lists: list[tuple[str, int]], raw: bool
    ) -> Page:
        """Join the replies to several requests, and start again if the head moves between them."""
        if not lists:
            return await self._read(context, {"limit": 0}, raw, wire.decode_page)
        while True:
            whole: Page | None = None
            for depths, last in lists:
                page = await self._read(context, {"depths": depths}, raw, wire.decode_page)
                if whole is not None:
                    if [turn.id for turn in page.turns[:1]] != [whole.turns[-1].id]:
                        break
                    turns = whole.turns + page.turns[1:]
                    page = dataclasses.replace(page, turns=turns, redactions=whole.redactions)
                whole = page
                if whole.length <= last or last == lists[-1][1]:
                    return whole

    async def _last_turn_of(self, trail: Trail, context: str | int, types: list[str]) -> int:
        """Return the last turn of the trail that the context still has, or 0."""
        query: dict[str, object] = {"limit": 100, "type_id": types, "max_payload_bytes": 0}
        while turns := (await self._read(context, query, False, wire.decode_page)).turns:
            for turn in reversed(turns):
                if turn.id in trail:
                    return turn.id
            query["before_turn_id"] = turns[0].id
        return 0


def _given(context: str | int) -> str | int:
    """Refuse None, which a step would take for a new context."""
    wire.target(context)
    return context
