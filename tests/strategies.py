"""Hypothesis strategies for small random scenarios, their bandwidth and actions.

Numbers are mostly multiples of a quarter, so that arrivals, due times and whole seconds often
coincide, which is where rules go wrong. Tenths add the rounding that binary floats suffer.
"""

import itertools
import random
from typing import NamedTuple

from hypothesis import strategies as st

from groupcast_env import Scenario, load_scenario


def amounts(low, high):
    """Quarters, or tenths, from `low` to `high`."""
    return st.one_of(
        st.integers(-int(-low * 4 // 1), int(high * 4)).map(lambda quarters: quarters / 4),
        st.integers(-int(-low * 10 // 1), int(high * 10)).map(lambda tenths: tenths / 10),
    )


def rows(values, count, length):
    return st.lists(
        st.lists(values, min_size=length, max_size=length), min_size=count, max_size=count
    )


@st.composite
def videos(draw, max_chunks=8, max_layers=4):
    chunks = draw(st.integers(1, max_chunks))
    steps = draw(st.lists(amounts(0.25, 2), min_size=1, max_size=max_layers))
    return {
        "chunks": chunks,
        "chunk_s": draw(st.sampled_from([1, 2, 0.5, 1.5, 0.3])),
        "cumulative_mbps": [round(rate, 2) for rate in itertools.accumulate(steps)],
        "sizes": draw(st.none() | rows(amounts(0.25, 4), chunks, len(steps))),
    }


@st.composite
def scenarios(
    draw, max_links=4, max_chunks=8, max_layers=4, plain=False, groups=False, prices=False, **fixed
):
    """A valid `Scenario`. Each keyword fixes that key, as in `scenarios(mode="stall")`.

    With `plain` its video is plain; with `groups` links share cells and go away; with `prices` its
    objective may charge for switches and skips.
    """
    video = draw(videos(max_chunks, max_layers)) | {"coding": "plain" if plain else "layered"}
    layers = len(video["cumulative_mbps"])
    link = st.fixed_dictionaries(
        {
            "cap_mbit": st.none() | amounts(0, 16),
            "max_layer": st.none() | st.integers(0, layers - 1),
            "latency_s": st.just(0) | amounts(0, 1.5),
            "cell": st.sampled_from([None, "a", "a", "b"] if groups else [None]),
            "away": absences() if groups else st.just(()),
        }
    )
    links = draw(st.lists(link, min_size=1, max_size=max_links))
    if all(one["cap_mbit"] is not None and one["cap_mbit"] < 4 for one in links):
        links[-1]["cap_mbit"] = 4  # Some link must be able to afford a base layer.
    sets = len({layers - 1 if one["max_layer"] is None else one["max_layer"] for one in links})
    table = st.fixed_dictionaries(
        {"values": rows(amounts(0, 4), layers, sets), "mu": amounts(0, 4)}
        | ({"switch": amounts(0, 2), "skip": amounts(0, 2)} if prices else {})
    )
    keys = {
        "mode": draw(st.sampled_from(["skip", "stall"])),
        "objective": draw(st.sampled_from(["linear"] * prices + ["paper", "graded"]) | table),
        "startup_s": draw(amounts(0.25, 5)),
        "lookahead": draw(st.integers(1, 7)),
        "rescue": draw(st.booleans()),
        "max_stall_s": draw(st.none() | amounts(0.25, 12)),
        "video": video,
        "links": links,
    }
    if plain:
        keys["upgrades"] = draw(st.booleans())
        if (keys | fixed)["mode"] == "stall" and draw(st.booleans()):
            links[0] |= {"cap_mbit": None, "away": ()}
            top = layers - 1 if links[0]["max_layer"] is None else links[0]["max_layer"]
            keys["first_chunk_level"] = draw(st.integers(0, top))
    return load_scenario(keys | fixed)


def any_scenarios(**options):
    """Keywords for `scenarios` or `cases` that turn each new kind of rule on or off."""
    kinds = dict.fromkeys(("plain", "groups", "prices"), st.booleans())
    return st.fixed_dictionaries(kinds).map(lambda chosen: chosen | options)


def absences():
    """Up to three `[from_s, to_s]`, which may start at 0."""
    times = st.lists(amounts(0, 12), unique=True, max_size=6).map(sorted)
    return times.map(lambda moves: list(zip(moves[::2], moves[1::2], strict=False)))


def bandwidths(links, mbps=None):
    """Links by seconds of Mbit/s, with outages. Short, so that traces often start over."""
    if mbps is None:
        mbps = st.sampled_from([2.0, 1.0, 4.0, 0.0, 8.0]) | amounts(0, 12)
    return st.integers(1, 8).flatmap(lambda seconds: rows(mbps, links, seconds))


class Case(NamedTuple):
    """An episode to play: `env.reset(options={"bandwidth": case.bandwidth})`."""

    scenario: Scenario
    bandwidth: list[list[float]]
    seed: int

    def chooser(self):
        """A new `mask -> action`, the same each time. It likes early actions, and errs at times."""
        generator = random.Random(self.seed)

        def choose(mask):
            requests = [action for action in range(1, len(mask)) if mask[action]] or [0]
            roll = generator.random()
            if roll < 0.1:
                return 0
            if roll < 0.2:
                return generator.randrange(len(mask))
            return requests[0] if roll < 0.6 else generator.choice(requests)

        return choose


@st.composite
def cases(draw, mbps=None, **options):
    """A `Case`. `mbps` is a strategy for each second's bandwidth; the rest go to `scenarios`."""
    scenario = draw(scenarios(**options))
    bandwidth = draw(bandwidths(len(scenario.links), mbps))
    return Case(scenario, bandwidth, draw(st.integers(0, 2**16)))


def any_cases(mbps=None, **options):
    """`cases` of either coding, with or without cells, absences and prices."""
    return any_scenarios(**options).flatmap(lambda kinds: cases(mbps, **kinds))
