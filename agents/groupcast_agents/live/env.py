"""The Gymnasium environment whose network is real."""

import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.live.client import describe_video
from groupcast_agents.live.controller import kernels
from groupcast_agents.live.controller.episode import LiveEpisode
from groupcast_agents.live.controller.group import GroupState
from groupcast_agents.live.controller.hub import Hub, Offer
from groupcast_agents.live.controller.recording import Recorder, earlier_recording
from groupcast_agents.live.loopback import Loopback
from groupcast_agents.live.protocol import MAX_CONTRIBUTORS, MAX_SPEED, MAX_TIMEOUT_S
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
from groupcast_env.env import BaseEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import Observation
from groupcast_env.scenario import Scenario, ScenarioLike, load_scenario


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
    | `timeout_s`           | the real seconds of silence after which a peer counts as gone      |

    Without `server` the environment runs its own server and contributors on loopback, shaped by
    the scenario's traces, and `reset` takes `bandwidth` and `episode`. In either case the option
    `out` names a folder for the played layers.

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
        with ExitStack() as resources:
            self._background = Background()
            resources.callback(self._background.close)
            self._group = GroupState(self._find_video(scenario, arguments, resources))
            super().__init__(self._group)
            self._open_hub(resources)
            self._resources: ExitStack | None = resources.pop_all()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Wait until every link has a contributor, and prepare an episode."""
        if self._resources is None:
            raise GroupCastError("The environment is closed. Make a new one.")
        given = checked_options(options, "out", "bandwidth", "episode")
        if (out := given.pop("out", None)) is not None:
            earlier_recording(Path(out), overwrite=False)
        super().reset(seed=seed)
        self._running = False
        self._background.run(self._hub.end_episode())
        if self._loopback:
            self._loopback.shape(seed, given)
        elif given:
            raise GroupCastError(
                f"The option {min(given)!r} cannot be used with `server`: bandwidth is real, or "
                "shaped by `groupcast live server --traces`."
            )
        self._group.accept(self._wait_for_contributors())
        self._recording = None if out is None else Recorder(Path(out), self._initialization)
        self._episode = LiveEpisode(
            self._group.batch, self._hub, self._index, self._options.speed, self._recording
        )
        self._running = True
        observation, _, info = self._report(self._episode)
        return observation, info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act for the link whose turn it is, and wait for the next turn."""
        number, episode = self._checked_action(action), self._episode
        assert episode is not None
        episode.step(number)
        if done := bool(episode.playback.done):
            self._running = False
            self._background.run(self._hub.end_episode())
            for link in episode.links:
                link.charge_late_bytes()
        observation, reward, info = self._report(episode)
        if done:
            summary = {
                "metrics": self._group.metrics(0),
                "failed_requests": episode.health.failures,
            }
            info |= summary
            if self._recording:
                self._recording.finish(summary)
        return observation, reward, done, False, info

    def close(self) -> None:
        """Dismiss the contributors and stop listening."""
        self._running = False
        resources, self._resources = self._resources, None
        if resources:
            resources.close()

    def _find_video(
        self, scenario: ScenarioLike, overrides: dict[str, Any], resources: ExitStack
    ) -> Scenario:
        asked = load_scenario(scenario, **overrides)
        if len(asked.links) > MAX_CONTRIBUTORS:
            raise GroupCastError(
                f"A live group has at most {MAX_CONTRIBUTORS} links, not {len(asked.links)}."
            )
        if (server := self._options.server) is None:
            self._loopback = Loopback(self._background, asked)
            resources.callback(self._loopback.close)
            server = self._loopback.server_url
        self._index, self._initialization = self._background.run(
            describe_video(base_url(server, "video server"), client_tls(self._options.tls_ca))
        )
        return load_scenario(asked, video=self._index.video())

    def _open_hub(self, resources: ExitStack) -> None:
        options, run = self._options, self._background.run
        token = new_token() if self._loopback else read_token(options.token_file, create=True)
        tls = server_tls(options.tls_cert, options.tls_key)
        self._hub = Hub(self._background.loop, len(self.scenario.links), token, options.timeout_s)
        listener = run(listen(self._hub.app(), options.host, options.port, tls))
        resources.callback(lambda: run(listener.close()))
        resources.callback(lambda: run(self._hub.dismiss()))
        self.url = listener.url
        if self._loopback:
            self._loopback.contribute(self.url, token)

    def _wait_for_contributors(self) -> list[Offer]:
        deadline = time.monotonic() + self._options.wait_s
        while None in (offers := self._hub.offers()):
            if time.monotonic() >= deadline:
                raise GroupCastError(
                    f"Only {len(offers) - offers.count(None)} of {len(offers)} contributors joined "
                    f"{self.url} in {self._options.wait_s:g} s. Run `groupcast live contribute` "
                    "for each link, or use fewer links."
                )
            time.sleep(0.02)
        return [offer for offer in offers if offer is not None]

    def _report(self, episode: LiveEpisode) -> tuple[Observation, float, dict[str, Any]]:
        observation = np.empty(self._group.layout.size, np.float32)
        mask = np.empty(self._group.actions, np.int8)
        reward = kernels.report.call(self._group.batch, observation, mask)
        playback = episode.playback
        info = {
            "action_mask": mask,
            "link": int(playback.turn),
            "time_s": float(playback.time_s),
            "step": int(playback.step),
            "illegal_action": bool(playback.illegal),
        }
        return observation, float(reward), info


def _check_options_apply(options: LiveOptions, overrides: dict[str, Any]) -> None:
    if options.server is None:
        for name in ("host", "port", "token_file", "tls_cert", "tls_key", "tls_ca"):
            if getattr(options, name) != LiveOptions.model_fields[name].default:
                raise GroupCastError(
                    f"{name} is for a group of your own contributors. Give `server` too."
                )
    elif unused := overrides.keys() & {"video", "traces", "trace_scale", "split"}:
        raise GroupCastError(
            f"{min(unused)} cannot be used with `server`. Give it to `groupcast live server`."
        )
