"""Tokens, TLS, and stores that refuse."""

import logging
import shutil
import ssl
import subprocess
import traceback
from pathlib import Path

import pytest
from frontends import Frontend
from relays import Relay, lose

import cxstore
from cxstore import AccessError, NeedsUpgradeError, UnavailableError, UnreadableError

TOKENS = {role: f"secret-to-{role}" for role in ("read", "write", "delete")}
FORMAT_1_STORE = Path(__file__).parents[3] / "testdata/489f360/bucket"


@pytest.fixture(scope="module")
def guarded(binary, tmp_path_factory):
    listing = "\n".join(f"{role} {token}" for role, token in TOKENS.items())
    with Frontend(tmp_path_factory.mktemp("store"), env={"CXSTORE_TOKEN_LIST": listing}) as running:
        yield running.url


@pytest.mark.parametrize(("token", "status"), [(None, 401), ("wrong", 401), (TOKENS["read"], 403)])
@pytest.mark.parametrize("size", [1, 200_000, 16_000_000])
def test_a_refusal_arrives_though_the_body_was_not_read(connect, guarded, token, status, size):
    with pytest.raises(AccessError) as refused:
        connect(guarded, token=token).append("never", "x" * size)
    assert refused.value.status == status


@pytest.mark.parametrize("form", ["{}", "{}\n", " {}\r\n", '"{}"', "'{}'\n", "\ufeff{}", "“{}”"])
def test_the_environment_as_people_write_it(guarded, name, monkeypatch, form):
    monkeypatch.setenv("CXSTORE_URL", form.format(guarded + "/"))
    monkeypatch.setenv("CXSTORE_TOKEN", form.format(TOKENS["write"]))
    assert cxstore.Client().append(name, 1).length == 1
    with pytest.raises(AccessError):
        cxstore.Client(token="").get(name)


def test_a_client_is_made_from_another(connect, guarded, name):
    writer = cxstore.AsyncClient(guarded, token=TOKENS["write"])
    connect(writer).append(name, 1)
    assert connect(cxstore.Client(writer), token=TOKENS["delete"]).delete(name)


def test_a_proxy_is_used_but_not_for_this_machine(connect, url, nowhere, name, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    with Relay(url) as proxy:  # a frontend takes a request that is worded for a proxy
        monkeypatch.setenv("http_proxy", proxy.url.removeprefix("http://"))
        connect(url).append(name, 1)
        assert proxy.sent == b""
        assert connect(nowhere.replace("127.0.0.1", f"{name}.localhost")).get(name).length == 1


def test_no_token_is_shown(connect, guarded, nowhere, caplog):
    caplog.set_level(logging.DEBUG)
    token, shown = TOKENS["read"], ""
    with Relay(guarded) as relay:
        relay.faults.append(lose)
        list(connect(relay.url, token=token).contexts())
    for url in (guarded, guarded + "/wrong", nowhere):
        client = cxstore.Client(url, token=token, timeout=0.05 if url == nowhere else None)
        with pytest.raises(cxstore.CxstoreError) as failure:
            connect(client).append("never", 1)
        shown += "".join(traceback.format_exception(failure.value)) + repr(vars(client))
    assert "trying again" in caplog.text
    assert token not in shown + caplog.text


def test_a_store_of_format_1_can_be_read(connect, serve, tmp_path):
    shutil.copytree(FORMAT_1_STORE, tmp_path / "store")
    store = connect(serve().url)
    context = max(store.contexts(), key=lambda context: context.length)
    turns = list(store.turns(context.id))
    assert (len(turns), turns[-1].id) == (context.length, context.head)
    for write in (lambda: store.append("new", 1), lambda: store.redact(context.head)):
        with pytest.raises(NeedsUpgradeError, match="cxstore upgrade"):
            write()


def test_a_damaged_store(connect, serve, tmp_path):
    shutil.copytree(FORMAT_1_STORE, tmp_path / "store")
    store = connect(serve("--cache-size=0").url)
    for table in (tmp_path / "store/tables").iterdir():
        table.write_bytes(bytes(table.stat().st_size))
    with pytest.raises(UnreadableError, match="tables/"):
        store.read(1)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """A folder with an authority, and a certificate from it for both ends."""
    folder = tmp_path_factory.mktemp("tls")

    def issue(holder, *options):
        request = ["openssl", "req", "-x509", "-nodes", "-newkey", "ec"]
        request += ["-pkeyopt", "ec_paramgen_curve:P-256"]
        files = ["-subj", f"/CN={holder}", "-keyout", f"{holder}.key", "-out", f"{holder}.pem"]
        subprocess.run([*request, *files, *options], cwd=folder, check=True, capture_output=True)

    issue("ca", "-addext", "keyUsage=keyCertSign")
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    issue("host", "-CA", "ca.pem", "-CAkey", "ca.key", *leaf)
    return folder


@pytest.fixture(scope="module")
def secure(binary, certificates):
    files = {"cert": "host.pem", "key": "host.key", "client-ca": "ca.pem"}
    flags = [f"--tls-{flag}={certificates / file}" for flag, file in files.items()]
    with Frontend(certificates / "store", *flags) as running:
        yield running.url


def test_tls_with_an_authority_of_ones_own(connect, secure, certificates, name):
    anonymous, known = (ssl.create_default_context(cafile=certificates / "ca.pem") for _ in "12")
    known.load_cert_chain(certificates / "host.pem", certificates / "host.key")
    assert connect(secure, tls=known).append(name, 1).length == 1
    with pytest.raises(AccessError, match="client certificate"):
        connect(secure, tls=anonymous).get(name)


def test_a_fault_of_tls_is_not_waited_for(connect, secure, url, name, caplog):
    caplog.set_level(logging.INFO, "cxstore")
    with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
        connect(secure).get(name)
    with pytest.raises(UnavailableError, match="WRONG_VERSION_NUMBER"):
        connect(url.replace("http", "https")).get(name)
    with pytest.raises(cxstore.CxstoreError, match="HTTP request to an HTTPS server"):
        connect(secure.replace("https", "http")).get(name)
    assert all("imed out" in message or "Timeout" in message for message in caplog.messages)


def test_one_bad_certificate_leaves_the_other_frontends(connect, secure, url, name, monkeypatch):
    monkeypatch.setattr("cxstore._connection._failed_at", {})
    assert connect([secure, url]).append(name, 1).length == 1
