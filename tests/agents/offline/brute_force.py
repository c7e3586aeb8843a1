"""Answers for tiny episodes by trying everything, sharing no code with the planners."""

import itertools
import math
from fractions import Fraction

from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_env import GroupCastEnv, load_scenario
from groupcast_env.objective import objective_of, qoe
from tests.env.playing import play
from tests.strategies import rows


def tiny(sizes, links, **keys):
    """Chunks of 1 s, due at 1, 2, ... s, whose layers have the given sizes in Mbit."""
    rates = list(itertools.accumulate(sizes[0]))
    video = {"chunks": len(sizes), "chunk_s": 1, "cumulative_mbps": rates, "sizes": sizes}
    links = [{}] * links if isinstance(links, int) else links
    return load_scenario({"startup_s": 1, "lookahead": len(sizes)} | keys, video=video, links=links)


@st.composite
def tiny_cases(draw, chunks=(2, 4), layers=(1, 2), links=(1, 2), sets=False, vbr=False, **keys):
    """A scenario without latency, and bandwidth that is seldom enough for all of it."""
    chunks, layers, links = (draw(st.integers(*span)) for span in (chunks, layers, links))
    size = st.sampled_from([2, 1, 3, 1.5])
    sizes = draw(rows(size, chunks, layers)) if vbr else draw(rows(size, 1, layers)) * chunks
    cap = st.sampled_from([None, None, 3, 4.5, 6, 2 * chunks])
    top = st.integers(0, layers - 1) if sets else st.none()
    group = [{"cap_mbit": draw(cap), "max_layer": draw(top)} for _ in range(links)]
    keys = {"startup_s": draw(st.sampled_from([1, 2, 1.5]))} | keys
    bandwidth = draw(rows(st.sampled_from([1, 0, 2, 0.5, 3, 1.5]), links, chunks + 1))
    return tiny(sizes, group, **keys), bandwidth


def moved_mbit(trace, until_s):
    """What a link moves from the start, second by second."""
    spans = (min(until_s - second, 1) for second in range(math.ceil(until_s)))
    return sum(Fraction(mbps) * span for mbps, span in zip(itertools.cycle(trace), spans))


def feasible_plans(scenario, bandwidth, stall_s=0):
    """Every plan that keeps to windows, deadlines and caps: each chunk's layers' links."""
    video, tops = scenario.video, scenario.max_layers
    able = [[at for at, top in enumerate(tops) if top >= layer] for layer in range(video.layers)]
    counts = range(scenario.mode == "stall", video.layers + 1)
    choices = [choice for count in counts for choice in itertools.product(*able[:count])]
    # With each plan go its links' data, and how far each is along all that it could have moved.
    partial = [((), [0] * len(tops), [0] * len(tops))]
    for chunk, sizes in enumerate(video.sizes_mbit().tolist()):
        due_s = Fraction(scenario.startup_s + chunk * video.chunk_s + stall_s)
        opens_s = due_s - scenario.lookahead * video.chunk_s if chunk >= scenario.lookahead else 0
        opens, closes = (
            [float(moved_mbit(trace, at_s)) for trace in bandwidth] for at_s in (opens_s, due_s)
        )
        grown, limits = [], scenario.caps_mbit + closes
        for (plan, loads, reached), choice in itertools.product(partial, choices):
            loads, reached = list(loads), list(map(max, reached, opens))
            for link, size in zip(choice, sizes, strict=False):
                loads[link] += size
                reached[link] += size
            if all(mbit <= limit for mbit, limit in zip(loads + reached, limits, strict=True)):
                grown.append(((*plan, choice), loads, reached))
        partial = grown
    return [plan for plan, _, _ in partial]


def counts_of(scenario, plan):
    counts, sets = (
        [[0] * len(scenario.set_tops) for _ in range(scenario.video.layers)],
        scenario.link_sets,
    )
    for links in plan:
        for layer, link in enumerate(links):
            counts[layer][sets[link]] += 1
    return counts


def best_counts(scenario, bandwidth, stall_s=0):
    """The paper's priorities order plans as Python orders their counts."""
    return max(counts_of(scenario, plan) for plan in feasible_plans(scenario, bandwidth, stall_s))


def whole_stalls(scenario):
    return range(max(math.ceil(scenario.stall_limit_s), 1))


def least_whole_stall_s(scenario, bandwidth):
    """None if the viewer would leave."""
    stalls = whole_stalls(scenario)
    return next((stall for stall in stalls if feasible_plans(scenario, bandwidth, stall)), None)


def best_qoe(scenario, bandwidth):
    """Over all plans that stall whole seconds; None if there is none."""
    objective = objective_of(scenario)
    scores = (
        qoe(objective, counts_of(scenario, plan), stall_s)
        for stall_s in whole_stalls(scenario)
        for plan in feasible_plans(scenario, bandwidth, stall_s)
    )
    return max(scores, default=None)


def every_outcome(scenario, bandwidth):
    """The metrics of every sequence of legal actions, played in the environment itself."""
    env, waiting = GroupCastEnv(scenario), [[]]
    while waiting:
        taken, done = waiting.pop(), False
        _, info = env.reset(options={"bandwidth": bandwidth})
        for action in taken:
            _, _, done, _, info = env.step(action)
        while not done:
            waiting += [[*taken, other] for other in info["action_mask"].nonzero()[0][1:]]
            taken.append(0)
            _, _, done, _, info = env.step(0)
        yield info["metrics"]


def replayed(name, scenario, bandwidth, **params):
    """The steps of a policy that needs the whole video in view."""
    env = GroupCastEnv(scenario, lookahead=scenario.video.chunks)
    return play(env, make_policy(name, env, **params), bandwidth=bandwidth)
