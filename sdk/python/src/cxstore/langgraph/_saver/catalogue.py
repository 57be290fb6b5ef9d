"""Which turn has what content, so that nothing is stored twice."""

from __future__ import annotations


class Catalogue:
    """It holds only digests, so it can outlive the cached turns."""

    def __init__(self) -> None:
        self.messages: dict[bytes, list[int]] = {}
        """Depths by fingerprint. What is said twice has two."""
        self.values: dict[bytes, int] = {}
        """Depths by digest."""
        self.depths: set[int] = set()
        """The turns that it covers, each with all that it refers to."""

    def add_message(self, fingerprint: bytes, depth: int) -> None:
        depths = self.messages.setdefault(fingerprint, [])
        if depth not in depths:
            depths.append(depth)

    def update(self, other: Catalogue) -> None:
        self.values.update(other.values)
        for fingerprint, depths in other.messages.items():
            for depth in depths:
                self.add_message(fingerprint, depth)
