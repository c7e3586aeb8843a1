"""The Gymnasium environment whose network is real."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web
from pydantic import Field

from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller.episode import LiveEpisode, PlayedChunk
from groupcast_agents.live.controller.group import GroupState
from groupcast_agents.live.controller.hub import Hub
from groupcast_agents.live.controller.pages import SCREEN_PATH, Pages, with_token
from groupcast_agents.live.controller.pictures import Pictures
from groupcast_agents.live.controller.recording import Recorder, earlier_recording
from groupcast_agents.live.controller.screen import Screen
from groupcast_agents.live.controller.source import find_source
from groupcast_agents.live.controller.status import Status, playing_status, waiting_status
from groupcast_agents.live.loopback import Loopback
from groupcast_agents.live.protocol import (
    BYTES_PER_MBIT,
    MAX_CONTRIBUTORS,
    MAX_SPEED,
    MAX_TIMEOUT_S,
)
from groupcast_agents.live.security import (
    LOOPBACK,
    base_url,
    client_tls,
    new_token,
    read_token,
    server_tls,
)
from groupcast_agents.live.sockets import Background, listen
from groupcast_env._io.settings import Settings
from groupcast_env.core.arguments import checked_options
from groupcast_env.env import BaseEnv, GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.link import Spells
from groupcast_env.observation import Observation
from groupcast_env.scenario import SOURCE_KEYS, Scenario, ScenarioLike, load_scenario


class LiveOptions(Settings):
    """The arguments of `GroupCastLiveEnv` that are not keys of a scenario."""

    server: str | None = None
    speed: float = Field(1.0, gt=0, le=MAX_SPEED)
    host: str = LOOPBACK
    port: int = Field(0, ge=0, le=65535)
    token_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_ca: Path | None = None
    wait_s: float = Field(300.0, ge=0)
    timeout_s: float = Field(3.0, gt=0, le=MAX_TIMEOUT_S)
    start_with: int | None = Field(None, ge=1)
    public_url: str | None = None
    render_mode: None = None


class GroupCastLiveEnv(BaseEnv):
    """`GroupCast-v0` with contributors on real sockets in the simulated network's place.

    ## Description

    Actions, observation, rewards and termination are those of `GroupCastEnv`. Playback starts at
    the first `step` and follows the clock from then on, also while the policy thinks. The last
    `info` adds `failed_requests`, a count for each link. Call `close()` when done.

    ## Arguments

    | Argument              | Meaning                                                            |
    |-----------------------|--------------------------------------------------------------------|
    | `scenario`, its keys  | as for `GroupCastEnv`, but no list                                 |
    | `speed`               | seconds of playback in each real second                            |
    | `server`              | a video server's address; its video replaces the scenario's        |
    | `host`, `port`        | where contributors join; `url` tells the result                    |
    | `token_file`          | holds the token, made if missing; default: `$GROUPCAST_TOKEN`      |
    | `tls_cert`, `tls_key` | serve contributors over TLS                                        |
    | `tls_ca`              | certificates to trust for the video server                         |
    | `wait_s`              | how long `reset` waits for every link to have a contributor        |
    | `start_with`          | the contributors that are enough to start; others may join later   |
    | `public_url`          | the address to give to phones, if `url` is not the one they reach  |
    | `timeout_s`           | the real seconds of silence after which a peer counts as gone      |

    Without `server` the environment runs its own server and contributors on loopback, shaped by
    the scenario's traces, and `reset` takes `bandwidth` and `episode`. In either case it takes
    `away`, and `out`, a folder for what is played. A link with no contributor is away.

    ## Ids

    `GroupCastLive-v0`
    """

    def __init__(self, scenario: ScenarioLike = "unlimited", **arguments: Any) -> None:
        ours = {name: arguments.pop(name) for name in LiveOptions.model_fields if name in arguments}
        self._options = LiveOptions.parse(ours, "GroupCastLive-v0")
        _check_options_apply(self._options, arguments)
        self._loopback: Loopback | None = None
        self._episode: LiveEpisode | None = None
        self._recording: Recorder | None = None
        self._may_start = threading.Event()
        with ExitStack() as resources:
            self._background = Background()
            resources.callback(self._background.close)
            self._group = GroupState(self._find_video(scenario, arguments, resources))
            super().__init__(self._group)
            self._listen(resources)
            self._resources: ExitStack | None = resources.pop_all()

    @property
    def screen_url(self) -> str:
        """The address of the shared screen. It holds the token."""
        return with_token(f"{self.url}/{SCREEN_PATH}", self._token)

    @property
    def join_url(self) -> str:
        """The address at which a phone joins. It holds the token."""
        return with_token(f"{self._pages.url}/", self._token)

    @property
    def screens(self) -> int:
        """How many screens are open."""
        return self._screen.viewers

    def status(self) -> Status:
        """Who is on each link, and what they are doing. Any thread may ask."""
        if (episode := self._episode) is None:
            return waiting_status(self._hub.roster)
        return playing_status(self._hub.roster, episode, self.view())

    def start_now(self) -> None:
        """Wait for no more contributors than are here, if any are. Any thread may say so."""
        if any(self._hub.roster.seated):
            self._may_start.set()

    def wait_for_group(self) -> None:
        """Wait until an episode could start, as `reset` does."""
        seated, deadline = self._hub.roster.seated, time.monotonic() + self._options.wait_s
        enough = self._options.start_with or len(seated)
        while (here := sum(map(bool, seated))) < (1 if self._may_start.is_set() else enough):
            if time.monotonic() >= deadline:
                raise GroupCastError(
                    f"Only {here} of {len(seated)} contributors joined {self.url} in "
                    f"{self._options.wait_s:g} s. Run `groupcast live contribute` for each link, "
                    "or start with fewer: start_with (--start-with)."
                )
            time.sleep(0.02)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Wait until every link has a contributor, or enough have, and prepare an episode."""
        if self._resources is None:
            raise GroupCastError("The environment is closed. Make a new one.")
        given = checked_options(options, "out", "bandwidth", "away", "episode")
        if (out := given.pop("out", None)) is not None:
            earlier_recording(Path(out), overwrite=False)
        super().reset(seed=seed)
        self._running = False
        self._background.run(self._hub.end_episode())
        self._hub.roster.renew_links()
        self._close_recording()
        self._episode = None
        self._screen.finish(None)
        absences = self._loopback.shape(seed, given) if self._loopback else self._absences(given)
        self.wait_for_group()
        self._may_start.clear()
        self._group.accept(self._hub.roster.offers())
        if out is not None:
            self._recording = Recorder(Path(out), self._source, self._pictures)
        self._episode = episode = LiveEpisode(
            self._group, self._hub, self._source.index, self._options.speed, absences, self._play
        )
        episode.open()
        self._running = True
        return self._group.observe()[0], self._info(episode)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act for the link whose turn it is, and wait for the next turn."""
        number, episode = self._checked_action(action), self._episode
        assert episode is not None
        episode.step(number)
        summary = self._finish(episode) if episode.playback.done else {}
        reward = float(kernels.reward.call(self._group.batch))
        return self._group.observe()[0], reward, bool(summary), False, self._info(episode) | summary

    def close(self) -> None:
        """Dismiss the contributors and stop listening."""
        self._running = False
        resources, self._resources = self._resources, None
        if resources:
            with resources:
                self._close_recording()

    def _find_video(
        self, scenario: ScenarioLike, overrides: dict[str, Any], resources: ExitStack
    ) -> Scenario:
        asked = load_scenario(scenario, **overrides)
        if (links := len(asked.links)) > MAX_CONTRIBUTORS:
            raise GroupCastError(f"A live group has at most {MAX_CONTRIBUTORS} links, not {links}.")
        if (self._options.start_with or 0) > links:
            raise GroupCastError(f"start_with is more than the {links} links. Lower it.")
        if (server := self._options.server) is None:
            self._loopback = Loopback(self._background, asked)
            resources.callback(self._loopback.close)
            server = self._loopback.server_url
        self._source = find_source(
            self._background, base_url(server, "video server"), client_tls(self._options.tls_ca)
        )
        self._pictures = Pictures(self._source)
        return load_scenario(asked, video=self._source.index.video())

    def _listen(self, resources: ExitStack) -> None:
        options, run = self._options, self._background.run
        self._token = new_token() if self._loopback else read_token(options.token_file, create=True)
        caps_bytes = [cap_mbit * BYTES_PER_MBIT for cap_mbit in self.scenario.caps_mbit]
        self._hub = Hub(self._background.loop, caps_bytes, self._token, options.timeout_s)
        self._screen = Screen(self._pictures, self.status, self.start_now)
        self._pages = Pages(
            self._token, self._source, self._screen, options.speed, self._pictures.obstacle
        )
        public_url = options.public_url and str(base_url(options.public_url, "controller"))
        app, tls = web.Application(), server_tls(options.tls_cert, options.tls_key)
        app.add_routes([*self._hub.routes(), *self._pages.routes()])
        listener = run(listen(app, options.host, options.port, tls))
        resources.callback(lambda: run(listener.close()))
        resources.callback(lambda: run(self._hub.dismiss()))
        resources.callback(lambda: run(self._screen.dismiss()))  # first, to keep the group on show
        self.url, self.urls = listener.url, listener.urls
        self._pages.url = (public_url or self.url).rstrip("/")
        if self._loopback:
            self._loopback.contribute(self.url, self._token)

    def _absences(self, given: dict[str, Any]) -> list[Spells]:
        """When the scenario, or the option `away`, keeps real contributors out of the group."""
        if unused := given.keys() - {"away"}:
            raise GroupCastError(
                f"The option {min(unused)!r} cannot be used with `server`: bandwidth is real, or "
                "shaped by `groupcast live server --traces`."
            )
        asked = self._group.asked
        if not given and not any(link.away for link in asked.links):
            return [()] * len(asked.links)
        links = [{"away": link.away} for link in asked.links]
        drawer = GroupCastEnv(asked.without_future(), links=links, objective="paper")
        drawer.reset(seed=int(self.np_random.integers(2**32)), options=given)
        return drawer.future_away()

    def _play(self, played: PlayedChunk) -> None:
        self._screen.play(played)
        if self._recording:
            self._recording.play(played)

    def _finish(self, episode: LiveEpisode) -> dict[str, Any]:
        self._running = False
        self._background.run(self._hub.end_episode())
        for link in episode.links:
            link.charge_late_bytes()
        metrics = self._group.metrics(0)
        summary = {"metrics": metrics, "failed_requests": episode.health.failures}
        self._screen.finish(metrics)
        if self._recording:
            self._recording.finish(summary)
        return summary

    def _close_recording(self) -> None:
        recording, self._recording = self._recording, None
        if recording:
            recording.close()

    def _info(self, episode: LiveEpisode) -> dict[str, Any]:
        playback = episode.playback
        return {
            "action_mask": self.action_masks().view(np.int8),
            "link": int(playback.turn),
            "time_s": float(playback.time_s),
            "step": int(playback.step),
            "illegal_action": bool(playback.illegal),
        }


def _check_options_apply(options: LiveOptions, overrides: dict[str, Any]) -> None:
    if options.server is None:
        for name in ("host", "port", "token_file", "tls_cert", "tls_key", "tls_ca", "public_url"):
            if getattr(options, name) != LiveOptions.model_fields[name].default:
                raise GroupCastError(
                    f"{name} is for a group of your own contributors. Give `server` too."
                )
    elif unused := overrides.keys() & {"video", *SOURCE_KEYS} - {"trace_options"}:
        raise GroupCastError(
            f"{min(unused)} cannot be used with `server`. Give it to `groupcast live server`."
        )
