"""Drawing an episode's bandwidth and absences from its scenario's sources, in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from groupcast_env._jit import Floats, Ints, Records, compiled
from groupcast_env.core.network import Network
from groupcast_env.core.state import NONE
from groupcast_env.traces.synthetic import Common, generate, random_bits, uniform

KEY_BITS = 62  # an episode's key fills these bits of its seed, and its split the two above
SYNTHETIC, RECORDED, GIVEN = range(3)  # Python fills in a given trace
_OF_THE_GROUP = 1 << 20  # the place of the seed that links share, beyond any link's own


class SourceState:
    """The fields of the record of where one link of one scenario gets its future."""

    origin: int
    first: int  # its rows of `kinds` if synthetic, or else of `windows`
    end: int
    phones: int  # 0, or how many windows each stretch of phones recorded together has
    in_order: bool  # episode `n` plays window `n`
    seconds: int  # the length of a synthetic trace
    scale: float
    correlation: float
    split: int
    mean_here_s: float  # 0 unless its absences are drawn
    mean_away_s: float
    longest_s: float


class Sources(NamedTuple):
    """The sources of a list of scenarios."""

    of_link: Records  # scenario, link
    kinds: Records
    windows: Ints  # window: where it starts in `recorded_mbps`; one more entry ends the last
    recorded_mbps: Floats
    moves_s: Floats  # scenario, link, move: the absences that are listed, as in `Network`


@compiled
def episode_seed(split: int, key: int) -> np.uint64:
    """The seed of an episode. No two splits share one."""
    return (np.uint64(split) << np.uint64(KEY_BITS)) | np.uint64(key)


@compiled
def draw_scenario(sources: Sources, key: int) -> int:
    """Which scenario of the list an episode plays."""
    return int(uniform(random_bits(np.uint64(key), 0), 0) * len(sources.of_link))


@compiled
def draw_future(
    sources: Sources, scenario: int, links: int, key: int, network: Network, index: int
) -> None:
    """Draw each link of episode `index`. Link `u` gets the same in a group of any size."""
    for link in range(links):
        source = sources.of_link[scenario, link]
        episode = episode_seed(source.split, key)
        stream, mbps = random_bits(episode, 1), network.mbps[index, link]
        seed, common = random_bits(stream, link), random_bits(stream, _OF_THE_GROUP)
        window, seconds = NONE, source.seconds
        if source.origin == SYNTHETIC:
            kinds = sources.kinds[source.first : source.end]
            generate(kinds, seed, Common(common, source.correlation), source.scale, mbps[:seconds])
        elif source.origin == RECORDED:
            window = source.first + _draw_window(source, link, key, seed)
            start = sources.windows[window]
            seconds = sources.windows[window + 1] - start
            for second in range(seconds):
                mbps[second] = sources.recorded_mbps[start + second] * source.scale
        network.seconds[index, link] = seconds
        network.windows[index, link] = window
        listed_s, moves_s = sources.moves_s[scenario, link], network.moves_s[index, link]
        for move in range(len(listed_s)):
            moves_s[move] = listed_s[move]
        if source.mean_here_s > 0:
            _draw_moves(source, random_bits(random_bits(episode, 2), link), moves_s)


@compiled
def _draw_window(source: SourceState, link: int, key: int, seed: np.uint64) -> int:
    count = source.end - source.first
    if source.phones:
        return key % (count // source.phones) * source.phones + link
    return key % count if source.in_order and link == 0 else int(uniform(seed, 0) * count)


@compiled
def _draw_moves(source: SourceState, seed: np.uint64, moves_s: Floats) -> None:
    """A link starts here, and at each whole second moves with a chance of one over the mean."""
    moves = 0
    for second in range(1, math.ceil(source.longest_s) + 1):
        if uniform(seed, second) * (source.mean_away_s if moves & 1 else source.mean_here_s) < 1:
            moves_s[moves] = second
            moves += 1
    moves_s[moves] = math.inf
