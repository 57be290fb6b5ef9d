"""Finding the cxstore program."""

from __future__ import annotations

import os
import shutil
import sysconfig

from ._errors import StartError


def find_binary() -> str:
    """Return the path of the program that came with this package."""
    scripts = sysconfig.get_path("scripts")
    path = os.environ.get("CXSTORE_BINARY") or shutil.which("cxstore", path=scripts)
    if path is None:
        raise StartError(f"the cxstore program is not in {scripts}; set CXSTORE_BINARY to its path")
    return path
