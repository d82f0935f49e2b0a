"""Token, certificate and key files, and the rules off loopback."""

import asyncio
import random
import socket
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from controller.settings.schema import Api
from controller.web import access, server
from controller.web.app import create_app
from controller.web.link import Link
from tests.controller.web.served import BEARER, TOKEN
from userfiles.errors import InputError

API = Api(token_file="tokens")


@pytest.fixture(autouse=True)
def no_variable(monkeypatch):
    monkeypatch.delenv(access.VARIABLE, raising=False)


@pytest.fixture
async def link():
    """A link, with the daemon's end as ``told``."""
    ours, theirs = socket.socketpair()
    reader, writer = await asyncio.open_connection(sock=ours)
    link = Link(reader, writer)
    link.told, other = await asyncio.open_connection(sock=theirs)
    yield link
    writer.close()
    other.close()


def tokens_in(folder, content):
    (folder / "tokens").write_bytes(content)
    (folder / "tokens").chmod(0o600)
    tokens = access.Tokens(API, folder)
    return tokens, tokens.refresh()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_token_file_reads_however_it_was_saved(tmp_path, encoding):
    text = f"# consoles\r\n\r\nsalle de contrôle:\t{TOKEN}  # day\r\n {TOKEN[::-1]} "
    tokens, why = tokens_in(tmp_path, text.encode(encoding))
    assert why is None and access.warnings(API, tmp_path) == []
    names = [tokens.name_of(token) for token in (TOKEN, TOKEN[::-1], "day", "")]
    assert names == ["salle de contrôle", "token 2", None, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "holds no token"), ("day:", ":1: has a name"), ("a x\nb x", ":2: repeats"), ("clé", "ASCII")],
)
def test_a_bad_token_file_is_named(tmp_path, text, cause):
    tokens, why = tokens_in(tmp_path, text.encode())
    assert not tokens and cause in why
    with pytest.raises(InputError, match=cause):
        access.check_files(API, tmp_path)


def test_no_bytes_crash_the_reader_or_make_an_empty_token(tmp_path):
    rng = random.Random(6)
    for _ in range(300):
        tokens, why = tokens_in(tmp_path, bytes(rng.choices(b"ab #:\t\r\n\0\xff\xc3", k=rng.randrange(12))))
        assert bool(tokens) == (why is None) and tokens.name_of("") is None


def test_what_is_unwise_is_warned_of_without_showing_the_token(tmp_path):
    tokens_in(tmp_path, b"day hunter2")
    (tmp_path / "tokens").chmod(0o644)
    text = "\n".join(access.warnings(Api(listen="0.0.0.0:1", token_file="tokens"), tmp_path))
    assert all(words in text for words in ("'day' could be guessed", "every user", "in clear"))
    assert "hunter2" not in text
    assert access.NEEDS_TOKEN in access.warnings(Api(listen="[::]:1"), tmp_path)


def test_certificates_and_keys_are_checked(tmp_path):
    authority = trustme.CA()
    leaf = authority.issue_cert("localhost", not_after=datetime.now(UTC) + timedelta(days=3))
    leaf.cert_chain_pems[0].write_to_path(tmp_path / "cert")
    leaf.private_key_pem.write_to_path(tmp_path / "key")
    authority.private_key_pem.write_to_path(tmp_path / "other")
    locked = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"x"),
    )
    (tmp_path / "locked").write_bytes(locked)
    assert "valid only until" in access.warnings(Api(cert="cert", key="key"), tmp_path)[-1]
    causes = {None: "both", "gone": "cannot be read", "cert": "no private key", "other": "mismatch"}
    for key, cause in (causes | {"locked": "encrypted"}).items():
        with pytest.raises(InputError, match=cause):
            access.check_files(Api(cert="cert", key=key), tmp_path)


async def test_off_loopback_every_route_with_data_needs_a_token(tmp_path, link):
    app = create_app(link, tokens_in(tmp_path, TOKEN.encode())[0], tmp_path, loopback=False)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://relay.example") as http:
        paths = (await http.get("/openapi.json", headers=BEARER)).json()["paths"]
        assert len(paths) > 10
        codes = {
            path: (await http.request(method, path.replace("{id}", "1"))).status_code
            for path, methods in paths.items()
            for method in methods
        }
        assert {path for path, code in codes.items() if code != 401} == {"/healthz", "/readyz"}
        assert (await http.get("/api/events", headers=BEARER)).json() == []
        assert (await http.get("/")).status_code == 200
        assert (await http.get("/static/%2e%2e/app.py")).status_code == 404


async def test_off_loopback_without_a_token_nothing_listens(tmp_path, link, monkeypatch):
    monkeypatch.setattr(server.socket, "create_server", lambda *_, **__: pytest.fail("it listens"))
    serving = asyncio.create_task(server.serve(Api(listen="0.0.0.0:0"), tmp_path, tmp_path, link))
    assert access.NEEDS_TOKEN.encode() in await asyncio.wait_for(link.told.readline(), 20)
    serving.cancel()
