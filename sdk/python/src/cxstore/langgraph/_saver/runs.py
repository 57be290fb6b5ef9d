"""Finding the threads that a run has written to, by an attribute of their contexts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from ..._query import quote
from .documents import digest

_ATTRIBUTE = "langgraph_runs"
_MANY = "many"
# The attribute is written anew for each run, so it must stay small.
_MOST_MARKS = 64


def run_attributes(runs: Collection[str]) -> dict[str, list[str] | None]:
    marks = [_MANY] if len(runs) > _MOST_MARKS else sorted(map(_mark, runs))
    return {_ATTRIBUTE: marks or None}


def run_queries(runs: Sequence[str]) -> Iterator[str]:
    """Yield queries that together find all such threads, and perhaps others."""
    marks = [_MANY, *map(_mark, runs)] if runs else []
    for start in range(0, len(marks), _MOST_MARKS):
        listed = ", ".join(map(quote, marks[start : start + _MOST_MARKS]))
        yield f"attributes.{_ATTRIBUTE} IN ({listed})"


def _mark(run: str) -> str:
    return digest(run.encode(errors="surrogatepass")).hex()[:8]
