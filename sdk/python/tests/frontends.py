"""Real frontends for tests and benchmarks."""

import os
import re
import subprocess


class Frontend:
    """A `cxstore serve` on free ports."""

    def __init__(self, bucket, *flags, env=None):
        self.bucket = str(bucket)
        ports = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        command = [os.environ["CXSTORE_BINARY"], "serve", "--bucket", self.bucket, *ports]
        self.process = subprocess.Popen(
            [*command, "--log-level", "warn", *flags],
            env={**os.environ, **(env or {})},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        line = self.process.stdout.readline()
        serving = re.search(r"protocol (\S+), viewer (\S+?)/?$", line)
        assert serving, f"the frontend did not start: {line!r}"
        self.addr, self.url = serving.groups()

    def cli(self, command, *args):
        """Runs a command such as `log` against it, and returns the output."""
        line = [os.environ["CXSTORE_BINARY"], command, "--addr", self.addr, *args]
        return subprocess.run(line, check=True, capture_output=True, text=True).stdout

    def copy_to(self, other, archive):
        """Exports its whole store, and imports that into another frontend's."""
        export = ["export", "--bucket", self.bucket, "--all", "--out", archive]
        for command in export, ["import", "--bucket", other.bucket, archive]:
            subprocess.run([os.environ["CXSTORE_BINARY"], *command], check=True)

    def kill(self):
        self.process.kill()
        self._wait()

    def stop(self):
        self.process.terminate()
        self._wait()

    def _wait(self):
        with self.process:
            pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
