"""A thread's context, as far as this process has read it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..._adapter import REDACTION_MARKER
from ..._client import Client
from ..._errors import HeadMovedError, NotFoundError, UnreadableError
from ..._model import Fields, Page, Result, Turn
from ..._wire import dumps
from .catalogue import Catalogue
from .codec import Codec
from .documents import Document, digest
from .records import INDEX, MESSAGE, STEP, VERSION, Entry, Index, StepRecord, entries_of
from .sharing import REDACTED, Stored, expand, references

_ENTRY_BYTES = 400  # about what an index entry or a digest takes in memory
_LEAST_ROOM = 8 << 20


class Outdated(Exception):  # noqa: N818
    """The context was deleted, rewritten or redacted, so this copy of it is no use."""


class _Cached(NamedTuple):
    content: Stored
    references: tuple[int, ...]
    size: int


class Log:
    """Turns are only ever added to it, so what it knows stays true until it is Outdated."""

    def __init__(self, client: Client, name: str, codec: Codec) -> None:
        self.client, self.name, self.codec = client, name, codec
        self.context_id = self.version = self.head = self.length = 0
        self.attributes: dict[str, object] = {}
        """Those that this process has set."""
        self.index = Index()
        self.unindexed: list[Entry] = []
        """The entries that no index turn has yet."""
        self.catalogue = Catalogue()
        self._redactions = 0
        self._cache: dict[int, _Cached] = {}
        self._cached_bytes, self._room = 0, _LEAST_ROOM

    @property
    def size(self) -> int:
        """About how much memory it takes."""
        entries = self.index.size + len(self.catalogue.depths)
        return 4 * self._cached_bytes + entries * _ENTRY_BYTES

    def catch_up(self) -> None:
        """Read the steps that are new. The first time, index turns stand in for most of them."""
        known = self.context_id != 0
        try:
            if not known:
                self._start(self.read(types=INDEX))
        except NotFoundError:
            return
        page = self.read(after=self.head, types=(STEP, INDEX))
        if known and page.redactions != self._redactions:
            raise Outdated
        for turn in page.turns:
            self.take(turn.depth, turn.type, self.content_of(turn))
        self.version, self.head, self.length = page.version, page.head, page.length

    def advance(self, result: Result, fields: Fields | None) -> None:
        """Note a commit of this process."""
        self.attributes.update((fields and fields.get("attributes")) or {})
        self.context_id, self.version = result.context_id, result.version
        self.head, self.length = result.head, result.length

    def take(self, depth: int, turn_type: str, content: Stored) -> None:
        """Note a turn at the end of the log."""
        if turn_type == INDEX:
            self.unindexed = []
            return
        if turn_type == STEP:
            for entry in entries_of(content, depth):
                self.index.add(entry)
                self.unindexed.append(entry)
        self._keep(depth, turn_type, content)

    def steps(self, depths: Iterable[int]) -> list[StepRecord]:
        depths = list(depths)
        self.fetch(depths)
        found = (self._cache[depth].content for depth in depths)
        return [step for step in found if step is not REDACTED]

    def has(self, depth: int) -> bool:
        return depth in self._cache

    def fetch(self, depths: Iterable[int]) -> None:
        for turn in self.read_turns(set(depths) - self._cache.keys()):
            self._keep(turn.depth, turn.type, self.content_of(turn))

    def expand(self, stored: Stored) -> Document:
        """Return the document, with all that it refers to."""
        self._walk(stored, lambda depths: depths)
        document = expand(stored, lambda depth: self._cache[depth].content)
        self.make_room(stored)
        return document

    def learn(self, stored: Stored) -> None:
        """See that the catalogue has all that it refers to."""
        self._walk(stored, lambda depths: depths - self.catalogue.depths)

    def make_room(self, keep: Stored) -> None:
        """Forget other turns, so that memory follows the state's size and not the history's."""
        if self._cached_bytes > self._room:
            kept = self._walk(keep, lambda depths: depths & self._cache.keys())
            self._cache = {depth: self._cache[depth] for depth in kept}
            self._cached_bytes = sum(cached.size for cached in self._cache.values())
            self._room = max(2 * self._cached_bytes, _LEAST_ROOM)

    def read(self, **selection: Any) -> Page:
        try:
            page = self.client.read(self.name, **selection)
        except (HeadMovedError, NotFoundError) as error:
            if self.context_id:
                raise Outdated from error
            raise
        if self.context_id not in (0, page.context_id):
            raise Outdated
        return page

    def read_turns(self, depths: set[int]) -> list[Turn]:
        if not depths:
            return []
        page = self.read(depths=depths)
        if page.version != self.version:
            self.read(after=self.head, limit=0)  # were turns only added?
        if len(page.turns) < len(depths):
            raise UnreadableError(f"thread {self.name!r} refers to turns that it lacks")
        return page.turns

    def content_of(self, turn: Turn) -> Stored:
        if turn.type == REDACTION_MARKER:
            return REDACTED
        if turn.type in (STEP, INDEX) and turn.type_version > VERSION:
            raise UnreadableError(f"thread {self.name!r} was written by a newer cxstore client")
        return self.codec.unseal(turn.data)

    def _walk(self, stored: Stored, choose: Callable[[set[int]], set[int]]) -> set[int]:
        """Follow the chosen references, fetching a level at a time, and return their depths."""
        reached: set[int] = set()
        level = set(references(stored))
        while level := choose(level - reached):
            self.fetch(level)
            reached |= level
            level = {inner for depth in level for inner in self._cache[depth].references}
        return reached

    def _start(self, indexes: Page) -> None:
        self.context_id, self._redactions = indexes.context_id, indexes.redactions
        for turn in indexes.turns:
            for entry in self.content_of(turn)["entries"]:
                self.index.add(Entry(*entry))
            self.head = turn.id

    def _keep(self, depth: int, turn_type: str, content: Stored) -> None:
        text = b"" if content is REDACTED else dumps(content)
        inner = () if turn_type in (MESSAGE, STEP) else tuple(references(content))
        if turn_type == MESSAGE:
            content = self.codec.stored_message(content)
            self.catalogue.add_message(content.fingerprint, depth)
        elif turn_type != STEP and text:
            self.catalogue.values[digest(text)] = depth
        self.catalogue.depths.add(depth)
        self._cache[depth] = _Cached(content, inner, len(text))
        self._cached_bytes += len(text)
