"""Reading JSON that another language may have written."""

from __future__ import annotations

import json
from decimal import Decimal
from typing import Any


def loads(source: bytes) -> Any:
    """Parse JSON. An integer with more digits than `int` takes becomes a Decimal."""
    try:
        return json.loads(source)
    except ValueError:  # a hook for each integer is too slow for the first try
        return json.loads(source, parse_int=_integer)


def _integer(digits: str) -> int | Decimal:
    try:
        return int(digits)
    except ValueError:
        return Decimal(digits)
