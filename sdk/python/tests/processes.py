"""Runs the scripts in agent_scripts/ as processes of their own, to be killed."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

SCRIPTS = Path(__file__).parent / "agent_scripts"


class AgentProcess:
    """A running script, which reports by printing one JSON value a line.

    Its stdin stays open, so it can wait for its death with `sys.stdin.read()`.
    """

    def __init__(self, script, *args, env=None):
        self.process = subprocess.Popen(
            [sys.executable, "-u", SCRIPTS / script, *map(str, args)],
            env=env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def report(self):
        """Waits for its next report."""
        line = self.process.stdout.readline()
        assert line, f"the agent ended with status {self.process.wait()}"
        return json.loads(line)

    def finish(self):
        """Waits for it to succeed, and returns its remaining reports."""
        reports = [json.loads(line) for line in self.process.stdout]
        assert self.process.wait() == 0
        return reports

    def kill(self):
        """Sends SIGKILL to it, and to the children in its process group."""
        with self.process, contextlib.suppress(ProcessLookupError):
            if self.process.returncode is None:
                os.killpg(self.process.pid, signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
