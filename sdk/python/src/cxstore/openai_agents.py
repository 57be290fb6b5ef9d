"""A session for OpenAI Agents: `Runner.run(agent, text, session=CxstoreSession(id, url))`."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

try:
    from agents import TResponseInputItem
    from agents.memory import (
        SessionABC,
        SessionSettings,
        await_session_mutation,
        coerce_session_settings,
        resolve_session_limit,
    )
except ImportError as error:
    raise ImportError(
        f"cxstore.openai_agents needs cxstore's extra `openai-agents`: {error}"
    ) from error

from ._adapter import Placement, Store, copy_of, is_blanked, until_uncontested
from ._async_client import AsyncClient
from ._errors import HeadMovedError, NotFoundError, UnreadableError, WrongVersionError
from ._model import NewTurn, Page, Step, Turn

__all__ = ["CxstoreSession"]

_ITEM = "openai.Item"
_PYTHON_FORM = 1  # the type version; the SDK for JavaScript gives its items another form
_NO_SESSION = Page(turns=[], context_id=0, version=0, head=0, length=0, redactions=0)


class CxstoreSession(SessionABC):
    """One conversation, kept in the context named `prefix + session_id`.

    Args:
        url: Anything that a client is made from, or a client.
        ttl_seconds: The session is deleted this long after its last change.
        attributes: To find it by, such as `{"user": "u7"}`.
        session_settings: Its `limit` is the default of `get_items`.
    """

    def __init__(
        self,
        session_id: str,
        url: Store = None,
        *,
        prefix: str = "",
        ttl_seconds: int | None = None,
        attributes: Mapping[str, Any] | None = None,
        session_settings: SessionSettings | dict[str, Any] | None = None,
    ) -> None:
        self.session_id = session_id
        self.session_settings = coerce_session_settings(session_settings or {})
        self._client = AsyncClient(url)
        placement = Placement("openai-agents", prefix, ttl_seconds)
        self._name = placement.name(session_id)
        self._fields = placement.fields({**(attributes or {}), "session_id": session_id})

    async def get_items(self, limit: int | None = None) -> list[TResponseInputItem]:
        """Return the items, or only the latest `limit`, oldest first."""
        limit = resolve_session_limit(limit, self.session_settings)
        self._tell_runner(limit)
        if limit is not None and limit <= 0:
            return []
        return [_item(turn) for turn in (await self._latest(limit)).turns]

    async def add_items(self, items: list[TResponseInputItem]) -> None:
        """Add items, all or none."""
        if items:
            await self._commit(Step(self._name, turns=_turns(items), set=self._fields))

    async def pop_item(self) -> TResponseInputItem | None:
        """Delete the latest item and return it, or None if there is none."""

        async def pop() -> TResponseInputItem | None:
            latest = await self._latest(1)
            if not latest.turns:
                return None
            item = _item(latest.turns[0])
            await self._replace(latest, [])
            return item

        return await await_session_mutation(until_uncontested(pop))

    async def clear_session(self) -> None:
        """Delete the session."""
        await self._commit(Step(self._name, delete=True))

    async def _latest(self, limit: int | None) -> Page:
        try:
            return await self._client.read(self._name, limit=limit, types=_ITEM)
        except NotFoundError:
            return _NO_SESSION

    async def _commit(self, step: Step) -> None:
        """The framework expects a write to have settled when its caller is cancelled."""
        await await_session_mutation(self._client.commit(step))

    async def _replace(self, latest: Page, items: Sequence[TResponseInputItem]) -> None:
        """Put items in place of the latest ones, unless the session has changed since."""
        await self._commit(
            Step(
                self._name,
                if_version=latest.version,
                head=latest.turns[0].parent_id,
                discard=True,
                turns=[*await self._bystanders(latest), *_turns(items)],
            )
        )

    async def _bystanders(self, latest: Page) -> list[NewTurn]:
        """Return copies of the turns of other types that would be cut off with these items."""
        first = latest.turns[0]
        if first.depth + len(latest.turns) == latest.length:
            return []
        try:
            rest = await self._client.read(latest.context_id, after=first.id, raw=True)
        except (HeadMovedError, NotFoundError) as error:
            raise WrongVersionError(f"session {self.session_id!r} has changed") from error
        return [copy_of(turn) for turn in rest.turns if turn.type != _ITEM and not is_blanked(turn)]

    # What follows is outside the protocol. The framework looks for it on any session, and does
    # without if it is missing. It bypasses get_items and add_items, so a subclass, which may
    # transform the items in those, gets none of it.

    _windowed_get_items = get_items

    def _tell_runner(self, limit: int | None) -> None:
        """A runner that knows of the limit drops a tool's output whose call was cut off."""
        take_window = getattr(self, "_take_history_window", None)
        if take_window and (window := take_window()):
            window.limit = limit

    async def _atomic_replace_items(self, items: list[TResponseInputItem]) -> bool:
        """A compaction would otherwise clear and then add, and a crash between would lose all."""
        if type(self) is not CxstoreSession:
            return False
        step = Step(self._name, head=0, discard=True, turns=_turns(items), set=self._fields)
        await self._commit(step)
        return True

    async def _get_compaction_snapshot(self, limit: int, **_: object) -> _Snapshot | None:
        """An automatic compaction would otherwise drop what others add while it runs."""
        if type(self) is not CxstoreSession:
            return None
        with_one_more = (await self._latest(limit + 1)).turns
        seen = with_one_more[-limit:]

        async def replace_suffix(start: int, items: list[TResponseInputItem]) -> bool:
            async def replace() -> bool:
                latest = await self._latest(len(seen) - start)
                if not latest.turns or latest.turns != seen[start:]:
                    return False
                await self._replace(latest, items)
                return True

            return await until_uncontested(replace)

        return _Snapshot(list(map(_item, seen)), len(with_one_more) <= limit, replace_suffix)


@dataclass(frozen=True)
class _Snapshot:
    """The latest items, whether they are all, and a way to replace them from an index on."""

    items: list[TResponseInputItem]
    complete: bool
    replace_suffix: Callable[[int, list[TResponseInputItem]], Awaitable[bool]]


def _turns(items: Sequence[TResponseInputItem]) -> list[NewTurn]:
    return [NewTurn(item, type=_ITEM) for item in items]


def _item(turn: Turn) -> TResponseInputItem:
    """Refuse most of JavaScript's items: the runner would drop their calls and reasoning unseen."""
    item = turn.data
    if turn.type_version != _PYTHON_FORM and (item := _text_message(item)) is None:
        raise UnreadableError(
            f"turn {turn.id} is not in the form of OpenAI Agents for Python. Of JavaScript's "
            "items only text messages open here, so go on with this session in JavaScript"
        )
    return cast(TResponseInputItem, item)


def _text_message(item: object) -> dict[str, Any] | None:
    """Return one of JavaScript's without its `providerData`, which no model's API takes."""
    if not isinstance(item, dict) or item.get("type", "message") != "message":
        return None
    message = {key: value for key, value in item.items() if key != "providerData"}
    match message.get("content"):
        case str():
            return message
        case list(parts) if all(map(_is_text, parts)):
            return {**message, "content": [{"type": p["type"], "text": p["text"]} for p in parts]}
    return None


def _is_text(part: object) -> bool:
    match part:
        case {"type": "input_text" | "output_text", "text": str()}:
            return True
    return False
