"""Whose a key of the state is: the app's, the user's, the session's, or nobody's."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from google.adk.events import EventActions
from google.adk.sessions import State

from .._errors import InvalidRequestError


@dataclass
class Scopes:
    """A state or a delta, taken apart. The keys have no prefixes."""

    app: dict[str, Any] = field(default_factory=dict)
    user: dict[str, Any] = field(default_factory=dict)
    session: dict[str, Any] = field(default_factory=dict)

    def add(self, state: Mapping[str, Any]) -> None:
        """Take in what is to be stored of a state, in ADK's own JSON form."""
        try:
            actions = EventActions(state_delta=without_temp(state))
            text = actions.model_dump_json(include={"state_delta"}, by_alias=True)
        except ValueError as error:
            raise InvalidRequestError(f"the state cannot be stored as JSON: {error}") from error
        for key, value in json.loads(text)["stateDelta"].items():
            if key.startswith(State.APP_PREFIX):
                self.app[key.removeprefix(State.APP_PREFIX)] = value
            elif key.startswith(State.USER_PREFIX):
                self.user[key.removeprefix(State.USER_PREFIX)] = value
            else:
                self.session[key] = value

    def merged(self) -> dict[str, Any]:
        """Return the state as a session shows it."""
        app = {State.APP_PREFIX + key: value for key, value in self.app.items()}
        user = {State.USER_PREFIX + key: value for key, value in self.user.items()}
        return {**self.session, **app, **user}


def without_temp(state: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in state.items() if not key.startswith(State.TEMP_PREFIX)}
