"""The screen and the phone's page, in a real browser."""

import json
import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
from aiohttp import web
from playwright.sync_api import expect

from groupcast_agents.live.server.library import manifest_library
from groupcast_env.videos.encoding.encoder import Recipe, encode_film
from tests.agents.live.rig import TOKEN, wait_for
from tests.env.videos.films import write_dash, write_film

expect.set_options(timeout=60_000)

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
SMALL = {"viewport": {"width": 480, "height": 270}}  # is quick to draw
# Notes each frame that is really presented, and each notice.
WATCH = """() => {
  Object.assign(window, { frames_: [], notices: [] });
  const { video, level, notice } = document.getElementById("stage").children;
  const note = (_, frame) => {
    frames_.push([frame.mediaTime - 10, frame.width]);
    video.requestVideoFrameCallback(note);
  };
  video.requestVideoFrameCallback(note);
  window.levels = {};
  new MutationObserver(() => {
    if (level.dataset.chunk) levels[level.dataset.chunk] = Number(level.dataset.level);
    if (!notice.hidden && !notices.includes(notice.textContent)) notices.push(notice.textContent);
  }).observe(document.body, { subtree: true, childList: true });
}"""


@pytest.fixture
def open_page(browser, rig):
    """Opens an address in a browser of its own. No page may fail, or reach anything else."""
    asked, faults = [], []

    def opened(url, **device):
        page = rig.enter_context(browser.new_context(**device)).new_page()
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url.replace("ws", "http", 1)))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(url)
        return page

    yield opened
    assert faults == []
    assert all(url.startswith((rig.env.url, rig.server.url, "blob:", "data:")) for url in asked)
    assert not [url for url in asked if TOKEN in url]


@pytest.fixture
def in_background(rig):
    pool = ThreadPoolExecutor()
    yield pool.submit
    pool.shutdown(wait=False)


def play_levels(env, levels):
    """Play each chunk at its level in `levels`, where -1 skips it."""
    _, info = env.reset()
    while "metrics" not in info:
        view, action = env.view(), 0
        for chunk in reversed(view.window):
            lowest = max(levels[chunk], 0) if view.coding == "plain" else 0
            for layer in range(lowest, levels[chunk] + 1):
                if info["action_mask"][view.action(chunk, layer)]:
                    action = view.action(chunk, layer)
        info = env.step(action)[4]
    return info["metrics"]["layers"]


def watch(rig, open_page, in_background, levels):
    """Each chunk's frames as the screen presented them, its labels, and its notices."""
    rig.shaper = None
    env = rig.control(links=1, speed=1, mode="skip", startup_s=2)
    rig.contribute()
    screen = open_page(env.screen_url, **SMALL)
    expect(screen.locator("#notice")).to_have_text("Waiting for the group")
    screen.evaluate(WATCH)
    assert in_background(play_levels, env, levels).result(120) == levels
    expect(screen.locator("#notice")).to_have_text("The end")
    frames, labels, notices = screen.evaluate("[frames_, levels, notices]")
    by_chunk = [
        [one for one in frames if int(one[0] + 0.01) // 2 == at] for at in range(len(levels))
    ]
    assert labels == {str(chunk): level for chunk, level in enumerate(levels) if level >= 0}
    return by_chunk, notices


def test_the_screen_shows_the_frames_of_the_layers_delivered_and_holds_through_a_skip(
    rig, tmp_path, open_page, in_background
):
    film = write_film(tmp_path / "film.mp4", 8)
    rig.library = manifest_library(
        encode_film(str(film), tmp_path, Recipe(), compare=False).manifest
    )
    frames, notices = watch(rig, open_page, in_background, [0, 2, -1, 1])
    numbers = [{round(time_s * 12) for time_s, _ in chunk} for chunk in frames]
    # A busy machine drops frames, but cannot show one that did not come.
    assert len(numbers[0]) > 1
    assert {number % 4 for number in numbers[0]} == {0}
    assert any(number % 2 for number in numbers[1])
    assert numbers[2] == set()
    assert {number % 4 for number in numbers[3]} == {0, 2}
    assert "Chunk 2 came too late, and is skipped" in notices


def test_the_screen_shows_each_chunk_of_an_ordinary_dash_folder_at_its_level(
    rig, tmp_path, open_page, in_background
):
    rig.library = manifest_library(write_dash(tmp_path / "dash"))
    frames, _ = watch(rig, open_page, in_background, [1, 0, 1])
    assert [{width for _, width in chunk} for chunk in frames] == [{128}, {64}, {128}]
    assert min(map(len, frames)) > 1


def test_only_the_token_opens_the_screen_or_lets_a_phone_join(rig, open_page, caplog):
    caplog.set_level(logging.DEBUG)
    env = rig.control()
    for path in ("screen", ""):
        page = open_page(f"{env.url}/{path}#token=not-the-right-token")
        expect(page.locator("#gate")).to_be_visible()
        expect(page.locator("#page")).to_be_hidden()
        closed = """path => new Promise(end => {
          const url = `ws://${location.host}/v1/${path}`;
          const socket = new WebSocket(url, ["groupcast", "token.00"]);
          socket.onopen = socket.onclose = event => end(event.type);
        })"""
        assert page.evaluate(closed, path or "join") == "close"
        page.fill("#token", TOKEN)
        page.press("#token", "Enter")
        expect(page.locator("#page")).to_be_visible()
    assert TOKEN not in caplog.text
    assert TOKEN.encode().hex() not in caplog.text


def test_a_session_of_phones_and_python_survives_one_of_each_leaving(rig, open_page, in_background):
    """The video's chunk 6 is held back, so that the session stalls until all has happened."""
    held = [True]

    async def hold(request):
        return web.Response(status=503) if held and "chunk-6" in request.path else None

    rig.fault = hold
    env = rig.control(links=[{"cap_mbit": 1.5}, {}, {}, {}], speed=8, max_stall_s=10_000)
    python, name = rig.contribute(link=0), "<img src=x onerror=alert(1)>"
    wait_for(lambda: rig.joined()[0])
    screen, first = open_page(env.screen_url), open_page(env.join_url, **PHONE)
    first.fill("#name", name)
    first.fill("#cap", "20")
    first.select_option("#top", "1")
    first.tap("#join")
    expect(first.locator("#status")).to_contain_text("link 1")
    assert first.url == f"{env.url}/"
    assert first.evaluate("document.documentElement.scrollWidth") <= 360
    expect(screen.locator("#links .name").nth(1)).to_have_text(name)
    expect(screen.locator("#links li").nth(1)).to_contain_text("20.0 Mbit left")

    playing = in_background(rig.play)
    screen.get_by_text("Start with 2 of 4").click()
    expect(screen.locator("#notice")).to_contain_text("Stalling: waiting for chunk 6")
    assert (env.scenario.caps_mbit[1], env.scenario.max_layers[1]) == (20, 1)
    screen.click("#full")
    expect(screen.locator("#full")).to_have_text("Leave full screen")

    first.reload()
    expect(first.locator("#status")).to_contain_text("link 1")
    spent_mbit = float(first.inner_text("#spent").split()[0])
    assert 0 < env.view().links[1].used_mbit < spent_mbit
    for event, is_here in (("freeze", False), ("resume", True)):
        first.evaluate("name => document.dispatchEvent(new Event(name))", event)
        wait_for(lambda is_here=is_here: rig.joined()[1] == is_here)
    for button, is_here in (("#pause", False), ("#join", True), ("#leave", False)):
        first.locator(button).dispatch_event("click")
        wait_for(lambda is_here=is_here: rig.joined()[1] == is_here)
    python.running.cancel()

    second = open_page(env.join_url, **PHONE)
    second.tap("#join")
    expect(second.locator("#status")).to_contain_text("link 2")
    held.clear()
    metrics = playing.result(120)["metrics"]
    assert min(metrics["layers"]) >= 0
    assert env.view().delivered_by[6, 0] == 2
    assert [used_mbit > 0 for used_mbit in metrics["used_mbit"]] == [True, True, True, False]
    expect(screen.locator("#grid .badge").first).to_be_visible()
    env.close()
    expect(second.locator("#status")).to_contain_text("The session is over")


def test_a_phone_that_is_locked_without_warning_is_dropped_and_comes_back(rig, open_page):
    phone = open_page(rig.control(timeout_s=1.5).join_url, **PHONE)
    phone.tap("#join")
    wait_for(lambda: rig.joined()[0])
    # Its scripts stand still, while its browser keeps the connection and answers pings.
    debugger = phone.context.new_cdp_session(phone)
    debugger.send("Debugger.enable")
    debugger.send("Debugger.pause")
    wait_for(lambda: not rig.joined()[0])
    debugger.send("Debugger.resume")
    wait_for(lambda: rig.joined()[0])


def test_a_phone_keeps_its_owners_terms_whatever_it_is_asked(rig, open_page):
    env, visits = rig.control(), []

    async def note(request):
        visits.append(request.path)
        return web.Response(status=206, body=bytes(25_000))

    async def moved(request):
        away = {"Location": f"{elsewhere}/a"}
        return web.Response(status=302, headers=away) if request.path == "/moved" else None

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", note)
    elsewhere, rig.fault = rig.listen(app).url, moved
    orders = [("chunk-0.bin", 0), ("chunk-0.bin", 2), (f"{elsewhere}/a", 0), ("moved", 0)]
    orders, ends = orders + [("chunk-0.bin", 0)] * 2, []

    def control(socket):
        def follow(message):
            if isinstance(message, str):
                if (said := json.loads(message))["kind"] == "hello":
                    welcome = {"kind": "welcome", "link": 0, "spent_bytes": 0, "timeout_s": 60}
                    socket.send(json.dumps(welcome))
                else:
                    ends.append(said)
                if orders:
                    path, layer = orders.pop(0)
                    segment = {"path": path, "offset": 0, "length": 25_000}
                    position = {"link": 0, "time_s": 0, "speed": 100}
                    order = {"request": 1, "layer": layer, "segment": segment, "position": position}
                    socket.send(json.dumps({"kind": "fetch", **order}))

        socket.on_message(follow)

    phone = open_page(env.join_url, **PHONE)
    phone.route_web_socket("**/v1/join", control)
    phone.reload()
    phone.fill("#cap", "0.8")
    phone.select_option("#top", "1")
    phone.tap("#join")
    wait_for(lambda: phone.wait_for_timeout(10) or len(ends) == 6)
    said = [None, "top layer", "not on the video server", "cannot be reached", None, "cap"]
    assert [
        one and one in end["error"] and one for one, end in zip(said, ends, strict=True)
    ] == said
    assert [end["downloaded_bytes"] for end in ends] == [25_000, 0, 0, 0, 25_000, 0]
    assert ends[-1]["spent_bytes"] == pytest.approx(2 * 27_500 + 16_384 + 3 * 1500, abs=2)
    assert visits == []
