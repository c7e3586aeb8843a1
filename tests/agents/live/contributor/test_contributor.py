"""A real contributor, under a controller that asks for what it should not."""

import asyncio
import json
import queue
import signal
import socket
import sys

import pytest
from aiohttp import WSMsgType, web

from groupcast_agents.live.children import Children
from groupcast_agents.live.meter import Meter
from groupcast_env import GroupCastError
from tests.agents.live.rig import needs_signals, wait_for

BASE = {"path": "chunk-0.bin", "offset": 0, "length": 25_000}


class Taskmaster:
    """A controller written from the protocol alone."""

    def __init__(self, rig, **terms):
        self._rig, self._heard, self.socket = rig, queue.SimpleQueue(), None
        app = web.Application()
        app.router.add_get("/v1/join", self._join)
        rig.serve()
        self.contributor = rig.contribute(rig.listen(app).url, **terms)
        wait_for(lambda: self.socket is not None)

    async def _join(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        self.hello = await socket.receive_json()
        await socket.send_json({"kind": "welcome", "link": 0, "spent_bytes": 0, "timeout_s": 60})
        self.socket = socket
        async for message in socket:
            self._heard.put(message)
        return socket

    def send(self, **order):
        self._rig.run(self.socket.send_json(order))

    def ask(self, segment=BASE, layer=0, speed=100):
        position = {"link": 0, "time_s": 0, "speed": speed}
        self.send(kind="fetch", request=7, layer=layer, segment=segment, position=position)

    def answer(self):
        content = b""
        while (message := self._heard.get(timeout=60)).type is WSMsgType.BINARY:
            content += message.data[8:]
        return content, json.loads(message.data)

    def fetch(self, segment=BASE, layer=0):
        self.ask(segment, layer)
        content, end = self.answer()
        return content, end["error"]


@pytest.fixture
def elsewhere(rig):
    """Another server on this machine, and the requests that reach it."""
    visits = []

    async def note(request):
        visits.append(request.path)
        return web.Response(status=206, body=bytes(25_000))

    app = web.Application()
    app.router.add_get("/{path:.*}", note)
    return rig.listen(app).url, visits


def redirect(rig, location):
    async def fault(request):
        if request.path == "/moved":
            return web.Response(status=302, headers={"Location": location})
        return None

    rig.fault = fault


def test_the_cap_holds_whatever_the_controller_asks(rig):
    boss = Taskmaster(rig, cap_mbit=0.68)  # three base layers, but not with their headers
    assert boss.hello["cap_bytes"] == 85_000
    assert [boss.fetch() for _ in range(2)] == [(rig.content(BASE), None)] * 2
    assert boss.fetch() == (b"", "the layer does not fit in the contributor's cap")
    assert boss.contributor.spent_bytes == 2 * (27_500 + 1500)
    assert len(rig.requests) == 2


def test_a_layer_above_the_top_one_is_refused(rig):
    boss = Taskmaster(rig, max_layer=1)
    assert boss.fetch(layer=1)[1] is None
    assert "top layer" in boss.fetch(layer=2)[1]
    assert len(rig.requests) == 1


def test_a_file_longer_than_the_controller_claims_is_not_downloaded(rig):
    boss = Taskmaster(rig, cap_mbit=0.1)
    assert boss.fetch({"path": "chunk-0.bin", "length": 10}) == (
        b"",
        "the server offered 100000 bytes, not 10",
    )


def test_a_reply_of_unstated_length_is_read_no_further_than_the_layer(rig):
    async def endless(request):
        reply = web.StreamResponse(status=206)
        await reply.prepare(request)
        await reply.write(bytes(90_000))
        await asyncio.sleep(3600)

    rig.fault = endless
    boss = Taskmaster(rig)
    assert len(boss.fetch()[0]) == boss.contributor.downloaded_bytes == 25_000


def test_a_server_that_ignores_the_range_is_not_read(rig):
    async def whole(request):
        return web.Response(body=bytes(25_000))

    rig.fault = whole
    assert Taskmaster(rig).fetch() == (b"", "the server answered 200 and ignored Range")


def test_only_the_owners_server_is_fetched_from_redirects_included(rig, elsewhere):
    url, visits = elsewhere
    boss = Taskmaster(rig)
    redirect(rig, f"{url}/chunk-0.bin")
    for path in (f"{url}/a", f"{url.removeprefix('http:')}/a", "moved"):
        assert "not on the video server" in boss.fetch(BASE | {"path": path})[1]
    assert visits == []


def test_a_redirect_within_the_server_is_followed_but_not_for_ever(rig):
    boss = Taskmaster(rig)
    redirect(rig, "/chunk-0.bin")
    assert boss.fetch(BASE | {"path": "moved"}) == (rig.content(BASE), None)
    redirect(rig, "/moved")
    assert boss.fetch(BASE | {"path": "moved"})[1] == "the server redirects without end"


def test_a_controller_cannot_redirect_its_contributors(rig, elsewhere):
    url, visits = elsewhere

    async def moved(request):
        raise web.HTTPFound(f"{url}/v1/join")

    app = web.Application()
    app.router.add_get("/v1/join", moved)
    rig.serve()
    with pytest.raises(GroupCastError, match="answered 302"):
        rig.contribute(rig.listen(app).url).running.result(60)
    assert visits == []


def test_a_cancelled_request_stops_and_reports_what_it_cost(rig):
    boss = Taskmaster(rig)
    boss.ask(speed=0.005)  # 100 s for the whole layer
    wait_for(lambda: boss.contributor.downloaded_bytes > 0)
    boss.send(kind="cancel")
    end = boss.answer()[1]
    assert 0 < end["downloaded_bytes"] == boss.contributor.downloaded_bytes < 25_000
    assert end["spent_bytes"] >= 25_000 * 1.1  # The rest may have been on its way.
    wait_for(lambda: rig.requests[0].transport is None)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's packets")
def test_the_meter_takes_the_systems_count_where_that_is_the_higher():
    meter = Meter(tls=False)
    with socket.create_server(("127.0.0.1", 0)) as server:
        with meter.new_socket((socket.AF_INET, socket.SOCK_STREAM, 0)) as client:
            client.connect(server.getsockname())
            with server.accept()[0] as peer:
                for _ in range(50):
                    peer.sendall(bytes(1000))
                    assert len(client.recv(1000, socket.MSG_WAITALL)) == 1000
        # 50 packets with headers of 66 bytes, and at most as many acknowledgements.
        assert 50 * 1066 < meter.spent_bytes < 50 * 1132 + 500


def test_a_goodbye_ends_the_contributor_without_an_error(rig):
    boss = Taskmaster(rig)
    boss.send(kind="goodbye")
    assert boss.contributor.running.result(60) is None


@needs_signals
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"], ids=["killed", "hung"])
def test_downloading_stops_when_the_controller_dies(rig, blow, monkeypatch):
    monkeypatch.setattr("groupcast_agents.live.contributor.worker._JOIN_S", 2)
    options = {"server": rig.serve(), "token_file": rig.token_file, "port": 0, "links": 1}
    options |= {"speed": 0.002, "timeout_s": 1.5}  # the first layer would take 250 s
    children = rig.enter_context(Children())
    controller = children.start("controller", options)
    contributor = rig.contribute(children.address_of(controller), wait_s=0.1)
    wait_for(lambda: rig.requests, 300)
    controller.process.send_signal(signal.Signals[blow])
    with pytest.raises(GroupCastError, match=r"cannot be reached|does not answer"):
        contributor.running.result(60)
    wait_for(lambda: rig.requests[0].transport is None)
    assert contributor.downloaded_bytes < 25_000
