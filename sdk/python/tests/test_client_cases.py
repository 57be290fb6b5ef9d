"""The cases that every language's client passes. testdata/clients/README.md has their format."""

import base64
import contextlib
import dataclasses
import itertools
import json
import re
import shutil
from datetime import datetime
from pathlib import Path

import pytest
from clients import PATIENCE
from relays import Relay, lose

import cxstore

TESTDATA = Path(__file__).parents[3] / "testdata"
CASES = {
    file.stem: json.loads(file.read_bytes()) for file in sorted(TESTDATA.glob("clients/*.json"))
}
assert CASES, "there are no cases"
assert all(CASES.values()), "a file has no cases"

ARGUMENTS = {
    "append": "context turns set if_version idempotency_key",
    "set": "context set if_version idempotency_key",
    "fork": "head set idempotency_key",
    "commit": "steps idempotency_key",
    "delete": "context",
    "redact": "turn replacement everywhere",
    "get": "context",
    "contexts": "prefix where unlisted page_size",
    "read": "context limit before after depth raw payloads",
    "turns": "context raw",
    "follow": "context after",
    "take": "count",
}
KEYS_OF_ANY_CALL = "call as pick want error token lost_replies cut_off"
KINDS = {
    cxstore.InvalidRequestError: "invalid",
    cxstore.TooLargeError: "too_large",
    cxstore.NotFoundError: "not_found",
    cxstore.AccessError: "access",
    cxstore.ConflictError: "conflict",
    cxstore.WrongVersionError: "wrong_version",
    cxstore.NameTakenError: "name_taken",
    cxstore.KeyReusedError: "key_reused",
    cxstore.HeadMovedError: "head_moved",
    cxstore.NeedsUpgradeError: "needs_upgrade",
    cxstore.UnavailableError: "unavailable",
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, id=f"{topic}: {case['case']}") for topic in CASES for case in CASES[topic]],
)
def test_shared_case(case, connect, serve, tmp_path):
    only(case, "case flags bucket tokens each calls")
    if "bucket" in case:
        shutil.copytree(TESTDATA / case["bucket"], tmp_path / "store")
    env = {"CXSTORE_TOKEN_LIST": "\n".join(case.get("tokens", []))}
    session = Session(connect, serve(*case.get("flags", []), env=env).url)
    rounds = case.get("each", [None])
    assert rounds, "the case calls nothing"
    assert case["calls"], "the case calls nothing"
    for each in rounds:
        bound = {"each": each}
        for number, call in enumerate(case["calls"], 1):
            print(f"call {number}, with $each = {each!a:.80}")  # shown if it fails
            attempt(session, expand(call, bound), bound)


def attempt(session, call, bound):
    only(call, f"{KEYS_OF_ANY_CALL} {ARGUMENTS[call['call']]}")
    if "error" in call:
        assert "want" not in call, "a call that fails has no result"
        with pytest.raises(cxstore.CxstoreError) as refused:
            session.perform(call)
        compare(view(refused.value), call["error"], "error")
        return
    got = view(session.perform(call))
    if "pick" in call:
        got = [item[call["pick"]] for item in got]
    if "as" in call:
        bound[call["as"]] = got
    if "want" in call:
        compare(got, call["want"], "result", whole="pick" in call)


class Session:
    """Makes the calls of a case, as a Python program would."""

    def __init__(self, connect, url):
        self._connect, self._url, self._feed = connect, url, None

    def perform(self, call):
        name = call["call"]
        arguments = {key: call[key] for key in ARGUMENTS[name].split() if key in call}
        cut_off = call.get("cut_off")
        settings = {"token": call.get("token"), "timeout": 0.05 if cut_off else PATIENCE}
        losses = 1000 if cut_off else call.get("lost_replies")
        if not losses:
            return self._invoke(self._connect(self._url, **settings), name, **arguments)
        with Relay(self._url) as relay:
            relay.faults += [lose] * losses
            try:
                return self._invoke(self._connect(relay.url, **settings), name, **arguments)
            finally:
                assert cut_off or not relay.faults, "too few replies were lost"

    def _invoke(self, store, operation, /, context=None, **options):
        options.update(fields(options.pop("set", {})))
        match operation:
            case "append":
                return store.append(context, *map(new_turn, options.pop("turns")), **options)
            case "fork":
                return store.fork(options.pop("head"), **options)
            case "commit":
                return store.commit(*map(step, options.pop("steps")), **options)
            case "redact":
                if "replacement" in options:
                    options["replacement"] = new_turn(options["replacement"])
                return store.redact(options.pop("turn"), **options)
            case "contexts":
                return list(store.contexts(**options))
            case "read":
                if (first := options.pop("depth", None)) is not None:
                    options["depths"] = range(first, first + options.pop("limit"))
                return store.read(context, **options).turns
            case "turns":
                return list(store.turns(context, **options))
            case "follow":
                self._feed = store.follow(context, **options)
                return None
            case "take":
                return list(itertools.islice(self._feed, options["count"]))
        return getattr(store, operation)(context, **options)


def only(given, known):
    assert not (unknown := given.keys() - known.split()), f"unknown keys {unknown}"
    return dict(given)


def fields(given):
    return only(given, "name title labels attributes unlisted ttl_seconds")


def step(given):
    parts = only(given, "context if_version head discard turns set delete")
    parts["turns"] = [new_turn(turn) for turn in given.get("turns", [])]
    parts["set"] = fields(given.get("set", {}))
    return cxstore.Step(**parts)


def new_turn(given):
    if not isinstance(given, dict):
        return given
    parts = only(given, "data json base64 type type_version time")
    if "base64" in parts:
        parts["payload"] = base64.b64decode(parts.pop("base64"))
    if "time" in parts:
        parts["time"] = datetime.fromisoformat(parts["time"].replace("Z", "+00:00"))
    return cxstore.NewTurn(**parts)


def view(result):
    """Returns a result as the cases write it."""
    match result:
        case list():
            return [view(item) for item in result]
        case datetime():
            return result.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        case cxstore.CxstoreError():
            details = {key: getattr(result, key, None) for key in ("status", "step", "version")}
            return {"kind": KINDS.get(type(result)), "message": str(result), **details}
        case cxstore.Result() | cxstore.Context():
            return public_fields(result)
        case cxstore.Turn():
            turn = public_fields(result)
            if (payload := turn.pop("payload")) is not None:
                turn["json"] = payload.decode(errors="replace")
                turn["base64"] = base64.b64encode(payload).decode()
            with contextlib.suppress(cxstore.UnreadableError):
                turn["data"] = result.data
            return {**turn, "has_data": "data" in turn}
    return result


def public_fields(result):
    names = (field.name for field in dataclasses.fields(result))
    return {name: view(getattr(result, name)) for name in names if not name.startswith("_")}


def expand(value, bound):
    """Puts values in the place of references, $repeat and $integer."""
    match value:
        case str() if re.match(r"\$[a-z]", value):
            for key in value[1:].split("."):
                bound = bound[int(key) if isinstance(bound, list) else key]
            return bound
        case {"$integer": digits}:
            return int(expand(digits, bound))
        case {"$repeat": [part, times]}:
            return expand(part, bound) * expand(times, bound)
        case list():
            return [expand(item, bound) for item in value]
        case dict():
            return {key: expand(item, bound) for key, item in value.items()}
    return value


def compare(got, want, path, whole=False):
    """Unless `whole`, an object may have more keys than are wanted."""
    match want:
        case {"$contains": part}:
            assert part in got, path
        case {"$above": bound}:
            assert got > bound, path
        case list():
            assert (type(got), len(got)) == (list, len(want)), path
            for index, item in enumerate(want):
                compare(got[index], item, f"{path}.{index}", whole)
        case dict():
            assert got.keys() == want.keys() if whole else got.keys() >= want.keys(), path
            for key, item in want.items():
                compare(got[key], item, f"{path}.{key}", whole or key in ("data", "attributes"))
        case _:
            assert (type(got), got) == (type(want), want), path
