"""What each link of an episode will be able to carry, as a running total by second."""

from groupcast_env.core import NONE, Episode, Floats, LinkState, Network, compiled


@compiled
def tabulate_supply(episode: Episode, network: Network, index: int, totals: Floats) -> None:
    """Write the Mbit that each link can carry before each second. It carries none while away."""
    for number in range(episode.playback.link_count):
        trace, moves_s = network.mbps[index, number], network.moves_s[index, number]
        at, moves, mbit, seconds = 0, 0, 0.0, network.seconds[index, number]
        for second in range(totals.shape[1]):
            totals[number, second] = mbit
            while moves_s[moves] <= second:
                moves += 1
            mbit += 0.0 if moves & 1 else trace[at]
            at = at + 1 if at + 1 < seconds else 0


@compiled
def carried_mbit(total: Floats, from_s: float, until_s: float) -> float:
    """What a link can carry between two times; below 0 if they are the wrong way round."""
    return total_mbit(total, until_s) - total_mbit(total, from_s)


@compiled
def total_mbit(total: Floats, time_s: float) -> float:
    """A link's running total at any time. Beyond its end, the last second repeats."""
    second = min(int(time_s), len(total) - 2)
    return float(total[second] + (total[second + 1] - total[second]) * (time_s - second))


@compiled
def finish_s(total: Floats, from_s: float, mbit: float) -> float:
    """When a link will have carried `mbit`, or else when its total ends."""
    goal_mbit = total_mbit(total, from_s) + mbit
    for second in range(int(from_s), len(total) - 1):
        if total[second + 1] > goal_mbit:
            return float(second + (goal_mbit - total[second]) / (total[second + 1] - total[second]))
    return max(from_s, len(total) - 1.0)


@compiled
def cell_size(episode: Episode, link: LinkState) -> int:
    """How many links that are here share this link's cell; at least 1."""
    size = 0
    for number in range(episode.playback.link_count if link.cell != NONE else 0):
        size += episode.links[number].cell == link.cell and not episode.links[number].away
    return max(size, 1)
