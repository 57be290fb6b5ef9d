"""The HTTP API's JSON, to and from the model."""

from __future__ import annotations

import base64
import json
import urllib.parse
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta, timezone
from typing import Any, NoReturn

from ._errors import InvalidRequestError
from ._model import Context, NewTurn, Page, Result, Step, Turn

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_DEPTHS_IN_A_REQUEST, _RANGES_IN_A_REQUEST = 10_000, 2_000


def _as_dict(value: object) -> dict[Any, Any]:
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a value of type {type(value).__name__} has no JSON form")


_ENCODER = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_as_dict
)


def dumps(value: object) -> bytes:
    """Return compact JSON in UTF-8."""
    try:
        # A lone surrogate has no UTF-8 form, and this writes the escape that JSON has for it.
        return _ENCODER.encode(value).encode(errors="backslashreplace")
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidRequestError(f"cannot be stored as JSON: {error}") from error


def extend(members: Mapping[str, object], key: str, encoded: bytes) -> bytes:
    """Return an object of the members that are not None, and of one that is JSON already."""
    start = dumps({name: value for name, value in members.items() if value is not None})[:-1]
    return b'%b%b"%b":%b}' % (start, b"," if len(start) > 1 else b"", key.encode(), encoded)


def array(encoded: Iterable[bytes]) -> bytes:
    """Return an array of values that are JSON already."""
    return b"[%b]" % b",".join(encoded)


def target(context: str | int) -> str:
    """Return a name or an id as the API writes it."""
    if isinstance(context, str) and context:
        return "@" + text(context, "a context's name")
    if isinstance(context, int) and not isinstance(context, bool):
        return f"{context:d}"
    raise InvalidRequestError(
        f"a context is a name (a str, not empty) or an id, not {context!r:.80}"
    )


def text(value: str, what: str) -> str:
    """Refuse a string that a URL cannot carry."""
    try:
        value.encode()
    except UnicodeEncodeError:
        raise InvalidRequestError(f"{what} has a lone surrogate: {value[:80]!r}") from None
    return value


def as_list(texts: str | Iterable[str]) -> list[str]:
    """A lone string would otherwise be taken for its letters."""
    return [texts] if isinstance(texts, str) else list(texts)


def context_path(context: str | int) -> str:
    return "/v1/contexts/" + urllib.parse.quote(target(context), safe="@")


def turn_path(turn: int) -> str:
    if not isinstance(turn, int) or isinstance(turn, bool):
        raise InvalidRequestError(f"a turn is given by its id, an int, not {turn!r:.80}")
    return f"/v1/turns/{turn:d}"


def depth_lists(depths: Iterable[int]) -> Iterator[tuple[str, int]]:
    """Yield depths as lists such as `0-9,12`, one for each request, and the last of each.

    Each list starts with the last depth of the one before, where the two replies must agree.
    """
    runs: list[list[int]] = []
    count = 0
    for depth in sorted(set(depths)):
        if count == _DEPTHS_IN_A_REQUEST or len(runs) == _RANGES_IN_A_REQUEST:
            yield _depth_list(runs)
            runs, count = [[runs[-1][1]] * 2], 1
        if runs and runs[-1][1] == depth - 1:
            runs[-1][1] = depth
        else:
            runs.append([depth, depth])
        count += 1
    if runs:
        yield _depth_list(runs)


def _depth_list(runs: list[list[int]]) -> tuple[str, int]:
    ranges = (str(first) if first == last else f"{first}-{last}" for first, last in runs)
    return ",".join(ranges), runs[-1][1]


def encode_step(step: Step) -> bytes:
    if not isinstance(step, Step):
        raise InvalidRequestError(f"a commit takes Step objects, not a {type(step).__name__}")
    if isinstance(step.turns, (str, bytes, Mapping)):
        raise InvalidRequestError("a step's turns are a list, also when there is only one")
    members = {
        "context": None if step.context is None else target(step.context),
        "if_version": step.if_version,
        "head": step.head,
        "discard": step.discard or None,
        "set": step.set or None,
        "delete": step.delete or None,
    }
    return extend(members, "turns", array(map(encode_turn, step.turns)))


def encode_turn(turn: object) -> bytes:
    if not isinstance(turn, NewTurn):
        turn = NewTurn(turn)
    if not isinstance(turn.time, datetime | None):
        raise InvalidRequestError(f"a turn's time is a datetime, not {turn.time!r:.80}")
    if not isinstance(turn.payload, bytes | bytearray | memoryview | None):
        raise InvalidRequestError(f"a turn's payload is bytes, not {type(turn.payload).__name__}")
    if not isinstance(turn.json, str | bytes | None):
        raise InvalidRequestError("a turn's json is JSON text; give a value as its data")
    if sum(part is not None for part in (turn.data, turn.json, turn.payload)) > 1:
        raise InvalidRequestError("a turn has only one of data, json and payload")
    members = {
        "type_id": turn.type,
        "type_version": turn.type_version,
        "time": turn.time and turn.time.isoformat(),
    }
    if turn.payload is not None:
        return extend(members, "payload_base64", b'"%b"' % base64.b64encode(turn.payload))
    return extend(members, "json", dumps(turn.data) if turn.json is None else _one_value(turn.json))


def _one_value(source: str | bytes) -> bytes:
    """Check JSON text, which could otherwise change the request that it is pasted into."""
    try:
        encoded = source.encode() if isinstance(source, str) else source
        encoded = encoded.removeprefix(b"\xef\xbb\xbf")
        json.loads(encoded.decode(), parse_int=len, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InvalidRequestError(f"a turn's json is not one value in UTF-8: {error}") from error
    return encoded


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"JSON has no {name}")


def decode_results(reply: Mapping[str, Any]) -> list[Result]:
    return [_decode_result(result) for result in reply["results"]]


def _decode_result(reply: Mapping[str, Any]) -> Result:
    return Result(
        context_id=reply["context_id"],
        name=reply["name"],
        version=reply["version"],
        head=reply["head_turn_id"],
        length=_length(reply),
        turn_ids=[turn["turn_id"] for turn in reply["turns"]],
    )


def decode_context(reply: Mapping[str, Any]) -> Context:
    return Context(
        id=reply["context_id"],
        name=reply.get("name"),
        version=reply["version"],
        head=reply["head_turn_id"],
        length=_length(reply),
        title=reply.get("title"),
        labels=reply.get("labels", []),
        attributes=reply.get("attributes", {}),
        unlisted=reply.get("unlisted", False),
        ttl_seconds=reply.get("ttl_seconds"),
        created=_time(reply["created_at_unix_ms"]),
        updated=_time(reply["last_activity_at"]),
    )


def decode_listing(reply: Mapping[str, Any]) -> tuple[list[Context], str | None]:
    """Return the contexts, and where the next page starts if there is one."""
    return [decode_context(context) for context in reply["contexts"]], reply["next_after"]


def decode_forward_page(reply: Mapping[str, Any]) -> tuple[Page, int]:
    """Return the page, and the turn after which to go on."""
    return decode_page(reply), reply["next_after_turn_id"]


def decode_page(reply: Mapping[str, Any]) -> Page:
    meta = reply["meta"]
    return Page(
        turns=[decode_turn(turn) for turn in reply["turns"]],
        context_id=meta["context_id"],
        version=meta["version"],
        head=meta["head_turn_id"],
        length=_length(meta),
        redactions=meta["redactions"],
    )


def decode_turn(reply: Mapping[str, Any]) -> Turn:
    return Turn(
        id=reply["turn_id"],
        parent_id=reply["parent_turn_id"],
        depth=reply["depth"],
        context_id=reply["context_id"],
        type=reply["declared_type"]["type_id"],
        type_version=reply["declared_type"]["type_version"],
        time=_time(reply["created_at_unix_ms"]),
        redacted=reply.get("redacted", False),
        payload=base64.b64decode(reply["bytes_b64"]) if "bytes_b64" in reply else None,
        _data=reply.get("data"),
        _problem=_problem(reply),
    )


def _problem(turn: Mapping[str, Any]) -> str | None:
    if "projection_error" in turn:
        return str(turn["projection_error"]["message"])
    return "it was read without its payload" if turn.get("payload_omitted") else None


def _length(head: Mapping[str, int]) -> int:
    return head["head_depth"] + 1 if head["head_turn_id"] else 0


def _time(unix_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=unix_ms)
