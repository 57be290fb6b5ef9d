"""Finding the cxstore program."""

from __future__ import annotations

import os
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from ._errors import StartError

_NAME = "cxstore.exe" if sys.platform == "win32" else "cxstore"


def find_binary() -> str:
    """Return `CXSTORE_BINARY`, or else the program that came with this package.

    PATH is not searched: it may lack this environment, and hold another release.
    """
    if chosen := os.environ.get("CXSTORE_BINARY"):
        return chosen
    for place in _places():
        if place.is_file():
            return str(place.resolve())
    raise StartError(
        "the cxstore program, which serves a folder or bucket, was not installed with this "
        "package. Install the package again, or set CXSTORE_BINARY to the program's path"
    )


def _places() -> Iterator[Path]:
    site = Path(__file__).parents[1]
    # With --target, pip moves the scripts here after it has recorded their paths.
    yield site / "bin" / _NAME
    found = metadata.distributions(name="cxstore", path=[str(site), *sys.path])
    if installed := next(iter(found), None):
        yield from (Path(file.locate()) for file in installed.files or () if file.name == _NAME)
    # Some system packages keep no record of their files.
    yield Path(sysconfig.get_path("scripts"), _NAME)
