"""What a follower has passed, so that it can tell where a moved head parts from that."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right


class Trail:
    """The ids of the turns that were given, and still count. Along a chain, ids rise."""

    def __init__(self, start: int) -> None:
        self._start = start  # of the turns up to this one, only that is known
        self._given = array("Q")

    def add(self, turn: int) -> None:
        self._given.append(turn)

    def __contains__(self, turn: int) -> bool:
        at = bisect_left(self._given, turn)
        return turn <= self._start or (at < len(self._given) and self._given[at] == turn)

    def go_back_to(self, turn: int) -> None:
        self._start = min(self._start, turn)
        del self._given[bisect_right(self._given, turn) :]
