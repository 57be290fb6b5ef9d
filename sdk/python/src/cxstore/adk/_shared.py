"""The state that sessions share: an app's, and each of its users'."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._adapter import Placement, joined
from .._async_client import AsyncClient
from .._errors import NotFoundError
from .._model import Step
from .._reading import find
from ._state import plan_change, read_state


@dataclass(frozen=True)
class SharedState:
    """Without a `user_id`, each method is about the app's state."""

    client: AsyncClient
    placement: Placement

    async def read(self, app_name: str, user_id: str | None = None) -> dict[str, Any]:
        context = await find(self.client, self._name(app_name, user_id))
        try:
            return await read_state(self.client, context)
        except NotFoundError:  # deleted this moment
            return {}

    async def read_both(self, app_name: str, user_id: str) -> tuple[dict[str, Any], dict[str, Any]]:
        return await asyncio.gather(self.read(app_name), self.read(app_name, user_id))

    async def steps(
        self, delta: Mapping[str, Any], app_name: str, user_id: str | None = None
    ) -> list[Step]:
        """Return what a commit needs to apply a delta."""
        if not delta:
            return []
        name = self._name(app_name, user_id)
        context = await find(self.client, name)
        turns, allowance = await plan_change(self.client, context, delta)
        fields = self.placement.fields({"app_name": app_name, "user_id": user_id, **allowance})
        fields["unlisted"] = True
        # By its id, so that a snapshot cannot bring back a state that is deleted meanwhile.
        return [Step(context.id if context else name, turns=turns, set=fields)]

    def _name(self, app_name: str, user_id: str | None) -> str:
        owner = joined(app_name) if user_id is None else joined(app_name, user_id)
        return self.placement.name(owner + "/%state")  # which no session's id is escaped to
