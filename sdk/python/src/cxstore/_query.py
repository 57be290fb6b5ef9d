"""Building CQL, the language that finds contexts."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import InvalidRequestError
from ._wire import dumps

# An unclosed text takes the rest, so that no part of a query is scanned twice.
_TEXT_OR_PARENTHESIS = re.compile(r"""(["'])(?:\\.|(?!\1).)*\1?|[()]""", re.DOTALL)


def quote(value: str | float | bool) -> str:
    """Return a value as it is written in a query, so that a user's text stays text."""
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, (int, float)):
        return dumps(value).decode()
    raise InvalidRequestError(f"a query compares with text, a number or a bool, not {value!r:.80}")


def grouped(query: str) -> str:
    """Put a query in parentheses. One that closed them would slip past the other filters."""
    depth = 0
    for token in _TEXT_OR_PARENTHESIS.finditer(query):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth < 0:
            raise InvalidRequestError('the query is faulty: a ")" has no "(" before it')
    return f"({query})"


def equalities(values: Mapping[str, Any], within: str = "") -> Iterator[str]:
    """Yield a comparison for each value, at any depth."""
    for key, value in values.items():
        path = f"{within}{key}"
        if isinstance(value, Mapping) and value:
            yield from equalities(value, f"{path}.")
        else:
            yield f"attributes.{quote(path)} = {quote(value)}"
