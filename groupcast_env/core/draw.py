"""Drawing an episode's bandwidth from its scenario's source, in compiled code."""

from typing import NamedTuple

import numpy as np

from groupcast_env._jit import Floats, Ints, Records, compiled
from groupcast_env.core.network import Network
from groupcast_env.core.state import NONE
from groupcast_env.traces.synthetic import generate, random_bits, uniform

KEY_BITS = 62  # an episode's key fills these bits of its seed, and its split the two above


class SourceState:
    """The fields of the record of one scenario's source."""

    synthetic: bool
    first: int  # its rows of `kinds` if synthetic, or else of `windows`
    end: int
    seconds: int  # the length of a synthetic trace
    scale: float
    split: int


class Sources(NamedTuple):
    """The trace sources of a list of scenarios."""

    of_scenario: Records
    kinds: Records
    windows: Ints  # window: where it starts in `recorded_mbps`; one more entry ends the last
    recorded_mbps: Floats


@compiled
def episode_seed(split: int, key: int) -> np.uint64:
    """The seed of an episode. No two splits share one."""
    return (np.uint64(split) << np.uint64(KEY_BITS)) | np.uint64(key)


@compiled
def draw_scenario(sources: Sources, key: int) -> int:
    """Which scenario of the list an episode plays."""
    return int(uniform(random_bits(np.uint64(key), 0), 0) * len(sources.of_scenario))


@compiled
def draw_bandwidth(
    sources: Sources, scenario: int, links: int, key: int, network: Network, index: int
) -> None:
    """Give each link of episode `index` a trace. Link `u` gets the same in a group of any size."""
    source = sources.of_scenario[scenario]
    stream = random_bits(episode_seed(source.split, key), 1)
    for link in range(links):
        seed, mbps = random_bits(stream, link), network.mbps[index, link]
        if source.synthetic:
            window, seconds = NONE, source.seconds
            generate(sources.kinds[source.first : source.end], seed, source.scale, mbps[:seconds])
        else:
            window = source.first + int(uniform(seed, 0) * (source.end - source.first))
            start = sources.windows[window]
            seconds = sources.windows[window + 1] - start
            for second in range(seconds):
                mbps[second] = sources.recorded_mbps[start + second] * source.scale
        network.seconds[index, link] = seconds
        network.windows[index, link] = window
