"""LangGraph's long-term memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from langgraph.store.base import (
    BaseStore,
    GetOp,
    Item,
    ListNamespacesOp,
    MatchCondition,
    Op,
    PutOp,
    Result,
    SearchItem,
    SearchOp,
    TTLConfig,
)

from ..._adapter import REDACTION_MARKER, Store, is_blanked
from ..._client import Client
from ..._errors import AccessError, InvalidRequestError, NotFoundError, UnreadableError
from ..._model import Context, Fields, Step
from ..._process import PerProcess
from .._executor import in_thread
from .filters import OUTLINE, Filter
from .layout import ITEM, Layout, keeping_history, place_of

A = TypeVar("A")
T = TypeVar("T")

_WRITES_PER_COMMIT = 500  # each takes two of a commit's 1,000 steps
_PARALLEL_READS = 32
_LONGEST_PAGE = 1000

# Not the threads of `in_thread`, all of which could be waiting for these.
_readers = PerProcess(lambda: ThreadPoolExecutor(_PARALLEL_READS * 4, "cxstore-read"))


class _Found(NamedTuple):
    context: Context
    item: Item


class CxstoreStore(BaseStore):
    """A `BaseStore` that keeps each item in an unlisted context.

    Args:
        url: A server's URL or several, a folder or bucket, or a client.
        prefix: Starts the name of each context.
        ttl: `default_ttl`, in minutes, and `refresh_on_read`, as in LangGraph's own stores.
        ttl_seconds: The default TTL, as the other adapters take it.
    """

    supports_ttl = True

    def __init__(
        self,
        url: Store = None,
        *,
        prefix: str = "",
        ttl: TTLConfig | None = None,
        ttl_seconds: int | None = None,
    ) -> None:
        self._client = Client(url)
        self._layout = Layout(prefix)
        self._may_discard = True
        self.ttl_config = ttl
        if ttl_seconds is not None:
            if ttl and ttl.get("default_ttl") is not None:
                raise InvalidRequestError("give only one of ttl_seconds and ttl's default_ttl")
            self.ttl_config = {**(ttl or {}), "default_ttl": ttl_seconds / 60}

    def batch(self, ops: Iterable[Op]) -> list[Result]:
        """Answer the reads, which do not see the batch's writes, and then commit those."""
        ops = list(ops)
        last_puts = {(tuple(op.namespace), op.key): op for op in ops if isinstance(op, PutOp)}
        writes = [self._layout.steps(put) for put in last_puts.values()]
        gets = _in_parallel(self._get, [op for op in ops if isinstance(op, GetOp)])

        results: list[Result] = []
        to_refresh: list[_Found] = []
        for op in ops:
            if isinstance(op, GetOp):
                got = next(gets)
                results.append(got.item if got else None)
                to_refresh += [got] if got and op.refresh_ttl else []
            elif isinstance(op, SearchOp):
                found = self._search(op)
                results.append([_as_hit(each.item) for each in found])
                to_refresh += found if op.refresh_ttl else []
            elif isinstance(op, ListNamespacesOp):
                results.append(self._list_namespaces(op))
            elif isinstance(op, PutOp):
                results.append(None)
            else:
                raise InvalidRequestError(f"a {type(op).__name__} is no operation of a store")

        for ids in _groups({each.context.id for each in to_refresh if each.context.ttl_seconds}):
            self._refresh(ids)
        for group in _groups(writes):
            self._commit([step for steps in group for step in steps])
        return results

    async def abatch(self, ops: Iterable[Op]) -> list[Result]:
        return await in_thread(self.batch, list(ops))

    def _get(self, op: GetOp) -> _Found | None:
        try:
            context = self._client.get(self._layout.name(op.namespace, op.key))
        except NotFoundError:
            return None
        return self._load(context) if self._layout.is_item(context) else None

    def _load(self, context: Context) -> _Found | None:
        try:
            # With the marker, or redacting a value would bring back the one before it.
            turns = self._client.read(context.id, limit=1, types=[ITEM, REDACTION_MARKER]).turns
        except NotFoundError:
            return None
        if not turns or is_blanked(turns[0]):
            return None
        value, (namespace, key) = turns[0].data, place_of(context)
        if not isinstance(value, dict):
            raise UnreadableError(f"the value of {context.name!r} is not a JSON object")
        times = {"created_at": context.created, "updated_at": turns[0].time}
        return _Found(context, Item(namespace=namespace, key=key, value=value, **times))

    def _search(self, op: SearchOp) -> list[_Found]:
        _check_paging(op)
        wanted, skip = Filter(op.filter or {}), op.offset
        page_size = min(op.offset + op.limit + _PARALLEL_READS, _LONGEST_PAGE)
        candidates = self._items(op.namespace_prefix, wanted.terms, page_size)

        # What is sure to match is skipped unread, until some item is in doubt.
        while skip and (context := next(candidates, None)):
            if not wanted.is_sure_of(context.attributes.get(OUTLINE)):
                candidates = itertools.chain([context], candidates)
                break
            skip -= 1

        loaded = self._load_all(candidates, expected=skip + op.limit)
        matching = (found for found in loaded if wanted.matches(found.item.value))
        return list(itertools.islice(matching, skip, skip + op.limit))

    def _load_all(self, contexts: Iterator[Context], expected: int) -> Iterator[_Found]:
        """Read many at a time, but at first no more than the caller expects to need."""
        size = min(expected, _PARALLEL_READS)
        while wave := list(itertools.islice(contexts, size)):
            yield from filter(None, _in_parallel(self._load, wave))
            size = _PARALLEL_READS

    def _list_namespaces(self, op: ListNamespacesOp) -> list[tuple[str, ...]]:
        _check_paging(op)
        conditions = op.match_conditions or ()
        start = next((each.path for each in conditions if each.match_type == "prefix"), ())
        fixed = tuple(itertools.takewhile(lambda label: label != "*", start))
        namespaces = {place_of(context)[0] for context in self._items(fixed, [], _LONGEST_PAGE)}
        fitting = (each for each in namespaces if all(_fits(each, c) for c in conditions))
        return sorted({each[: op.max_depth] for each in fitting})[op.offset :][: op.limit]

    def _items(self, below: Sequence[str], terms: list[str], page_size: int) -> Iterator[Context]:
        """List the items in and below a namespace, newest first."""
        contexts = self._client.contexts(
            attributes={"within": self._layout.folder(below)},
            where=" AND ".join(terms),
            unlisted=True,
            page_size=page_size,
        )
        return filter(self._layout.is_item, contexts)

    def _refresh(self, ids: list[int]) -> None:
        """Any change restarts a TTL. These go by id, so they bring back nothing that is gone."""
        while ids:
            try:
                self._client.commit(*(Step(each, set=Fields(unlisted=True)) for each in ids))
                return
            except AccessError:
                return  # a token that may only read still reads
            except NotFoundError as error:
                if error.step is None:
                    raise
                del ids[error.step]

    def _commit(self, steps: list[Step]) -> None:
        if self._may_discard:
            try:
                self._client.commit(*steps)
                return
            except AccessError:
                pass  # perhaps it may still append
        self._client.commit(*map(keeping_history, steps))
        self._may_discard = False


def _in_parallel(read: Callable[[A], T], arguments: list[A]) -> Iterator[T]:
    return map(read, arguments) if len(arguments) < 2 else _readers.get().map(read, arguments)


def _groups(items: Iterable[T]) -> Iterator[list[T]]:
    remaining = iter(items)
    while group := list(itertools.islice(remaining, _WRITES_PER_COMMIT)):
        yield group


def _as_hit(item: Item) -> SearchItem:
    return SearchItem(item.namespace, item.key, item.value, item.created_at, item.updated_at)


def _check_paging(op: SearchOp | ListNamespacesOp) -> None:
    if op.limit < 0 or op.offset < 0:
        raise InvalidRequestError(f"limit and offset start at 0, and are {op.limit}, {op.offset}")


def _fits(namespace: tuple[str, ...], condition: MatchCondition) -> bool:
    size = len(condition.path)
    if condition.match_type not in ("prefix", "suffix"):
        raise InvalidRequestError(f"a match is by prefix or suffix, not {condition.match_type!r}")
    if len(namespace) < size:
        return False
    start = 0 if condition.match_type == "prefix" else len(namespace) - size
    return all(wanted in ("*", namespace[start + n]) for n, wanted in enumerate(condition.path))
