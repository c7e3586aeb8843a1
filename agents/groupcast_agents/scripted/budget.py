"""What is spoken for already, and how much of its cap a link may spend now."""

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
def spare_mbit(episode: Episode) -> float:
    """What the group may spend on more than base layers, and still have cap for all of those.

    Each link may end with a remnant of cap just too small for a base layer, so that is held back.
    """
    playback = episode.playback
    if playback.base_left_mbit < 1e-6:
        return math.inf
    return spare_cap_mbit(episode) - playback.link_count * playback.largest_base_mbit


@compiled
def claimed_level(episode: Episode, chunk: int) -> int:
    """The highest level of a plain chunk that is delivered or in flight, or NONE."""
    for level in range(episode.playback.layer_count - 1, NONE, -1):
        piece = episode.pieces[chunk, level]
        if piece.delivered_by != NONE or piece.fetchers > 0:
            return level
    return NONE
