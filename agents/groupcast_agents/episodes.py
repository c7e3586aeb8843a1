"""A split's fixed episodes, and playing a policy through a batch of them."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from groupcast_agents.policy import Policy, known_state
from groupcast_env.core import Floats
from groupcast_env.core.known import KnownState
from groupcast_env.link import Spells
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv


class Episodes(NamedTuple):
    """Episodes that can be played anywhere, with no trace files at hand."""

    bandwidth: Floats  # episode, link, second: scaled, and as long as an episode could last
    logs: list[list[str | None]]  # episode, link: the log replayed, None if synthetic
    away: list[list[Spells]]  # episode, link: its absences


def draw_episodes(scenario: Scenario, numbers: Sequence[int]) -> Episodes:
    """The future of the fixed episodes `numbers` of the scenario's split."""
    env = GroupCastVectorEnv(len(numbers), scenario)
    env.reset(seed=0, options={"episodes": numbers})
    simulator, indices = env.simulator, range(len(numbers))
    return Episodes(
        np.array([simulator.bandwidth(index) for index in indices]),
        [simulator.logs(index) for index in indices],
        [simulator.away(index) for index in indices],
    )


def fingerprint(bandwidth: Floats, away: Sequence[Sequence[Spells]] = ()) -> str:
    """A hash of episodes' future, in whole bit/s: machines may differ in a float's last bit."""
    bits = np.rint(bandwidth * 1e6).astype("<i8")
    digest = hashlib.sha256(repr(bits.shape).encode() + bits.tobytes())
    if any(len(spells) for links in away for spells in links):
        digest.update(
            repr([[np.array(one, float).tolist() for one in links] for links in away]).encode()
        )
    return digest.hexdigest()[:16]


def waits_of(known: KnownState, index: int, stall_s: float) -> dict[str, Any]:
    """When the viewer of a finished episode waited, given for how long it stalled.

    `stalls` has each chunk that playback waited for, and the seconds. `start_s` is when the first
    chunk arrived, if playback starts with that and not at the scenario's `startup_s`.
    """
    opens = known.scenario_of(index).first_chunk_level is not None
    if not (stall_s or opens):
        return {"stalls": [], "start_s": None}
    view = known.view(index)
    stalls = [(int(chunk), float(view.stalled_s[chunk])) for chunk in view.stalled_s.nonzero()[0]]
    return {"stalls": stalls, "start_s": float(view.due_s[0]) if opens else None}


def play_batch(env: GroupCastVectorEnv, policy: Policy, **options: Any) -> list[dict[str, Any]]:
    """Reset `env` with `options`, and return the metrics of each copy's episode.

    Each also has `steps`, `illegal_actions` and its `waits_of`. It turns autoreset off, so that
    a planner spends no time on episodes that nobody asked for.
    """
    env.autoreset_mode = AutoresetMode.DISABLED
    observations, info = env.reset(seed=0, options=options)
    ended, illegal = np.zeros(env.num_envs, np.bool_), np.zeros(env.num_envs, np.int64)
    while not ended.all():
        playing = ~ended
        observations, _, ended, _, info = env.step(policy(observations, info))
        illegal += info["illegal_action"] & playing
    known = known_state(env)
    results = [known.metrics(index) for index in range(env.num_envs)]
    for index, metrics in enumerate(results):
        metrics["steps"], metrics["illegal_actions"] = int(info["step"][index]), int(illegal[index])
        metrics |= waits_of(known, index, metrics["stall_s"])
    return results
