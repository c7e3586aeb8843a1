"""A real server, contributors and controller on loopback, with handles to break them by."""

import asyncio
import json
import signal
import struct
import time
from contextlib import ExitStack

import aiohttp
import numpy as np
import pytest
from aiohttp import web

from groupcast_agents import make_policy
from groupcast_agents.live.contributor.worker import Contributor, Terms
from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_agents.live.security import base_url
from groupcast_agents.live.server.app import VideoServer
from groupcast_agents.live.server.library import generated_library
from groupcast_agents.live.server.shaper import LinkShaper
from groupcast_agents.live.sockets import Background, listen
from groupcast_env import Video

TOKEN = "a-token-for-the-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
CHUNKS = 12
VIDEO = Video(chunks=CHUNKS, cumulative_mbps=(0.1, 0.2, 0.4))
LAYER_BYTES = [25_000, 25_000, 50_000]

needs_signals = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


class Rig(ExitStack):
    """`fault`, if set, may answer a request for a layer in the server's place."""

    def __init__(self, folder):
        super().__init__()
        self.out, self.token_file = folder / "out", folder / "token"
        self.token_file.write_text(TOKEN)
        self.background = Background()
        self.callback(self.background.close)
        self.run = self.background.run
        self.library, self.fault, self.requests = generated_library(VIDEO), None, []
        self.shaper = LinkShaper(np.full((4, 1), 0.4))

    def listen(self, app, port=0, tls=None):
        listener = self.run(listen(app, "127.0.0.1", port, tls))
        self.callback(lambda: self.run(listener.close()))
        return listener

    def serve(self, port=0, tls=None):
        @web.middleware
        async def meddle(request, handler):
            if "GroupCast-Position" in request.headers:
                self.requests.append(request)
                if self.fault and (reply := await self.fault(request)) is not None:
                    return reply
            return await handler(request)

        app = VideoServer(self.library, self.shaper).app()
        app.middlewares.append(meddle)
        self.server = self.listen(app, port, tls)
        return self.server.url

    def control(self, links=2, speed=15, **options):
        """A controller. Stall mode makes what is played independent of how busy the machine is."""
        if not hasattr(self, "server"):
            self.serve()
        options = {"mode": "stall", "max_stall_s": 1000, "timeout_s": 20} | options
        self.env = GroupCastLiveEnv(
            links=[{}] * links if isinstance(links, int) else links,
            server=self.server.url,
            token_file=self.token_file,
            speed=speed,
            **options,
        )
        self.callback(self.env.close)
        return self.env

    def spawn(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.background.loop)

    def contribute(self, controller=None, token=TOKEN, **terms):
        urls = controller or self.env.url, self.server.url
        contributor = Contributor(Terms(*(base_url(url, "peer") for url in urls), **terms), token)
        contributor.running = self.spawn(contributor.run())
        return contributor

    def joined(self):
        return [link.state not in ("free", "away") for link in self.env.status().links]

    def play(self, policy="greedy", on_step=None):
        env, player = self.env, make_policy(policy, self.env)
        observation, info = env.reset(options={"out": self.out})
        while "metrics" not in info:
            observation, _, _, _, info = env.step(player(observation, info))
            assert observation in env.observation_space
            if on_step:
                on_step(env.view())
        if "chunk-0.bin" in self.library.files:
            self.check_recording(info["metrics"]["layers"])
        return info

    def content(self, segment):
        return self.library.files[segment["path"]].read(segment["offset"], segment["length"])

    def check_recording(self, layers):
        """Every chunk's file is exactly the server's bytes of the layers that were played."""
        for chunk, top in enumerate(layers):
            path = self.out / f"chunk-{chunk:05}.svc"
            assert path.exists() == (top >= 0)
            if top >= 0:
                played = self.library.index.chunks[chunk][: top + 1]
                played = played[-1:] if self.library.index.coding == "plain" else played
                assert path.read_bytes() == b"".join(self.content(dict(one)) for one in played)


async def impostor(url, answer, **hello):
    """A contributor written from the protocol alone, which leaves each request to `answer`."""
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(f"{url}/v1/join", headers=BEARER) as socket,
    ):
        await socket.send_json({"kind": "hello", **hello})
        async for message in socket:
            order = json.loads(message.data)
            if order["kind"] == "goodbye":
                return
            if order["kind"] == "fetch":
                await answer(socket, order)


async def relay(socket, order, content):
    await socket.send_bytes(struct.pack("!Q", order["request"]) + content)
    end = {"kind": "end", "request": order["request"], "downloaded_bytes": len(content)}
    await socket.send_json(end)
