"""Installs the package as its users do, far from the checkout.

These tests reach the package registry, for the versions in requirements/dev.txt.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import venv
import zipfile
from pathlib import Path

import httpx
import pytest

PROJECT = Path(__file__).parents[1]
REPOSITORY = PROJECT.parents[1]
PINS = f"--constraint={PROJECT / 'requirements' / 'dev.txt'}"
FIND_BINARY = "from cxstore._binary import find_binary; print(find_binary())"


def attempt(*command, cwd=None, **settings):
    """Runs a program without the settings that lead to the checkout's source and binary."""
    env = {k: v for k, v in os.environ.items() if k not in ("CXSTORE_BINARY", "PYTHONPATH")}
    env.update(settings)
    return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, check=False)


def run(*command, **options):
    ended = attempt(*command, **options)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout.strip()


def pip_install(python, *args, **settings):
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", "--no-compile", PINS, *args, **settings)


def uv_install(python, *args, **settings):
    run(sys.executable, "-m", "uv", "pip", "install", "--python", python, PINS, *args, **settings)


def build(out, *args, **settings):
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", out, *args, PROJECT]
    return attempt(*command, **settings)


def first_example(readme):
    return re.search(r"```python\n(.*?)```", readme.read_text(), re.DOTALL)[1]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """An sdist, and the wheel that was built from it."""
    out = tmp_path_factory.mktemp("dist")
    built = build(out, CXSTORE_BUILD_VERSION="v1.2.3")
    assert built.returncode == 0, built.stdout + built.stderr
    return out


@pytest.fixture(scope="module")
def wheel(dist):
    (only,) = dist.glob("*.whl")
    return only


@pytest.fixture
def python(tmp_path):
    """Of a new and empty environment, which is not activated."""
    venv.create(tmp_path / "new env", symlinks=True)
    return tmp_path / "new env" / "bin" / "python"


@pytest.fixture
def far_away(tmp_path):
    """Options for running in an empty folder, with no Go or anything else on PATH."""
    (tmp_path / "empty").mkdir()
    return {"cwd": tmp_path / "empty", "PATH": str(tmp_path / "empty")}


def assert_works(python, far_away):
    """Returns the version, which the package and the program share."""
    asking = "from importlib.metadata import version; print(version('cxstore'))"
    version = run(python, "-c", asking, **far_away)
    for program in [python.with_name("cxstore")], [python, "-m", "cxstore"]:
        told = json.loads(run(*program, "version", "--json", **far_away))
        assert told["version"] == f"v{version}"
    assert "'content': 'Hi'" in run(python, "-c", first_example(PROJECT / "README.md"), **far_away)
    return version


def assert_the_readmes_agent_remembers(python, far_away):
    for count in 1, 3:
        printed = run(python, "-c", first_example(REPOSITORY / "README.md"), **far_away)
        assert printed == f"Messages so far: {count}"


def test_the_wheel_from_the_sdist_works(wheel, python, far_away):
    uv_install(python, f"cxstore[langgraph] @ {wheel.as_uri()}")
    assert assert_works(python, far_away) == "1.2.3"
    assert_the_readmes_agent_remembers(python, far_away)


def test_the_last_commit_works_from_a_git_url(python, far_away):
    commit = run("git", "rev-parse", "HEAD", cwd=REPOSITORY)
    url = f"git+{REPOSITORY.as_uri()}@{commit}#subdirectory=sdk/python"
    pip_install(python, f"cxstore[langgraph] @ {url}")
    assert_works(python, far_away)
    assert_the_readmes_agent_remembers(python, far_away)


def test_an_editable_install_has_the_program(python, far_away):
    uv_install(python, "--editable", PROJECT)
    assert_works(python, far_away)
    source = run(python, "-c", "import cxstore; print(cxstore.__file__)", **far_away)
    assert Path(source).is_relative_to(PROJECT)


def test_the_wheel_names_its_platform_and_has_its_notices(wheel):
    assert re.fullmatch(r"cxstore-1\.2\.3-py3-none-(manylinux|macosx)_.*\.whl", wheel.name)
    with zipfile.ZipFile(wheel) as files:
        assert "cxstore/py.typed" in files.namelist()
        licence = files.read("cxstore-1.2.3.dist-info/licenses/LICENSE")
    assert licence == (REPOSITORY / "LICENSE").read_bytes()


def test_the_sdist_has_the_go_source_of_every_platform_and_no_tests(dist):
    with tarfile.open(dist / "cxstore-1.2.3.tar.gz") as files:
        packed = {name.removeprefix("cxstore-1.2.3/go/") for name in files.getnames()}
    tracked = run("git", "ls-files", "*.go", ":!:*testdata*", ":!:sdk", cwd=REPOSITORY).split()
    assert {name for name in tracked if name not in packed} == {
        name for name in tracked if name.endswith("_test.go")
    }


@pytest.mark.parametrize(
    ("install", "option"),
    [
        (pip_install, "--target"),
        (pip_install, "--prefix"),
        (pip_install, "--user"),
        (uv_install, "--target"),
        (uv_install, "--prefix"),
    ],
)
def test_the_program_is_found_beside_its_package(wheel, tmp_path, install, option):
    place = tmp_path / "in" / "here"
    # Where pip's record of a --target points, and first on PATH.
    decoy = tmp_path / "bin" / "cxstore"
    decoy.parent.mkdir()
    shutil.copy(shutil.which("true"), decoy)

    outside_any_venv = sys._base_executable
    where = [option] if option == "--user" else [option, place]
    settings = {"PYTHONUSERBASE": str(place), "PIP_BREAK_SYSTEM_PACKAGES": "1"}
    # Or pip would first remove a cxstore that this machine's user has installed.
    spare_others = ["--ignore-installed"] if install is pip_install else []
    install(outside_any_venv, "--no-deps", "--no-index", *spare_others, *where, wheel, **settings)

    sites = [next(place.rglob("py.typed")).parents[1], Path(httpx.__file__).parents[1]]
    paths = {"PYTHONPATH": os.pathsep.join(map(str, sites)), "PATH": str(decoy.parent)}
    (installed,) = place.rglob("bin/cxstore")
    assert run(outside_any_venv, "-c", FIND_BINARY, **paths) == str(installed)
    chosen = run(outside_any_venv, "-c", FIND_BINARY, **paths, CXSTORE_BINARY=str(decoy))
    assert chosen == str(decoy)


def test_without_go_the_error_names_both_ways_on(tmp_path, python, far_away, url, name):
    refused = build(tmp_path, "--wheel", **far_away)
    assert refused.returncode != 0
    assert "needs Go 1.26" in refused.stdout + refused.stderr
    assert "HATCH_BUILD_NO_HOOKS=true" in refused.stdout + refused.stderr

    assert build(tmp_path, "--wheel", **far_away, HATCH_BUILD_NO_HOOKS="true").returncode == 0
    uv_install(python, *tmp_path.glob("*-py3-none-any.whl"))
    append = f"import cxstore; print(cxstore.Client({url!r}).append({name!r}, 'Hi').length)"
    assert run(python, "-c", append, **far_away) == "1"
    assert "set CXSTORE_BINARY" in attempt(python, "-m", "cxstore", **far_away).stderr


def test_a_platform_without_a_wheel_tag_is_refused(tmp_path):
    refused = build(tmp_path, "--wheel", GOOS="plan9", GOARCH="amd64")
    assert refused.returncode != 0
    assert "ask for plan9/amd64. Choose one of linux/amd64" in refused.stdout + refused.stderr


@pytest.mark.parametrize(
    ("described", "version"),
    [
        ("v1.2.3-rc.1", "1.2.3rc1"),
        ("v1.2.3-4-gabc1234-dirty", "1.2.3+4.gabc1234.dirty"),
        ("abc1234", "0.1.0+abc1234"),
    ],
)
def test_the_version_follows_git(described, version):
    asking = [sys.executable, "-m", "hatchling", "metadata", "version"]
    assert run(*asking, cwd=PROJECT, CXSTORE_BUILD_VERSION=described) == version
