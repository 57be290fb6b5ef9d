"""A small index of a conversation's entries, which are asked for by their ids alone.

A context's attributes cannot list every id, so they have a few prefixes that cover them all.
The ids start with their time, so few conversations share a prefix.
"""

from __future__ import annotations

from collections.abc import Iterable

from .._query import quote

ATTRIBUTE = "entry_prefixes"

_MOST = 32
_LONGEST = 36  # a UUID


def covering(prefixes: Iterable[str], entry_ids: Iterable[str]) -> list[str]:
    """Return prefixes for the entries that these cover, and for some more."""
    known = tuple(prefixes)
    cover = {*known, *(new[:_LONGEST] for new in entry_ids if not new.startswith(known))}
    length = _LONGEST
    while len(cover) > _MOST:
        length -= 1
        cover = {prefix[:length] for prefix in cover}
    return sorted(cover)


def query(entry_id: str) -> str:
    """Return the query for the contexts that may have an entry."""
    starts = (entry_id[:length] for length in range(min(len(entry_id), _LONGEST) + 1))
    return f"attributes.{ATTRIBUTE} IN ({', '.join(map(quote, starts))})"
