"""Building CQL, the language that finds contexts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import InvalidRequestError
from ._wire import dumps


def quote(value: str | float | bool) -> str:
    """Return a value as it is written in a query, so that a user's text stays text."""
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, (int, float)):
        return dumps(value).decode()
    raise InvalidRequestError(f"a query compares with text, a number or a bool, not {value!r:.80}")


def equalities(values: Mapping[str, Any], within: str = "") -> Iterator[str]:
    """Yield a comparison for each value, at any depth."""
    for key, value in values.items():
        path = f"{within}{key}"
        if isinstance(value, Mapping) and value:
            yield from equalities(value, f"{path}.")
        else:
            yield f"attributes.{quote(path)} = {quote(value)}"
