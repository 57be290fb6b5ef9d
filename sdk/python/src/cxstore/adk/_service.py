"""Google ADK's session service."""

from __future__ import annotations

import asyncio
import copy
import hashlib
import uuid
import weakref
from collections.abc import Sequence
from typing import Any

from google.adk.errors import StaleSessionError
from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.errors.session_not_found_error import SessionNotFoundError
from google.adk.events import Event
from google.adk.platform import time as platform_time
from google.adk.platform import uuid as platform_uuid
from google.adk.sessions import BaseSessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig, ListSessionsResponse

from .._adapter import Placement, Store, joined, until_uncontested
from .._async_client import AsyncClient
from .._errors import NotFoundError, WrongVersionError
from .._model import Context, NewTurn, Step
from .._reading import find, for_each
from ._events import encode_event, read_events, timeline
from ._scopes import Scopes
from ._shared import SharedState
from ._state import plan_change, read_state


class CxstoreSessionService(BaseSessionService):
    """Keeps each session in a context named `app/user/session`.

    Args:
        url: A server's URL or several, a folder, a bucket's URL, or a client.
        prefix: What the contexts' names start with.
        ttl_seconds: A session is deleted this long after its last event. Shared state stays.
    """

    def __init__(
        self, url: Store = None, *, prefix: str = "", ttl_seconds: int | None = None
    ) -> None:
        self._client = AsyncClient(url)
        self._placement = Placement("adk", prefix, ttl_seconds)
        self._shared = SharedState(self._client, Placement("adk", prefix, ttl_seconds=None))
        self._appending = weakref.WeakValueDictionary[tuple[int, int], asyncio.Lock]()

    async def create_session(
        self,
        *,
        app_name: str,
        user_id: str,
        state: dict[str, Any] | None = None,
        session_id: str | None = None,
    ) -> Session:
        session_id = (session_id or "").strip() or platform_uuid.new_uuid()
        now = platform_time.get_time()
        session = Session(app_name=app_name, user_id=user_id, id=session_id, last_update_time=now)
        revision, scopes = uuid.uuid4().hex, Scopes()
        scopes.add(state or {})

        async def attempt() -> None:
            context = await find(self._client, self._name(app_name, user_id, session_id))
            if self._is_session(context):
                raise AlreadyExistsError(f"session {session_id!r} already exists")
            attributes = {"revision": revision, "last_update_time": now}
            await self._write(session, context, [], scopes, attributes)

        await until_uncontested(attempt)
        scopes.app, scopes.user = await self._shared.read_both(app_name, user_id)
        session.state = scopes.merged()
        session._storage_update_marker = revision
        return session

    async def get_session(
        self,
        *,
        app_name: str,
        user_id: str,
        session_id: str,
        config: GetSessionConfig | None = None,
    ) -> Session | None:
        session_id = session_id.strip()
        context = await find(self._client, self._name(app_name, user_id, session_id))
        if context is None or not self._is_session(context):
            return None
        try:
            (app, user), own, events = await asyncio.gather(
                self._shared.read_both(app_name, user_id),
                read_state(self._client, context),
                read_events(self._client, context, config or GetSessionConfig()),
            )
        except NotFoundError:
            return None
        session = _session(context, app_name, user_id, session_id, Scopes(app, user, own))
        session.events = events
        return session

    async def list_sessions(
        self, *, app_name: str, user_id: str | None = None
    ) -> ListSessionsResponse:
        owner = joined(app_name) if user_id is None else joined(app_name, user_id)
        contexts = [
            context
            async for context in self._client.contexts(prefix=self._placement.name(owner + "/"))
            if self._is_session(context) and context.name == self._name(*_ids(context))
        ]
        app = await self._shared.read(app_name)
        user_ids = list({context.attributes["user_id"] for context in contexts})
        states = await for_each(lambda user: self._shared.read(app_name, user), user_ids)
        users = dict(zip(user_ids, states, strict=True))

        async def load(context: Context) -> Session:
            shared = copy.deepcopy((app, users[context.attributes["user_id"]]))
            own = await read_state(self._client, context)
            return _session(context, *_ids(context), Scopes(*shared, own))

        sessions = await for_each(load, contexts)
        sessions.sort(key=lambda session: (session.last_update_time, session.user_id, session.id))
        return ListSessionsResponse(sessions=sessions)

    async def delete_session(self, *, app_name: str, user_id: str, session_id: str) -> None:
        await self._client.delete(self._name(app_name, user_id, session_id.strip()))

    async def get_user_state(self, *, app_name: str, user_id: str) -> dict[str, Any]:
        return await self._shared.read(app_name, user_id)

    async def append_event(self, session: Session, event: Event) -> Event:
        return (await self.append_events(session, [event]))[0]

    async def append_events(self, session: Session, events: list[Event]) -> list[Event]:
        whole = [event for event in events if not event.partial]
        if whole:
            # Tasks that share a session object must not make each other stale.
            key = id(asyncio.get_running_loop()), id(session)
            async with self._appending.setdefault(key, asyncio.Lock()):
                session._storage_update_marker = await self._store_events(session, whole)
                session.last_update_time = whole[-1].timestamp
                for event in whole:
                    await super().append_event(session, event)
        return list(events)

    async def _store_events(self, session: Session, events: Sequence[Event]) -> str:
        """Return the session's new revision."""
        turns, deltas = [encode_event(event) for event in events], Scopes()
        for event in events:
            deltas.add(event.actions.state_delta)
        revision = _next_revision(session, turns)

        async def attempt() -> None:
            name = self._name(session.app_name, session.user_id, session.id)
            context = await find(self._client, name)
            if context is None or not self._is_session(context):
                raise SessionNotFoundError(f"session {session.id!r} does not exist")
            if context.attributes["revision"] == revision:
                return
            if _is_stale(session, context):
                raise StaleSessionError(
                    f"session {session.id!r} has changed since it was loaded; load it again"
                )
            attributes = {"revision": revision, **timeline(context.attributes, events)}
            await self._write(session, context, turns, deltas, attributes)

        await until_uncontested(attempt)
        return revision

    async def _write(
        self,
        session: Session,
        context: Context | None,
        events: Sequence[NewTurn],
        deltas: Scopes,
        attributes: dict[str, Any],
    ) -> None:
        app_name, user_id = session.app_name, session.user_id
        ids = {"app_name": app_name, "user_id": user_id, "session_id": session.id}
        try:
            (changes, allowance), app, user = await asyncio.gather(
                plan_change(self._client, context, deltas.session),
                self._shared.steps(deltas.app, app_name),
                self._shared.steps(deltas.user, app_name, user_id),
            )
            own = Step(
                self._name(app_name, user_id, session.id),
                if_version=context.version if context else 0,
                turns=[*events, *changes],
                set=self._placement.fields({**ids, **attributes, **allowance}),
            )
            await self._client.commit(own, *app, *user)
        except NotFoundError as error:
            raise WrongVersionError(f"deleted since it was read: {error}") from error

    def _name(self, app_name: str, user_id: str, session_id: str) -> str:
        return self._placement.name(joined(app_name, user_id, session_id))

    def _is_session(self, context: Context | None) -> bool:
        attributes = context.attributes if context else {}
        return attributes.get("framework") == self._placement.framework and "revision" in attributes


def _ids(context: Context) -> tuple[str, str, str]:
    attributes = context.attributes
    return attributes["app_name"], attributes["user_id"], attributes["session_id"]


def _session(
    context: Context, app_name: str, user_id: str, session_id: str, state: Scopes
) -> Session:
    session = Session(
        app_name=app_name,
        user_id=user_id,
        id=session_id,
        state=state.merged(),
        last_update_time=context.attributes["last_update_time"],
    )
    session._storage_update_marker = context.attributes["revision"]
    return session


def _is_stale(session: Session, context: Context) -> bool:
    stored = context.attributes
    if session._storage_update_marker is not None:
        return bool(session._storage_update_marker != stored["revision"])
    # It was built by hand or from JSON, and only its public fields can tell.
    last_event_id = session.events[-1].id if session.events else None
    is_older = session.last_update_time < stored["last_update_time"]
    return bool(is_older and last_event_id != stored.get("last_event_id"))


def _next_revision(session: Session, events: Sequence[NewTurn]) -> str:
    """Derive it from the write, so that a repeat after a lost reply finds its own revision."""
    write = [session._storage_update_marker, session.last_update_time, *(t.json for t in events)]
    return hashlib.sha256(repr(write).encode()).hexdigest()[:32]
