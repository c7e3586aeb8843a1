"""The synthetic source beside the real training split: python -m benchmarks.synthetic_fit"""

import numpy as np

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation import evaluate
from groupcast_env import load_scenario
from groupcast_env.scenario import BUILT_IN

EPISODES = 1000
SOURCES = {}, {"traces": "hsdpa", "trace_scale": 1.6}


def figures(source):
    bandwidth = draw_episodes(load_scenario(**source), range(EPISODES)).bandwidth
    traces = bandwidth.reshape(-1, bandwidth.shape[-1])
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
    yield (
        "Autocorrelation at 1 / 10 / 30 s",
        [
            np.mean([np.corrcoef(row[lag:], row[:-lag])[0, 1] for row in traces])
            for lag in (1, 10, 30)
        ],
    )
    scenarios = {name: load_scenario(name, **source) for name in BUILT_IN}
    for board in evaluate(scenarios, ["groupcast", "bb", "pb"], EPISODES, bounds=False).boards:
        for entry in board.entries:
            means = [entry.values(key).mean() for key in ("skip_pct", "rate_mbps")]
            yield f"`{entry.label}` in `{board.name}`: skips % / Mbit/s", means


def main():
    print("| | Synthetic | Real |\n|---|---|---|")
    for (name, ours), (_, theirs) in zip(*map(figures, SOURCES), strict=True):
        cells = (" / ".join(f"{value:.2f}" for value in values) for values in (ours, theirs))
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
