"""`python -m cxstore` runs the program, for an environment whose scripts are not on PATH."""

import os
import subprocess
import sys

from ._binary import find_binary
from ._errors import StartError


def main() -> None:
    try:
        command = [find_binary(), *sys.argv[1:]]
        if sys.platform == "win32":  # where exec returns to the shell at once
            sys.exit(subprocess.call(command))
        os.execvp(command[0], command)
    except StartError as error:
        sys.exit(f"cxstore: {error}")
    except OSError as error:
        sys.exit(f"cxstore: cannot run {command[0]}: {error}")


if __name__ == "__main__":
    main()
