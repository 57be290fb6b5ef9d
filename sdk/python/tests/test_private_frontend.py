"""The frontend that a client starts for a folder or bucket."""

import logging
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from clients import PATIENCE, finish_python, run_python, start_python, values, wait_until
from frontends import MinIO

import cxstore
from cxstore import StartError
from cxstore._frontend import PrivateFrontend


def is_running(pid):
    """An orphan that has ended stays a zombie where nobody collects it, as in a container."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, check=False)
    return state.stdout.strip()[:1] not in (b"", b"Z")


@pytest.fixture
def folder(tmp_path):
    return str(tmp_path.resolve() / "store")


@pytest.fixture
def started(binary, tmp_path, monkeypatch):
    """Returns the process ids of the private frontends so far, of any process of this test."""
    ids, wrapper = tmp_path / "ids", tmp_path / "cxstore"
    ids.touch()
    wrapper.write_text(f'#!/bin/sh\necho $$ >>"{ids}"\nexec "{binary}" "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CXSTORE_BINARY", str(wrapper))
    return lambda: [int(pid) for pid in ids.read_text().split()]


def test_it_starts_once_and_stops_with_its_last_client(connect, folder, started):
    first, second = connect(folder), connect(folder + "/")
    assert started() == []
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda store: store.append("chat", 1), [first, second] * 4))
    [pid] = started()
    first.close()
    assert is_running(pid)
    second.close()
    assert not is_running(pid)

    with cxstore.Client(folder) as later:
        assert later.get("chat").length == 8
    assert [is_running(pid) for pid in started()] == [False, False]


def test_it_starts_again_when_it_has_died(folder, started):
    with cxstore.Client(folder, timeout=PATIENCE) as store:
        store.append("chat", 1)
        os.kill(started()[0], signal.SIGKILL)
        store.append("chat", 2)
        assert values(store.turns("chat")) == [1, 2]
    assert len(started()) == 2


def test_a_server_can_show_its_store_meanwhile(folder, serve):
    with cxstore.Client(folder) as store:
        store.append("chat", {"role": "user", "content": "Hello there"})
        assert "Hello there" in serve().cli("log", "@chat")


def test_a_name_that_looks_like_its_greeting(tmp_path):
    with cxstore.Client(tmp_path / "--é\n, viewer http:x") as store:
        assert store.append("chat", 1).length == 1


def test_only_its_own_process_can_use_it(folder, caplog):
    caplog.set_level(logging.DEBUG)
    with cxstore.Client(folder) as store:
        store.append("chat", 1)
        private = PrivateFrontend.of(folder)
        url = private.running_url(store._operations._connection)
        assert url.startswith("http://127.0.0.1:")
        with pytest.raises(cxstore.AccessError):
            cxstore.Client(url).get("chat")
        assert private.token not in repr([caplog.text, private._server._process.args, os.environ])


def test_it_takes_the_stores_settings_and_not_a_servers(folder, monkeypatch):
    monkeypatch.setenv("CXSTORE_APPEND_ONLY", "true")
    for variable in ("CXSTORE_TLS_CERT", "CXSTORE_PEER", "CXDB_MAX_CONNECTIONS", "CXSTORE_TOKEN"):
        monkeypatch.setenv(variable, "nonsense")
    with cxstore.Client(folder) as store:
        store.append("chat", 1)
        with pytest.raises(cxstore.AccessError, match="append-only"):
            store.delete("chat")


WAITING_PROGRAM = """
    import atexit, os, signal, sys, time, cxstore
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    store = cxstore.Client(sys.argv[1])
    atexit.register(store.append, "chat", "at exit")
    store.append("chat", "first")
    if sys.argv[2:] == ["fork"] and os.fork() == 0:
        sys.stdin.read()
        os._exit(0)
    try:
        print("ready", flush=True)
        for _ in range(2400):
            time.sleep(0.05)
    except KeyboardInterrupt:
        store.append("chat", "interrupted")
"""


def test_it_is_gone_after_an_exit(folder, started):
    program = """
        import sys, cxstore
        cxstore.Client(sys.argv[1]).append("chat", 1)
    """
    run_python(program, folder)
    assert [is_running(pid) for pid in started()] == [False]


@pytest.mark.parametrize("option", ["alone", "fork"])
def test_it_goes_when_its_program_is_killed(folder, started, option):
    with start_python(WAITING_PROGRAM, folder, option) as program:
        assert program.stdout.readline() == "ready\n"
        program.kill()
        [pid] = started()
        wait_until(lambda: not is_running(pid))  # while the forked child waits for its input


def test_ctrl_c_leaves_it_for_the_last_writes(folder, started):
    program = start_python(WAITING_PROGRAM, folder, start_new_session=True)
    assert program.stdout.readline() == "ready\n"
    os.killpg(program.pid, signal.SIGINT)
    finish_python(program)
    [pid] = started()
    assert not is_running(pid)
    with cxstore.Client(folder) as store:
        assert values(store.turns("chat")) == ["first", "interrupted", "at exit"]


def test_a_fork_during_its_start_does_not_keep_it(folder, started):
    program = """
        import os, signal, subprocess, sys, threading, cxstore

        def fork():
            if os.fork() == 0:
                sys.stdin.read()
                os._exit(0)

        class Interrupted(subprocess.Popen):
            def __init__(self, *args, **options):
                super().__init__(*args, **options)
                forking.start()
                forking.join(0.1)

        subprocess.Popen, forking = Interrupted, threading.Thread(target=fork)
        cxstore.Client(sys.argv[1]).append("chat", 1)
        forking.join()
        os.kill(os.getpid(), signal.SIGKILL)
    """
    with start_python(program, folder) as running:
        assert running.wait() == -signal.SIGKILL
        [pid] = started()
        wait_until(lambda: not is_running(pid))


def test_a_forked_child_has_its_own_and_leaves_its_parents(folder, started):
    program = """
        import os, sys, warnings, cxstore
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        store = cxstore.Client(sys.argv[1])
        store.append("chat", "parent")
        if (pid := os.fork()) == 0:
            store.append("chat", "child")
            sys.exit()
        assert os.waitpid(pid, 0)[1] == 0
        print(*(turn.data for turn in store.turns("chat")))
    """
    assert run_python(program, folder) == "parent child\n"
    assert [is_running(pid) for pid in started()] == [False, False]


def test_several_processes_on_one_new_folder(folder):
    program = """
        import sys, cxstore
        store = cxstore.Client(sys.argv[1], timeout=120)
        for n in range(20):
            store.append("chat", [sys.argv[2], n])
    """
    for running in [start_python(program, folder, who) for who in "abc"]:
        finish_python(running)
    with cxstore.Client(folder) as store:
        assert sorted(values(store.turns("chat"))) == [[who, n] for who in "abc" for n in range(20)]


def test_a_bad_bucket_is_named(connect, tmp_path):
    (tmp_path / "file").touch()
    for bucket, cause in [
        (tmp_path / "file", "file"),
        ("gs://bucket", "unknown scheme"),
        ("s3://", "names no bucket"),
    ]:
        with pytest.raises(StartError, match=f"did not start: .*{cause}"):
            connect(bucket).get("chat")


def test_a_start_that_failed_is_tried_again_later(connect, tmp_path):
    (tmp_path / "store").touch()
    store = connect(tmp_path / "store")
    with ThreadPoolExecutor(4) as threads:
        failures = [threads.submit(store.get, "chat") for _ in range(4)]
    assert [type(failure.exception()) for failure in failures] == [StartError] * 4
    (tmp_path / "store").unlink()
    assert store.append("chat", 1).length == 1
    store.close()


def test_a_missing_program_is_named(connect, folder, monkeypatch):
    monkeypatch.setenv("CXSTORE_BINARY", folder + "/missing")
    with pytest.raises(StartError, match="missing"):
        connect(folder).get("chat")


@pytest.mark.skipif("CXSTORE_TEST_MINIO" not in os.environ, reason="needs CXSTORE_TEST_MINIO")
def test_a_bucket_of_minio(tmp_path, monkeypatch):
    with MinIO(tmp_path) as minio:
        with cxstore.Client(f"{minio.bucket}/agents") as store:
            store.append("chat", 1)
        monkeypatch.setenv("AWS_ENDPOINT_URL", minio.url)
        monkeypatch.setenv("AWS_REGION", "us-east-1")
        with cxstore.Client("s3://cxstore/agents") as store:
            assert values(store.turns("chat")) == [1]

        with pytest.raises(StartError, match=r"(?i)bucket.*not exist"):
            cxstore.Client(f"{minio.bucket}-of-nobody").get("chat")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-wrong-secret")
        with pytest.raises(StartError, match=r"(?i)signature|key") as failure:
            cxstore.Client(minio.bucket).get("chat")
        assert "a-wrong-secret" not in str(failure.value)
