"""A search's filter: judged here, and put to the server so that few values need reading.

The server searches attributes and not turns, so each item's context has an outline of its
value. An outline has digests in place of text, which bounds it and keeps that text erasable.
"""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..._errors import InvalidRequestError
from ..._query import quote

OUTLINE = "outline"

_ORDERS: dict[str, tuple[str, Callable[[Any, Any], bool]]] = {
    "$gt": (">", operator.gt),
    "$gte": (">=", operator.ge),
    "$lt": ("<", operator.lt),
    "$lte": ("<=", operator.le),
}
_ROOM = 256  # of the 1,024 values that attributes may have
_LEFT_OUT = "*"
_EXACT = 2**53  # a float has every integer up to here
# These keep a query within the server's 128 comparisons and 16 KiB.
_MAX_TERMS = 12
_MAX_DEPTH = 6


class Filter:
    def __init__(self, wanted: Mapping[str, Any]) -> None:
        self._wanted = wanted
        terms = [term for key in wanted for term in _terms((key,), wanted[key])]
        self.terms = [term for term in terms if term][:_MAX_TERMS]
        """In CQL. Every item that matches passes them."""
        self._has_all_terms = len(self.terms) == len(terms)

    def matches(self, value: Mapping[str, Any]) -> bool:
        return all(_matches(value.get(key), wanted) for key, wanted in self._wanted.items())

    def is_sure_of(self, outline: object) -> bool:
        """Whether an item that has passed the terms is known to match, without reading it."""
        return not self._wanted or (self._has_all_terms and _is_whole(outline))


def outline_of(value: Mapping[str, Any], room: int = _ROOM) -> dict[str, Any] | str:
    if len(value) > room:
        return _LEFT_OUT
    outline: dict[str, Any] = {}
    for key, member in value.items():
        if isinstance(member, dict):
            outline[_digest(key)] = outline_of(member, room // (len(value) + 1))
        elif isinstance(member, (str, int, float)):
            outline[_digest(key)] = _outline_of_scalar(member)
    return outline


def _outline_of_scalar(value: str | float) -> str | float:
    if isinstance(value, str):
        return _digest(value)
    return float(max(-_EXACT, min(value, _EXACT)))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]


def _is_whole(outline: object) -> bool:
    if isinstance(outline, dict):
        return all(map(_is_whole, outline.values()))
    return outline != _LEFT_OUT


def _is_operators(wanted: object) -> bool:
    return isinstance(wanted, Mapping) and any(str(key).startswith("$") for key in wanted)


def _matches(value: Any, wanted: Any) -> bool:
    if _is_operators(wanted):
        return all(_holds(value, name, operand) for name, operand in wanted.items())
    if isinstance(wanted, Mapping):
        return isinstance(value, dict) and all(_matches(value.get(k), wanted[k]) for k in wanted)
    if isinstance(wanted, (list, tuple)):
        same_length = isinstance(value, list) and len(value) == len(wanted)
        return same_length and all(map(_matches, value, wanted))
    return bool(value == wanted)


def _holds(value: Any, name: str, operand: Any) -> bool:
    if _checked(name) not in _ORDERS:
        return bool(value == operand) == (name == "$eq")
    kind = str if isinstance(operand, str) else (int, float)
    comparable = isinstance(value, kind) and isinstance(operand, kind)
    return comparable and _ORDERS[name][1](value, operand)


def _checked(name: str) -> str:
    if name not in (known := ("$eq", "$ne", *_ORDERS)):
        raise InvalidRequestError(f"a filter's operators are {', '.join(known)}, not {name!r:.80}")
    return name


def _terms(path: tuple[str, ...], wanted: Any) -> Iterator[str | None]:
    """Yield a term for each condition, and None where an outline cannot decide."""
    if _is_operators(wanted):
        for name, operand in wanted.items():
            yield _term(path, _checked(name), operand)
        if "$ne" in wanted and len(path) > 1:
            yield None  # the term also passes an item that lacks the enclosing object
    elif isinstance(wanted, Mapping) and wanted:
        for key in wanted:
            yield from _terms((*path, key), wanted[key])
    else:
        yield _term(path, "$eq", wanted)


def _term(path: tuple[str, ...], name: str, operand: Any) -> str | None:
    is_number = isinstance(operand, (int, float)) and abs(operand) < _EXACT
    is_outlined = is_number or (isinstance(operand, str) and name not in _ORDERS)
    if not is_outlined or len(path) > _MAX_DEPTH or not all(isinstance(k, str) for k in path):
        return None
    field, choices = f"attributes.{OUTLINE}", []
    for key in path:
        choices.append(f"{field} = {quote(_LEFT_OUT)}")
        field += f".{_digest(key)}"
    sign = _ORDERS[name][0] if name in _ORDERS else "=" if name == "$eq" else "!="
    choices.append(f"{field} {sign} {quote(_outline_of_scalar(operand))}")
    return f"({' OR '.join(choices)})"
