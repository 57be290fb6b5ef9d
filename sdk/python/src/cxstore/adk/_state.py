"""A dictionary, kept in a context as changes and an occasional snapshot.

A snapshot is due when the changes since the last one outweigh it. So a read costs about twice
the state at most, and writes cost about twice their changes. It says how many turns it sums up,
so that it is right whatever others add meanwhile, and writers need not take turns.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import aclosing
from typing import Any

from .._async_client import AsyncClient
from .._errors import UnreadableError
from .._model import Context, NewTurn, Turn
from .._reading import newest_first
from .._wire import dumps

_CHANGE = "adk.StateChange"
_SNAPSHOT = "adk.StateSnapshot"

_ALLOWANCE = "state_allowance"
_LEAST_ALLOWANCE = 16384
_TURN_OVERHEAD = 512


async def read_state(client: AsyncClient, context: Context | None) -> dict[str, Any]:
    """Return the state as it was when `context` was read."""
    if context is None or _ALLOWANCE not in context.attributes:
        return {}
    async with aclosing(newest_first(client, context, [_SNAPSHOT], 1)) as snapshots:
        snapshot = await anext(snapshots, None)
    length, state = _decode_snapshot(snapshot) if snapshot else (0, {})
    changes: list[Turn] = []
    if snapshot and length < snapshot.depth:  # others wrote while it was made
        overtaking = snapshot.depth - length
        changes += (
            await client.read(context.id, types=_CHANGE, before=snapshot.id, limit=overtaking)
        ).turns
    after = snapshot.id if snapshot else 0
    changes += (await client.read(context.id, types=_CHANGE, after=after)).turns
    for change in changes:
        if length <= change.depth < context.length:
            state.update(_decode_change(change))
    return state


async def plan_change(
    client: AsyncClient, context: Context | None, delta: Mapping[str, Any]
) -> tuple[list[NewTurn], dict[str, Any]]:
    """Return the turns and the attributes that apply a delta."""
    if not delta:
        return [], {}
    change = dumps(delta)
    turns = [NewTurn(json=change, type=_CHANGE)]
    allowance = (context.attributes if context else {}).get(_ALLOWANCE, _LEAST_ALLOWANCE)
    allowance -= len(change) + _TURN_OVERHEAD
    if allowance < 0:
        state = await read_state(client, context)
        kept = {key: value for key, value in state.items() if key not in delta}
        snapshot = dumps({"length": context.length if context else 0, "state": kept})
        turns.insert(0, NewTurn(json=snapshot, type=_SNAPSHOT))
        allowance = max(len(snapshot) + len(change), _LEAST_ALLOWANCE)
    return turns, {_ALLOWANCE: allowance}


def _decode_snapshot(turn: Turn) -> tuple[int, dict[str, Any]]:
    match turn.data:
        case {"length": int(length), "state": dict(state)}:
            return length, state
    raise UnreadableError(f"turn {turn.id}, an {turn.type}, lacks its length or state")


def _decode_change(turn: Turn) -> dict[str, Any]:
    if isinstance(delta := turn.data, dict):
        return delta
    raise UnreadableError(f"turn {turn.id}, an {turn.type}, is not an object")
