"""What a run says of itself: the steps that it will take, and how its checkpoints did."""

import math
from typing import Any

from groupcast_agents.training.settings import Training

Checkpoint = dict[str, Any]
_WORSE = 0.01  # a share of the best score: about two skips in the paper's video


def plan(settings: Training, rollout_steps: int) -> str:
    """The steps of a seed, if each copy takes `rollout_steps` between two updates."""
    rollout = settings.envs * rollout_steps
    total = math.ceil(settings.steps / rollout) * rollout
    rounded = "" if total == settings.steps else f", so {settings.steps:,} become {total:,}"
    count = min(settings.checkpoints, total // rollout)
    return (
        f"A step is one link's turn. They come in rollouts of {rollout:,} ({settings.envs:,} "
        f"copies of the environment, {rollout_steps:,} steps each){rounded}. The agent is "
        f"validated {'once' if count == 1 else f'{count:,} times'}, at the end of a rollout."
    )


def latest(checkpoints: list[Checkpoint]) -> str:
    """How the latest checkpoint did."""
    return results(checkpoints[-1]) + (", worse than before" if _has_fallen(checkpoints) else "")


def decline(checkpoints: list[Checkpoint]) -> str | None:
    """A warning, if the latest checkpoint did clearly worse than the best."""
    if not _has_fallen(checkpoints):
        return None
    best, last = max(checkpoints, key=lambda one: one["score"]), checkpoints[-1]
    return (
        f"got worse after step {best['steps']:,}: it ended with {results(last)}, and its score "
        f"fell from {best['score']:.1f} to {last['score']:.1f}. The best checkpoint is the one "
        "that is exported. A lower learning_rate may steady it."
    )


def results(checkpoint: Checkpoint) -> str:
    """A checkpoint's mean results in validation."""
    each = checkpoint["validation"]
    mean = {key: sum(one[key] for one in each) / len(each) for key in each[0]}
    harms = [f"{mean['stall_s']:.1f} s stalled"] if mean["stall_s"] else []
    if mean["skip_pct"] or not harms:
        harms.insert(0, f"{mean['skip_pct']:.2f}% skipped")
    return f"{' and '.join(harms)} at {mean['rate_mbps']:.2f} Mbit/s"


def _has_fallen(checkpoints: list[Checkpoint]) -> bool:
    scores = [one["score"] for one in checkpoints]
    return bool(scores) and max(scores) - scores[-1] > _WORSE * abs(max(scores))
