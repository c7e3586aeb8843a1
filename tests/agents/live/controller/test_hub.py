"""Who may join a controller, and what they may send it."""

import logging
import socket as sockets
import ssl
import stat

import aiohttp
import pytest
import trustme
from yarl import URL

from groupcast_agents.live.security import base_url, client_tls, read_token, server_tls
from groupcast_env import GroupCastError
from tests.agents.live.rig import BEARER, TOKEN, wait_for


def joined(rig):
    return [offer is not None for offer in rig.env._hub.offers()]


@pytest.mark.parametrize("token", [TOKEN[:-1], TOKEN + "x", TOKEN.upper()])
def test_joining_needs_the_token(rig, token):
    rig.control()
    with pytest.raises(GroupCastError, match="refused the token") as refusal:
        rig.contribute(token=token).running.result(60)
    assert token not in str(refusal.value)
    assert joined(rig) == [False, False]


def test_the_token_is_never_logged_even_from_a_malformed_request(rig, caplog):
    caplog.set_level(logging.DEBUG)
    url = URL(rig.control(links=1).url)
    rig.contribute()
    wait_for(lambda: all(joined(rig)))
    for header, status in [
        (f"Authorization: Bearer {TOKEN}\x01".encode(), b"400"),
        (b"Authorization: Bearer \xff\xfe", b"401"),
        (b"Accept: */*", b"401"),
    ]:
        with sockets.create_connection((url.host, url.port)) as connection:
            connection.sendall(b"GET /v1/join HTTP/1.1\r\nHost: a\r\n" + header + b"\r\n\r\n")
            assert connection.recv(100).split()[1] == status
    assert "Link 0 joined" in caplog.text
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("links", "link", "said"),
    [(1, None, "all 1 links are taken"), (2, 0, "link 0 is taken"), (2, 5, "beyond its 2 links")],
)
def test_there_is_one_contributor_to_a_link(rig, links, link, said):
    rig.control(links)
    rig.contribute()
    wait_for(lambda: joined(rig)[0])
    with pytest.raises(GroupCastError, match=said):
        rig.contribute(link=link).running.result(60)
    assert sum(joined(rig)) == 1


@pytest.mark.parametrize(
    "message",
    [
        "not json",
        '{"kind": "end", "request": 99, "downloaded_bytes": 0}',
        "[" * 60_000,
        b"abc",
        bytes(8) + b"a piece of no request",
    ],
    ids=["text", "unknown end", "deep", "stub", "unknown piece"],
)
def test_a_contributor_that_talks_nonsense_is_dropped(rig, caplog, message):
    async def babble():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{rig.env.url}/v1/join", headers=BEARER) as socket,
        ):
            await socket.send_json({"kind": "hello"})
            assert (await socket.receive_json())["kind"] == "welcome"
            await (socket.send_str if isinstance(message, str) else socket.send_bytes)(message)
            return [message async for message in socket]

    rig.control()
    assert rig.run(babble()) == []
    assert joined(rig) == [False, False]
    assert "makes no sense" in caplog.text


@pytest.mark.parametrize(("padding", "welcome"), [(60_000, True), (70_000, False)])
def test_a_message_over_the_size_limit_is_refused(rig, padding, welcome):
    async def greet():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{rig.env.url}/v1/join", headers=BEARER) as socket,
        ):
            await socket.send_str('{"kind": "hello"}' + " " * padding)
            return (await socket.receive()).type is aiohttp.WSMsgType.TEXT

    rig.control()
    assert rig.run(greet()) == welcome


@pytest.fixture
def certificates(tmp_path):
    authority, paths = trustme.CA(), (tmp_path / "ca.pem", tmp_path / "host.pem")
    authority.cert_pem.write_to_path(paths[0])
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(paths[1])
    return paths


def test_everything_runs_over_tls_and_an_unknown_certificate_is_refused(rig, certificates):
    authority, host = certificates
    assert rig.serve(tls=server_tls(host, None)).startswith("https://")
    with pytest.raises(GroupCastError, match="certificate that is not trusted"):
        rig.control()
    assert rig.control(1, 40, tls_ca=authority, tls_cert=host).url.startswith("https://")
    with pytest.raises(GroupCastError, match="certificate that is not trusted"):
        rig.contribute().running.result(60)
    rig.contribute(tls=ssl.create_default_context(cafile=authority))
    assert rig.play()["metrics"]["skip_pct"] == 0


def test_unusable_tls_files_are_named(tmp_path):
    (path := tmp_path / "notes.txt").write_text("no certificate")
    for use in (lambda: server_tls(path, None), lambda: client_tls(path)):
        with pytest.raises(GroupCastError, match=r"notes\.txt"):
            use()
    with pytest.raises(GroupCastError, match="needs its certificate"):
        server_tls(None, path)


def test_a_missing_token_file_is_made_for_its_owner_alone_and_then_kept(tmp_path):
    path = tmp_path / "token"
    with pytest.raises(GroupCastError, match="Cannot open the token file"):
        read_token(path)
    token = read_token(path, create=True)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert read_token(path, create=True) == token != read_token(tmp_path / "other", create=True)


def test_the_environments_token_must_be_there_and_long_enough(monkeypatch):
    monkeypatch.delenv("GROUPCAST_TOKEN", raising=False)
    with pytest.raises(GroupCastError, match="A token is needed"):
        read_token(None)
    monkeypatch.setenv("GROUPCAST_TOKEN", "hunter2")
    with pytest.raises(GroupCastError, match="16 to 256") as refusal:
        read_token(None)
    assert "hunter2" not in str(refusal.value)
    monkeypatch.setenv("GROUPCAST_TOKEN", TOKEN)
    assert read_token(None) == TOKEN


@pytest.mark.parametrize(
    "address",
    ["localhost:8700", "ftp://localhost", "http://", "http://a:b@localhost", "http://a:x"],
)
def test_an_address_that_is_not_plain_http_is_refused(address):
    with pytest.raises(GroupCastError, match="http://HOST:PORT"):
        base_url(address, "controller")
