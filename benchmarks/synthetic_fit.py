"""The synthetic profiles beside the real logs: python -m benchmarks.synthetic_fit"""

import functools

import numpy as np

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation import evaluate
from groupcast_env import load_scenario
from groupcast_env.traces.logs import load_stretches

EPISODES = 1000
POLICIES = ["groupcast", "bb", "pb"]
# Each profile and its logs' training split, scaled to a median link of 1.7 Mbit/s.
PAIRS = (
    ({"traces": "synthetic"}, {"traces": "hsdpa", "trace_scale": 1.6}),
    (
        {"traces": "synthetic-puffer", "trace_scale": 0.92},
        {"traces": "puffer", "trace_scale": 0.92},
    ),
    (
        {"traces": "synthetic-ucc5g", "trace_scale": 0.042},
        {"traces": "ucc5g", "trace_scale": 0.042},
    ),
)
CELLULAR = [0, 2, 3]  # the links of `carriers` but Starlink's


@functools.cache
def carriers():
    """Windows by phones by seconds, scaled to a median link of 1.7 Mbit/s."""
    mbps = np.array([[one.mbps for one in group] for group in load_stretches("carriers", "all")])
    return mbps * 1.7 / np.median(mbps.mean(axis=2))


def recorded(phones, in_step):
    def draw(rng, links, seconds):
        return carriers()[rng.integers(len(carriers()), size=1 if in_step else links), phones]

    return {"traces": draw, "links": [{}] * len(phones), "trace_scale": 4 / len(phones)}


THREE = {"links": [{}] * 3, "trace_scale": 4 / 3}
GROUPS = {
    "The three carriers, drawn apart": recorded(CELLULAR, False),
    "The three carriers, in step": recorded(CELLULAR, True),
    "With Starlink, drawn apart": recorded([0, 1, 2, 3], False),
    "With Starlink, in step": recorded([0, 1, 2, 3], True),
    **{
        f"Three synthetic, `correlation = {c}`": THREE | {"correlation": c}
        for c in (0, 0.15, 0.5, 0.7)
    },
}


def bandwidth(source):
    return draw_episodes(load_scenario(**source), range(EPISODES)).bandwidth


def played(source, name, policies):
    scenarios = {name: load_scenario(name, **source)}
    (board,) = evaluate(scenarios, policies, EPISODES, bounds=False).boards
    for entry in board.entries:
        yield entry.label, [entry.values(key).mean() for key in ("skip_pct", "rate_mbps")]


def figures(source):
    traces = np.concatenate(bandwidth(source))
    edges = np.flatnonzero(np.diff(np.pad(traces < 0.1, ((0, 0), (1, 1))).ravel()))
    outages_s = edges[1::2] - edges[::2]
    yield (
        "A link's mean, Mbit/s: 10th / 50th / 90th percentile",
        np.percentile(traces.mean(axis=1), [10, 50, 90]),
    )
    yield "Its standard deviation, Mbit/s", [traces.std(axis=1).mean()]
    yield "Seconds under 0.1 Mbit/s, %", [100 * (traces < 0.1).mean()]
    yield (
        "Length of such outages, s: mean / 99th percentile",
        [outages_s.mean(), np.percentile(outages_s, 99)],
    )
    lagged = [[np.corrcoef(row[lag:], row[:-lag])[0, 1] for row in traces] for lag in (1, 10, 30)]
    yield "Autocorrelation at 1 / 10 / 30 s", np.nanmean(lagged, axis=1)
    for name in ("unlimited", "capped"):
        for policy, means in played(source, name, POLICIES):
            yield f"`{policy}` in `{name}`: skips % / Mbit/s", means


def group_figures(source):
    episodes, pairs = bandwidth(source), np.triu_indices(len(source["links"]), 1)
    yield [np.corrcoef(np.hstack(episodes))[pairs].mean()]
    yield [np.nanmean([np.corrcoef(episode)[pairs] for episode in episodes])]
    yield next(played(source, "unlimited", ["groupcast"]))[1]


def print_row(name, cells):
    texts = (" / ".join(f"{value:.2f}" for value in cell) for cell in cells)
    print(f"| {name} | {' | '.join(texts)} |")


def main():
    for pair in PAIRS:
        print(f"| | `{pair[0]['traces']}` | `{pair[1]['traces']}` |\n|---|---|---|")
        for (name, ours), (_, theirs) in zip(*map(figures, pair), strict=True):
            print_row(name, (ours, theirs))
        print()
    print("| Links | Over all seconds | Within an episode | `groupcast`: skips % / Mbit/s |")
    print("|---|---|---|---|")
    for name, source in GROUPS.items():
        print_row(name, group_figures(source))


if __name__ == "__main__":
    with np.errstate(invalid="ignore"):  # A link that is dead throughout has no correlation.
        main()
