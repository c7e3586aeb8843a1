"""Faults on real sockets. `Rig.play` checks every played byte against the server's."""

import asyncio
import json
import os
import signal

import pytest
from aiohttp import web
from yarl import URL

from groupcast_agents.live.children import Children
from tests.agents.live.rig import CHUNKS, impostor, needs_signals, relay, wait_for


def link_of(request):
    return json.loads(request.headers["GroupCast-Position"])["link"]


def assert_everything_played(info):
    assert min(info["metrics"]["layers"]) >= 0


@pytest.fixture
def start_contributor(rig):
    children = rig.enter_context(Children())

    def start(**terms):
        shared = {"controller": rig.env.url, "server": rig.server.url, "token_file": rig.token_file}
        return children.start("contribute", shared | terms).process

    return start


def signal_during_first_request(rig, process, name):
    """Signal link 0's process when it has asked for the first base layer, and hold the reply."""

    async def fault(request):
        if link_of(request) == 0:
            rig.fault = None
            os.kill(process.pid, signal.Signals[name])
            await asyncio.sleep(3600)

    rig.fault = fault


@needs_signals
@pytest.mark.parametrize(
    ("blow", "said"),
    [("SIGKILL", "its connection closed"), ("SIGSTOP", "it was silent for 2 s")],
    ids=["killed", "hung"],
)
def test_the_layer_of_a_dead_contributor_goes_to_another(
    rig, start_contributor, caplog, blow, said
):
    rig.control(timeout_s=2)
    signal_during_first_request(rig, start_contributor(link=0), blow)
    rig.contribute(link=1)
    info = rig.play("groupcast")
    assert_everything_played(info)
    assert rig.env.view().delivered_by[0, 0] == 1
    assert info["failed_requests"][0] == 1
    assert f"Link 0 left: {said}" in caplog.text


def test_a_restarted_contributor_has_only_the_rest_of_its_cap_on_another_link(
    rig, start_contributor
):
    rig.control(links=[{}, {}, {"max_layer": 0}], start_with=2)
    first, restarted = start_contributor(link=0, cap_mbit=2), []
    rig.contribute(link=2)

    def restart(view):
        if view.links[0].used_mbit > 0.3 and not restarted:
            first.kill()
            wait_for(lambda: not rig.joined()[0])
            restarted.append(rig.contribute(link=1, cap_mbit=2.0))
            wait_for(lambda: rig.joined()[1])

    info = rig.play(on_step=restart)
    assert_everything_played(info)
    used_mbit = info["metrics"]["used_mbit"]
    assert used_mbit[1] > 0
    assert (used_mbit[0] + used_mbit[1]) * 1.1 < restarted[0].spent_bytes / 125_000 <= 2


@needs_signals
def test_a_contributor_that_wakes_from_a_hang_rejoins_by_itself(rig, start_contributor):
    rig.control(links=1, timeout_s=1.5)
    process = start_contributor()
    signal_during_first_request(rig, process, "SIGSTOP")

    async def wake_when_dropped():
        while rig.fault or rig.joined()[0]:
            await asyncio.sleep(0.01)
        os.kill(process.pid, signal.SIGCONT)

    rig.spawn(wake_when_dropped())
    info = rig.play()
    assert_everything_played(info)
    assert info["failed_requests"][0] >= 1


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda content: content[:-1], "only 24999 of its 25000 bytes came"),
        (lambda content: content[:-1] + bytes([content[-1] ^ 1]), "do not match their hash"),
        (lambda content: content + b"!", "more bytes than the layer has"),
    ],
    ids=["short", "wrong", "long"],
)
def test_bad_bytes_are_never_played_and_the_other_link_takes_over(rig, caplog, spoil, said):
    async def answer(socket, order):
        await relay(socket, order, spoil(rig.content(order["segment"])))

    rig.control(links=[{"cap_mbit": 0.9}, {}], speed=25)
    rig.spawn(impostor(rig.env.url, answer, link=0))
    rig.contribute(link=1)
    info = rig.play()
    assert_everything_played(info)
    assert not (rig.env.view().delivered_by == 0).any()
    assert info["metrics"]["used_mbit"][0] == info["metrics"]["wasted_mbit"][0] <= 0.9
    assert said in caplog.text


def test_a_request_that_never_moves_is_given_up_though_its_contributor_answers_pings(
    rig, caplog, monkeypatch
):
    async def ignore(socket, order):
        pass

    monkeypatch.setattr("groupcast_agents.live.controller.episode._PATIENCE", 0.5)
    rig.control(links=[{"cap_mbit": 0.2}, {}], timeout_s=1.5, speed=25)
    rig.spawn(impostor(rig.env.url, ignore, link=0))
    rig.contribute(link=1)
    assert_everything_played(rig.play("groupcast"))
    assert "Link 0 failed to fetch layer 0 of chunk 0: nothing came" in caplog.text


@pytest.mark.parametrize("status", [404, 500])
def test_layers_that_the_server_refused_are_requested_again(rig, caplog, status):
    async def refuse(request):
        return web.Response(status=status, text="no" * 9999) if len(rig.requests) <= 4 else None

    rig.fault = refuse
    rig.control(speed=25)
    rig.contribute(), rig.contribute()
    info = rig.play()
    assert_everything_played(info)
    assert sum(info["failed_requests"]) == 4
    assert f"the server answered {status}" in caplog.text


def test_a_server_that_sends_other_bytes_has_none_of_them_played(rig, caplog):
    async def corrupt(request):
        return web.Response(status=206, body=bytes(25_000)) if len(rig.requests) == 1 else None

    rig.fault = corrupt
    rig.control(links=1, speed=25)
    rig.contribute()
    assert_everything_played(rig.play())
    assert "do not match their hash" in caplog.text


def test_playback_survives_a_restart_of_the_server(rig, caplog):
    rig.control(links=[{"cap_mbit": 4}, {}])
    contributor, port, state = rig.contribute(link=0), URL(rig.server.url).port, ["up"]
    rig.contribute(link=1)

    def restart(view):
        if state == ["up"] and view.time_s > 2:
            rig.run(rig.server.close())
            state.append("down")
        elif state[-1] == "down" and "the server cannot be reached" in caplog.text:
            rig.serve(port)
            state.append("up")

    assert_everything_played(rig.play(on_step=restart))
    assert state == ["up", "down", "up"]
    assert contributor.spent_bytes <= 4 * 125_000


def test_with_every_contributor_gone_the_episode_still_ends(rig):
    rig.control(links=1, mode="skip", speed=25)
    contributor = rig.contribute()
    layers = rig.play(on_step=lambda view: contributor.running.cancel())["metrics"]["layers"]
    assert layers[6:] == [-1] * (CHUNKS - 6)
