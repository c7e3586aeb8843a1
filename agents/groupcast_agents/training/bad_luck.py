"""The loss that an episode's bandwidth will cause whatever the agent does, roughly."""

from groupcast_agents.training.data_price import lost_quality, shortfall
from groupcast_agents.training.supply import carried_mbit, cell_size, finish_s
from groupcast_env.core import EPSILON, NONE, Episode, Floats, compiled, due_s

SKIPS, QUALITY = KINDS = 0, 1
_USABLE = 0.85  # the share of the bandwidth that an agent who cannot see ahead turns into video


@compiled
def tabulate_losses(
    episode: Episode, totals: Floats, worths: Floats, gamma: float, free_s: Floats, losses: Floats
) -> None:
    """For each time at which a chunk could be due, write the discounted losses from then on.

    Those are the base layers that no link could bring in time, and the quality that is lost beyond
    what `shortfall` counts. `free_s` is room for a time for each link.
    """
    playback = episode.playback
    capped, _, mean_mbps = shortfall(episode, totals, worths, NONE, NONE)
    counted = lost_quality(episode, worths, mean_mbps) if capped else 0.0
    count = min(len(losses), int((totals.shape[1] - playback.startup_s) / playback.chunk_s))
    free_s[:] = 0.0
    losses[:] = 0.0
    for place in range(count):
        due = playback.startup_s + place * playback.chunk_s
        from_s, mbit = max(due - playback.lookahead * playback.chunk_s, 0.0), 0.0
        for number in range(playback.link_count):
            link = episode.links[number]
            if link.priority_set == 0:
                mbit += carried_mbit(totals[number], from_s, due) / cell_size(episode, link)
        lost = lost_quality(episode, worths, _USABLE * mbit / max(due - from_s, EPSILON))
        source = _deal_base(episode, totals, from_s, due, free_s)
        losses[place, SKIPS] = source == NONE
        losses[place, QUALITY] = max(lost - counted, 0.0) + worths[0, 0] - worths[0, max(source, 0)]
    for place in range(count - 2, -1, -1):
        for kind in KINDS:
            losses[place, kind] += gamma**playback.chunk_s * losses[place + 1, kind]


@compiled
def loss_from(episode: Episode, losses: Floats, gamma: float, chunk: int, kind: int) -> float:
    """The discounted losses of one kind, from this chunk to the video's end."""
    playback, loss = episode.playback, 0.0
    shift = playback.stall_s / playback.chunk_s  # A stall puts chunks off.
    whole, part = int(shift), shift % 1
    for place, sign in ((chunk, 1.0), (playback.chunk_count, -1.0)):
        at = min(place + whole, len(losses) - 2)
        weight = gamma ** (due_s(playback, place) - playback.time_s)
        loss += sign * weight * (losses[at, kind] * (1 - part) + losses[at + 1, kind] * part)
    return loss


@compiled
def _deal_base(episode: Episode, totals: Floats, from_s: float, due: float, free_s: Floats) -> int:
    """Give a base layer to the soonest link of the best set that is in time; return that set."""
    playback, best, best_set, best_s = episode.playback, NONE, NONE, due
    base_mbit = playback.base_mbps * playback.chunk_s / _USABLE
    for number in range(playback.link_count):
        link = episode.links[number]
        start_s = max(free_s[number], from_s) + link.latency_s
        if carried_mbit(totals[number], start_s, due) >= base_mbit:
            end_s = finish_s(totals[number], start_s, base_mbit)
            if best == NONE or (link.priority_set, end_s) < (best_set, best_s):
                best, best_set, best_s = number, link.priority_set, end_s
    if best != NONE:
        free_s[best] = best_s
    return best_set
