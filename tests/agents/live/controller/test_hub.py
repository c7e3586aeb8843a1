"""Who may join a controller, and what they may send it."""

import logging
import socket as sockets
import ssl
import stat
from types import SimpleNamespace

import aiohttp
import pytest
import trustme
from yarl import URL

from groupcast_agents.live.security import base_url, client_tls, read_token, server_tls
from groupcast_agents.live.sockets import own_addresses
from groupcast_env import GroupCastError
from tests.agents.live.rig import BEARER, TOKEN, wait_for


@pytest.mark.parametrize("token", [TOKEN[:-1], TOKEN + "x", TOKEN.upper()])
def test_joining_needs_the_token(rig, token):
    rig.control()
    with pytest.raises(GroupCastError, match="refused the token") as refusal:
        rig.contribute(token=token).running.result(60)
    assert token not in str(refusal.value)
    assert rig.joined() == [False, False]


def test_the_token_is_never_logged_even_from_a_malformed_request(rig, caplog):
    caplog.set_level(logging.DEBUG)
    url = URL(rig.control(links=1).url)
    rig.contribute()
    wait_for(lambda: all(rig.joined()))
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
    wait_for(lambda: rig.joined()[0])
    with pytest.raises(GroupCastError, match=said):
        rig.contribute(link=link).running.result(60)
    assert sum(rig.joined()) == 1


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
    assert rig.joined() == [False, False]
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


def test_a_restart_that_comes_before_the_old_connection_is_missed_keeps_its_spending(rig):
    async def join(session, **hello):
        socket = await session.ws_connect(f"{rig.env.url}/v1/join", headers=BEARER)
        await socket.send_json({"kind": "hello", "identity": "a phone", **hello})
        return socket, await socket.receive_json()

    async def restart():
        async with aiohttp.ClientSession() as session:
            silent = await join(
                session, spent_bytes=700
            )  # It reads on no more, so answers no ping.
            return silent[1], (await join(session))[1]

    rig.control(timeout_s=1)
    assert [(one["link"], one["spent_bytes"]) for one in rig.run(restart())] == [(0, 700)] * 2


def test_two_contributors_started_by_one_command_are_told_apart_while_both_answer(rig):
    rig.control()
    first = rig.contribute(cap_mbit=5)
    first.meter.raise_to(700)
    wait_for(lambda: rig.joined()[0])
    second = rig.contribute(cap_mbit=5)
    wait_for(lambda: all(rig.joined()), 10)
    assert second.spent_bytes == 0


def test_the_address_for_every_interface_is_one_that_a_phone_can_reach(monkeypatch):
    addresses = {
        "lo": "127.0.0.1",
        "docker0": "172.17.0.1",
        "eth0": "10.0.0.5",
        "eth1": "192.168.9.9",
        "wlan0": "192.168.1.20",
    }
    entries = {
        name: [SimpleNamespace(family=sockets.AF_INET, address=one)]
        for name, one in addresses.items()
    }
    states = {name: SimpleNamespace(isup=name != "eth1") for name in addresses}
    monkeypatch.setattr("psutil.net_if_addrs", lambda: entries)
    monkeypatch.setattr("psutil.net_if_stats", lambda: states)
    assert own_addresses(4) == ["192.168.1.20", "10.0.0.5", "172.17.0.1"]
    assert own_addresses(6) == ["::1"]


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
