"""A session's events, to and from turns."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import aclosing
from typing import Any

from google.adk.events import Event
from google.adk.sessions.base_session_service import GetSessionConfig

from .._async_client import AsyncClient
from .._errors import InvalidRequestError, UnreadableError
from .._model import Context, NewTurn, Turn
from .._reading import newest_first
from ._scopes import without_temp

_EVENT = "adk.Event"

_RECENT_PAGE = 16
_ROUNDING_SECONDS = 0.001


def encode_event(event: Event) -> NewTurn:
    delta = without_temp(event.actions.state_delta)
    stored = event.model_copy(
        update={"actions": event.actions.model_copy(update={"state_delta": delta})}
    )
    try:
        text = stored.model_dump_json(exclude_none=True)
        Event.model_validate_json(text)  # one that cannot be loaded would block its session
    except ValueError as error:
        raise InvalidRequestError(f"event {event.id} cannot be stored as JSON: {error}") from error
    return NewTurn(json=text, type=_EVENT)


def timeline(attributes: Mapping[str, Any], events: Sequence[Event]) -> dict[str, Any]:
    """Return the attributes that sum up a session's events, once these are added."""
    latest = attributes.get("latest_timestamp", events[0].timestamp)
    lag = attributes.get("timestamp_lag", 0)
    for event in events:
        latest = max(latest, event.timestamp)
        lag = max(lag, latest - event.timestamp)
    return {
        "last_event_id": events[-1].id,
        "last_update_time": events[-1].timestamp,
        "latest_timestamp": latest,
        "timestamp_lag": lag,
    }


async def read_events(
    client: AsyncClient, context: Context, config: GetSessionConfig
) -> list[Event]:
    """Return the events that are asked for, in the order of writing."""
    limit, since = config.num_recent_events, config.after_timestamp
    if limit == 0:
        return []
    # Clocks differ, so an old timestamp can follow a newer one, but by no more than this.
    lag = context.attributes.get("timestamp_lag", 0) + _ROUNDING_SECONDS
    expected = limit if since is None else _RECENT_PAGE
    events: list[Event] = []
    async with aclosing(newest_first(client, context, [_EVENT], expected)) as turns:
        async for turn in turns:
            event = _decode_event(turn)
            if since is None or event.timestamp >= since:
                events.append(event)
            elif event.timestamp + lag < since:
                break
            if len(events) == limit:
                break
    return events[::-1]


def _decode_event(turn: Turn) -> Event:
    try:
        # Only as JSON text is base64 taken for bytes.
        return Event.model_validate_json(json.dumps(turn.data))
    except ValueError as error:
        raise UnreadableError(f"turn {turn.id} is no {turn.type}: {error}") from error
