"""`groupcast leaderboard`."""

import csv
import json
from pathlib import Path

import pytest

from groupcast_agents.evaluation import load_results

SHORT = "leaderboard --scenario short.toml --episodes 4"
OWN_POLICIES = """
def always(env, action=1):
    return lambda obs, info: action

def third_episode(env):
    return lambda obs, info: 1 // (env.unwrapped.np_random_seed != 2)

def too_early(env):
    env.unwrapped.view()

def planning(env):
    from groupcast_agents import make_policy
    return make_policy("groupcast-offline", env)

def peeking(env):
    return lambda obs, info: int(env.unwrapped.future_bandwidth()[0, 0] > 1e9)
"""


@pytest.fixture(autouse=True)
def _files(cli):
    Path("short.toml").write_text("[video]\nchunks = 10\n[[links]]\n[[links]]\ncap_mbit = 20\n")
    Path("board_policies.py").write_text(OWN_POLICIES)


def entries(path="r.json"):
    return {entry.label: entry for entry in load_results(path).boards[0].entries}


def rows(path="r.csv"):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_default_board_has_the_shipped_policies_on_synthetic_test_episodes(cli):
    ran = cli("leaderboard --episodes 2 --json r.json")
    assert ran.status == 0
    assert "2 episodes, synthetic traces, test split" in ran.out
    boards = load_results("r.json").boards
    assert [board.name for board in boards] == ["unlimited", "capped", "preference"]
    assert {entry.status for board in boards for entry in board.entries} == {"ok"}
    assert entries().keys() >= {"ppo", "groupcast", "bb", "pb", "greedy", "random"}


def test_every_file_is_written_with_its_format_and_none_is_replaced_unasked(cli):
    line = f"{SHORT} --policies bb,a_b%=pb --json r.json --csv r.csv --markdown r.md --latex r.tex"
    line += " --html r.html --figures figures"
    assert cli(line).status == 0
    assert json.loads(Path("r.json").read_text())["format"] == 1
    assert [(row["format"], row["episode"]) for row in rows()] == [("1", n) for n in "01230123"]
    rate_mbps = sum(float(row["rate_mbps"]) for row in rows()[:4]) / 4
    for name in ("r.md", "r.tex", "r.html"):
        assert "format 1" in Path(name).read_text()
        assert f"{rate_mbps:.2f}" in Path(name).read_text()
    assert r"a\_b\%" in Path("r.tex").read_text()
    assert Path("figures/short-tradeoff.pdf").read_bytes().startswith(b"%PDF")
    assert "<svg" in Path("figures/short-layers.svg").read_text()
    before = Path("r.json").read_bytes()
    assert "--overwrite" in cli(line).err
    assert Path("r.json").read_bytes() == before


def test_users_text_stays_text_in_the_terminal_and_the_csv(cli):
    labels = ["<b>x</b>=bb", "=1+1=pb", "[red]x[/red]=greedy", "\x1b[2J]=random"]
    ran = cli(f"{SHORT} --csv r.csv", *(f"--policy={label}" for label in labels))
    for shown in ("<b>x</b>", "=1+1", "[red]x[/red]", r"\x1b[2J]"):
        assert shown in ran.out
    assert "\x1b" not in ran.out
    assert {row["label"] for row in rows()} == {"<b>x</b>", "'=1+1", "[red]x[/red]", r"\x1b[2J]"}


def test_a_policy_that_fails_is_shown_with_its_episode_and_the_others_stand(cli):
    own = "raises=board_policies:third_episode,nonsense=board_policies:always[action=up]"
    ran = cli(f"{SHORT} --json r.json --policies bb,{own},early=board_policies:too_early")
    assert ran.status == 0
    assert "raises failed in episode 2: ZeroDivisionError" in ran.out
    assert "early failed in episode 0: No episode has started" in ran.out
    assert "nonsense failed in episode 0: Action 'up' is outside" in ran.out
    assert [entry.status for entry in entries().values()] == ["ok"] + ["failed"] * 3


def test_illegal_actions_are_counted(cli):
    cli(f"{SHORT} --json r.json --policies bb,same=board_policies:always")
    assert entries()["bb"].values("illegal_actions").sum() == 0
    # Link 1's very first request is for the layer that link 0 has just taken.
    assert entries()["same"].values("illegal_actions").min() > 0


def test_a_policy_that_reads_the_future_is_not_ranked(cli):
    Path("short.toml").write_text("[video]\nchunks = 6\n")
    cli(f"{SHORT} --json r.json --policies bb,board_policies:peeking,board_policies:planning")
    assert [entry.knows_future for entry in entries().values()] == [False, True, True]


def test_the_board_goes_on_without_an_agent_that_cannot_play(cli):
    Path("short.toml").write_text("[video]\nchunks = 10\ncumulative_mbps = [1, 2]\n")
    ran = cli(f"{SHORT} --json r.json --policies ppo,bb")
    assert "ppo cannot play this scenario: ppo needs 4 layers" in ran.out
    assert (ran.status, entries()["bb"].status) == (0, "ok")


def test_saved_results_merge_without_running_again(cli):
    cli(f"{SHORT} --json a.json --policies own=board_policies:always")
    cli(f"{SHORT} --json b.json --policies bb")
    Path("board_policies.py").write_text("raise SystemExit")
    assert cli("leaderboard a.json b.json --policies pb --json r.json").status == 0
    assert entries().keys() == {"own", "bb", "pb"}
    assert entries()["own"] == entries("a.json")["own"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--trace-scale 2", "trace_scale is 1.0 and 2.0"),
        ("--split train", "split is 'test' and 'train'"),
        ("--mode stall", "mode is 'skip' and 'stall'"),
        ("--episodes 5", "4 and 5 episodes"),
    ],
)
def test_results_from_different_episodes_are_not_merged(cli, change, cause):
    cli(f"{SHORT} --json a.json --policies bb")
    cli(f"{SHORT} --json b.json --policies pb {change}")
    ran = cli("leaderboard a.json b.json")
    assert ran.status == 1
    assert cause in ran.err


def test_results_are_not_merged_once_a_log_has_changed(cli):
    for name, rate in (("a", 1), ("b", 1.5)):
        Path("log.csv").write_text("Mbit/s\n" + f"{rate}\n" * 30)
        cli(f"{SHORT} --traces log.csv --split all --json {name}.json --policies {name}=bb")
    assert "the traces differ" in cli("leaderboard a.json b.json").err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--policies gredy", "Did you mean 'greedy'"),
        ("--policies groupcast[alfa=1]", "Did you mean 'alpha'"),
        ("--policies board_policies:alway", "Did you mean 'always'"),
        ("--rank-by skip", "Did you mean 'skips'"),
        ("--policies bb --json r.csv --csv r.csv", "Two outputs"),
        ("short.toml", "not valid JSON"),
    ],
)
def test_bad_options_are_refused_with_the_cure(cli, words, said):
    ran = cli(f"{SHORT} {words}")
    assert ran.status == 1
    assert said in ran.err


def test_a_log_without_units_is_sent_to_the_scenario_and_not_to_a_missing_flag(cli):
    Path("log.csv").write_text("time,kbps\n0,900\n1,800\n")
    ran = cli(f"{SHORT} --policies bb --traces log.csv --split all")
    assert "[trace_options]" in ran.err
    assert "--time-unit" not in ran.err
    with Path("short.toml").open("a") as file:
        file.write('[trace_options]\ntime_unit="s"\n')
    assert cli(f"{SHORT} --policies bb --traces log.csv --split all").status == 0
