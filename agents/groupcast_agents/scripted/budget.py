"""How much of its cap a link may spend now."""

import math

from groupcast_env.core import NONE, Episode, LinkState, Playback, compiled, due_s, spare_cap_mbit


@compiled
def committed_mbit(link: LinkState) -> float:
    """What the link will have used when its request in flight has arrived."""
    return link.used_mbit + (link.size_mbit - link.moved_mbit if link.chunk != NONE else 0.0)


@compiled
def contribution_budget(playback: Playback, link: LinkState, ahead_s: float) -> float:
    """The paper's per-window cap: an even share of the cap up to `ahead_s` from now, less use."""
    if link.cap_mbit == math.inf:
        return math.inf
    end_s = due_s(playback, playback.chunk_count - 1)
    return min(playback.time_s + ahead_s, end_s) / end_s * link.cap_mbit - committed_mbit(link)


@compiled
def strands_playback(episode: Episode, chunk: int, layer: int) -> bool:
    """Whether, in stall mode, an enhancement layer would eat cap that base layers still need.

    Each link may end with a remnant of cap just too small for a base layer, so that is held back.
    """
    playback = episode.playback
    if layer == 0 or not playback.stall_mode or playback.base_left_mbit < 1e-6:
        return False
    remnants_mbit = playback.link_count * playback.largest_base_mbit
    return bool(episode.sizes_mbit[chunk, layer] > spare_cap_mbit(episode) - remnants_mbit)
