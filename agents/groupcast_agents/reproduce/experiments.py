"""Each of the paper's experiments, as tables."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation import Board, Entry, parse_policy
from groupcast_agents.evaluation.metrics import RATE, SKIPS, STALLS, SWITCHING
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_agents.evaluation.staging import single_env, stage
from groupcast_agents.registry import make_policy
from groupcast_agents.report.table import layer_shares_pct, link_shares_pct
from groupcast_agents.reproduce import published
from groupcast_agents.reproduce.layers import compare_codings
from groupcast_agents.reproduce.study import Record, Study
from groupcast_env.render import record
from groupcast_env.scenario import BUILT_IN

TABLES = ("comparison", "episodes", "traces", "sensitivity", "timeline", "layers")
_LOOKAHEAD = 6  # the scenarios' own: five chunks and the margin of 2 s


def experiments() -> dict[str, Callable[[Study], Iterator[tuple[str, Record]]]]:
    """The experiments by title. Each yields rows, with the name of the table that they go in."""
    return {
        "Comparing in skip mode": lambda study: _comparison(study, "skip"),
        "Comparing in stall mode": lambda study: _comparison(study, "stall"),
        "Varying the window": _window,
        "Varying alpha": _alpha,
        "Varying the number of links": _links,
        "Varying the chunk length": _chunk_length,
        "Measuring the traces": _traces,
        "Following one episode": _timeline,
        "Comparing layered and plain video": compare_codings,
    }


def _comparison(study: Study, mode: str) -> Iterator[tuple[str, Record]]:
    scenarios = {name: study.scenario(name, mode=mode) for name in BUILT_IN}
    policies = [f"{label}={policy}" for label, policy in published.POLICIES.items()]
    for board in study.play(scenarios, policies):
        for entry in board.entries:
            about = {"mode": mode, "scenario": board.name, "policy": entry.label}
            printed = published.TABLE[board.name].get(entry.label) if mode == "skip" else None
            skip_pct, rate_mbps = printed or (None, None)
            paper = {"paper_skip_pct": skip_pct, "paper_rate_mbps": rate_mbps}
            yield "comparison", about | paper | _summary(board, entry)
            for number, episode in enumerate(entry.seeds[0] if entry.seeds else ()):
                keys = {metric.key for metric in (SKIPS, STALLS, RATE, SWITCHING)}
                yield "episodes", about | {"episode": number} | episode.model_dump(include=keys)


def _summary(board: Board, entry: Entry) -> Record:
    """An entry's means with their 95% intervals, and the share of each layer and each link."""
    if entry.status != "ok":
        return {"failure": entry.reason}
    ranking, row = Ranking(board), Record()
    for metric in (SKIPS, STALLS, RATE, SWITCHING):
        names = metric.key, f"{metric.key}_low", f"{metric.key}_high"
        row.update(zip(names, ranking.interval(entry, metric), strict=True))
    row["left_pct"] = 100 * float(entry.values("left").mean())
    shares = layer_shares_pct(entry, board.scenario.video.layers)[1:]
    row |= {f"layer_{layer}_pct": share for layer, share in enumerate(shares)}
    return row | {f"link_{link}_pct": share for link, share in enumerate(link_shares_pct(entry))}


def _varied(parameter: str, value: int, board: Board, entry: Entry) -> Record:
    return {"parameter": parameter, "value": value} | _summary(board, entry)


def _window(study: Study) -> Iterator[tuple[str, Record]]:
    for window in published.WINDOWS:
        scenario = study.scenario("capped", lookahead=max(window + 1, _LOOKAHEAD))
        [board] = study.play({"capped": scenario}, [f"groupcast[window={window}]"])
        yield "sensitivity", _varied("window", window, board, board.entries[0])


def _alpha(study: Study) -> Iterator[tuple[str, Record]]:
    policies = [f"groupcast[alpha={alpha}]" for alpha in published.ALPHAS_S]
    [board] = study.play({"capped": study.scenario("capped")}, policies)
    for alpha, entry in zip(published.ALPHAS_S, board.entries, strict=True):
        yield "sensitivity", _varied("alpha", alpha, board, entry)


def _links(study: Study) -> Iterator[tuple[str, Record]]:
    groups = {
        str(links): study.scenario("unlimited", links=[{}] * links)
        for links in published.GROUP_SIZES
    }
    for board in study.play(groups, ["groupcast[alpha=2]"]):
        yield "sensitivity", _varied("links", int(board.name), board, board.entries[0])


def _chunk_length(study: Study) -> Iterator[tuple[str, Record]]:
    """The paper picked traces with no skips, so the rate is also given for such episodes alone."""
    scenarios = {}
    for chunk_s in published.RATE_BY_CHUNK_S:
        video = {"chunk_s": chunk_s, "cumulative_mbps": published.LONG_VIDEO_MBPS}
        video["chunks"] = published.LONG_VIDEO_S // chunk_s
        lookahead = _LOOKAHEAD - 1 + math.ceil(2 / chunk_s)
        scenarios[str(chunk_s)] = study.scenario("unlimited", video=video, lookahead=lookahead)
    boards = study.play(scenarios, ["groupcast"])
    clean = np.all([board.entries[0].values("skip_pct")[0] == 0 for board in boards], axis=0)
    for board in boards:
        entry, chunk_s = board.entries[0], int(board.name)
        rates = entry.values("rate_mbps")[0][clean]
        row = _varied("chunk_s", chunk_s, board, entry)
        row["paper_rate_mbps"] = published.RATE_BY_CHUNK_S[chunk_s]
        row["skipless_episodes"] = len(rates)
        row["skipless_rate_mbps"] = float(rates.mean()) if len(rates) else None
        yield "sensitivity", row


def _traces(study: Study) -> Iterator[tuple[str, Record]]:
    bandwidth = draw_episodes(study.scenario("unlimited"), range(study.episodes)).bandwidth
    for mbps in np.unique(bandwidth.reshape(-1, bandwidth.shape[2]), axis=0):
        yield "traces", {"mean_mbps": float(mbps.mean()), "deviation_mbps": float(mbps.std())}


def _timeline(study: Study) -> Iterator[tuple[str, Record]]:
    """A row for each second of each policy that the paper shows."""
    scenario = study.scenario("preference")
    bandwidth = draw_episodes(scenario, [study.timeline_episode]).bandwidth[0]
    for label in published.TABLE["preference"]:
        spec = parse_policy(published.POLICIES[label])
        env = single_env(stage(scenario, spec))
        recording = record(env, make_policy(spec.name, env), options={"bandwidth": bandwidth})
        for second, (view, mbps) in enumerate(zip(recording.views, bandwidth.T, strict=False)):
            playing = int((second - scenario.startup_s) // scenario.video.chunk_s)
            row = {"episode": study.timeline_episode, "policy": label, "time_s": second}
            row["layer"] = recording.metrics["layers"][playing] if playing >= 0 else None
            row["buffer_s"] = view.buffer_s
            yield "timeline", row | {f"link_{at}_mbps": rate for at, rate in enumerate(mbps)}
