"""What a client is made with, and how it presents itself. No test here makes a request."""

import inspect
import pickle
import pydoc
from pathlib import Path

import pytest

import cxstore
from cxstore import InvalidRequestError
from cxstore._address import Address, parse_address


@pytest.mark.parametrize(
    "text",
    [
        "http://a:1,https://b/under",
        " HTTP://A:1/ , https://b/under/\r\n",
        "http://a:1\nhttps://b:443/under",
        "http://a:1;https://b/under;",
        '"http://a:1 https://b/under"',
        '"http://a:1", "https://b/under"',
    ],
)
def test_several_servers(text, monkeypatch):
    monkeypatch.setenv("CXSTORE_URL", text)
    expected = Address(servers=("http://a:1", "https://b/under"))
    assert parse_address(None) == parse_address(text) == expected
    assert parse_address(["http://a:1/\n", "https://b/under"]) == expected


@pytest.mark.parametrize("text", ["", " \n", '""'])
def test_a_blank_variable_counts_as_none(text, monkeypatch):
    monkeypatch.setenv("CXSTORE_URL", text)
    assert parse_address(None).servers == ("http://127.0.0.1:9010",)


@pytest.mark.parametrize(
    "folder", ["my data", "./my data/", "my data\r\n", '"my data"', "~/my data", Path("~/my data")]
)
def test_a_folder(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert parse_address(folder) == Address(bucket=str(tmp_path.resolve() / "my data"))


@pytest.mark.parametrize("folder", ["./localhost:9010", "./$x", "/tmp/me@work?", "Jess'", "a,b"])
def test_an_odd_folder(folder):
    assert parse_address(folder).bucket == str(Path(folder).resolve())


def test_a_bucket():
    assert parse_address("'s3://bucket/a b'\n") == Address(bucket="s3://bucket/a b")


@pytest.mark.parametrize(
    "mistake",
    [
        *("", "localhost", "localhost:9010", "10.0.0.5", "10.0.0.5:9010", "[::1]:9010", ":9010"),
        *("http:/a", "http//a", "s3:bucket", "http://", "http://a:b", "http://a:99999"),
        *("http://a..b", "http://a/#/contexts", "http://a,s3://b", "http://a # ours"),
        *('"http://a', '["http://a"]', "<http://a>", "CXSTORE_URL=http://a", "${STORE}", "a\0b"),
        *("~nobody-of-this-name/data", Path("s3://bucket"), [], ["./data"], [None], b"data", 9010),
    ],
    ids=repr,
)
def test_a_mistake_is_not_taken_for_a_folder(mistake):
    with pytest.raises(InvalidRequestError):
        cxstore.Client(mistake)


@pytest.mark.parametrize(
    ("url", "token"),
    [
        ("http://me:hunter2@a", None),
        ("http://a/?token=hunter2", None),
        ("me:hunter2@a:9010", None),
        ("minio://me:hunter2@a/bucket", None),
        ("http://a", "Bearer hunter2"),
        ("http://a", "hunter2\nX-Header: 1"),
        ("http://a", "hunter2é"),
    ],
)
def test_a_misplaced_secret_is_refused_and_not_quoted(url, token):
    with pytest.raises(InvalidRequestError, match="token") as refused:
        cxstore.Client(url, token=token)
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize("timeout", [0, -1, float("nan")])
def test_a_bad_timeout(timeout):
    with pytest.raises(InvalidRequestError, match="timeout"):
        cxstore.Client("http://a", timeout=timeout)


def test_an_error_can_come_from_another_process():
    error = cxstore.UnavailableError("down")
    error.idempotency_key = "key"
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.idempotency_key) == (type(error), "down", "key")


def test_both_clients_have_the_same_methods():
    def methods(client):
        public = {name: f for name, f in vars(client).items() if not name.startswith("_")}
        public["__init__"] = client.__init__
        return {name: (inspect.signature(f).parameters, f.__doc__) for name, f in public.items()}

    assert methods(cxstore.Client) == methods(cxstore.AsyncClient)


def test_help_shows_blocking_methods():
    text = pydoc.render_doc(cxstore.Client, renderer=pydoc.plaintext)
    assert "'Iterator[Turn]'" in text
    assert "Add turns to a context" in text
    assert "async " not in text
    assert "AsyncGenerator" not in text
