"""Builds the cxstore program into a wheel, and puts its Go source into an sdist."""

from __future__ import annotations

import os
import platform
import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_PROJECT = Path(__file__).resolve().parent
_IN_SDIST = "go"
_MODULE = _PROJECT / _IN_SDIST if (_PROJECT / "PKG-INFO").exists() else _PROJECT.parent.parent

_UNTAGGED = "0.1.0"
_TAGGED = re.compile(r"v?(\d+\.\d+\.\d+(?:-(?:alpha|beta|rc)\.?\d+)?)(.*)")

_GOARCH = {"x86_64": "amd64", "aarch64": "arm64"}
# The program is static, so one wheel serves glibc and musl. Go itself needs macOS 12.
_WHEEL_PLATFORMS = {
    "linux/amd64": "manylinux_2_17_x86_64.musllinux_1_1_x86_64",
    "linux/arm64": "manylinux_2_17_aarch64.musllinux_1_1_aarch64",
    "darwin/amd64": "macosx_12_0_x86_64",
    "darwin/arm64": "macosx_12_0_arm64",
    "windows/amd64": "win_amd64",
    "windows/arm64": "win_arm64",
}

_NEEDS_GO = (
    "Building cxstore needs Go 1.26 or later on PATH: see https://go.dev/dl/. For a client "
    "that only calls a running server, install with HATCH_BUILD_NO_HOOKS=true, which needs no Go."
)


def version() -> str:
    """Return the version of both the package and the program.

    It names the commit, because pip does not replace a package by one of the same version.
    """
    described = os.environ.get("CXSTORE_BUILD_VERSION") or _describe_commit()
    tagged = _TAGGED.fullmatch(described)
    release, rest = tagged.groups() if tagged else (_UNTAGGED, described)
    local = ".".join(re.findall(r"[A-Za-z0-9]+", rest))
    return f"{release}+{local}" if local else release


class GoBuildHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not (_MODULE / "cmd" / "cxstore").is_dir():
            raise SystemExit(f"cxstore's Go source is not in {_MODULE}. Build in a whole clone.")
        if self.target_name == "sdist":
            for path in _go_sources():
                build_data["force_include"][str(path)] = str(_IN_SDIST / path.relative_to(_MODULE))
        else:
            self._add_program(build_data)

    def _add_program(self, build_data: dict[str, Any]) -> None:
        wheel_platform, target = _target()
        self._output = tempfile.TemporaryDirectory()  # goes with this hook, after the build
        flags = ["-trimpath", "-buildvcs=false", "-o", self._output.name]
        flags += [f"-ldflags=-s -w -X main.version=v{self.metadata.version}"]
        _go("build", *flags, "./cmd/cxstore", CGO_ENABLED="0", **target)
        (program,) = Path(self._output.name).iterdir()
        build_data["shared_scripts"][str(program)] = program.name
        build_data.update(tag=f"py3-none-{wheel_platform}", pure_python=False)


def _describe_commit() -> str:
    if not (_MODULE / ".git").exists() or not shutil.which("git"):
        return ""
    command = ["git", "describe", "--tags", "--always", "--dirty"]
    described = subprocess.run(command, cwd=_MODULE, capture_output=True, text=True, check=False)
    return described.stdout.strip()


def _target() -> tuple[str, dict[str, str]]:
    """Return the wheel's platform and Go's settings for it: by default, this Python's."""
    machine = platform.machine().lower()
    system = os.environ.get("GOOS") or platform.system().lower()
    arch = os.environ.get("GOARCH") or _GOARCH.get(machine, machine)
    if known := _WHEEL_PLATFORMS.get(f"{system}/{arch}"):
        return known, {"GOOS": system, "GOARCH": arch}
    if os.environ.get("GOOS") or os.environ.get("GOARCH"):
        choices = ", ".join(_WHEEL_PLATFORMS)
        raise SystemExit(f"GOOS and GOARCH ask for {system}/{arch}. Choose one of {choices}.")
    return re.sub(r"\W", "_", sysconfig.get_platform().lower()), {}


def _go_sources() -> list[Path]:
    """Return what a build for any platform reads, and nothing else that lies in the clone."""
    template = "".join(
        "{{range ." + files + "}}{{$.Dir}}/{{.}}\n{{end}}"
        for files in ("GoFiles", "IgnoredGoFiles", "EmbedFiles")
    )
    listed = _go("list", "-find", "-buildvcs=false", "-f", template, "./...").splitlines()
    sources = [Path(line).resolve() for line in listed if not line.endswith("_test.go")]
    return [_MODULE / "go.mod", _MODULE / "go.sum", *sources]


def _go(*args: str, **settings: str) -> str:
    if not shutil.which("go"):
        raise SystemExit(_NEEDS_GO)
    env = {**os.environ, "GOWORK": "off", **settings}
    try:
        return subprocess.check_output(["go", *args], cwd=_MODULE, env=env, encoding="utf-8")
    except subprocess.CalledProcessError:
        raise SystemExit(f"go {args[0]} failed, as it says above. {_NEEDS_GO}") from None
