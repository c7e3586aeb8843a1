"""`groupcast leaderboard`."""

import csv
import json
import re
from pathlib import Path

import pytest

from groupcast_agents.evaluation import load_results

SHORT = "leaderboard --scenario short.toml --episodes 4 --in-process"
OWN_POLICIES = """
def always(env, action=1):
    return lambda obs, info: action

made = []
def third_episode(env):
    made.append(env)
    return lambda obs, info: 1 // (len(made) != 3)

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


def test_an_output_that_cannot_be_written_does_not_lose_the_others(cli):
    Path("blocker.py").write_text("open('out', 'w').close()\nmake = lambda env: lambda *_: 1")
    ran = cli(f"{SHORT} --policies blocker:make --json out/r.json --csv r.csv --html r.html")
    assert (ran.status, len(rows()), Path("r.html").exists()) == (1, 4, True)
    assert "Cannot write out/r.json" in ran.err
    assert "Wrote r.csv" in ran.out


def test_the_terminal_leads_with_the_ranking_and_has_the_rest_on_request(cli):
    brief, full = (cli(f"{SHORT} --policies bb,pb {flag}").out for flag in ("", "--details"))
    assert (brief.count("Policy"), "Link shares" in brief, "Link shares" in full) == (
        1,
        False,
        True,
    )


def test_the_json_can_be_printed_and_a_policy_cannot_spoil_it(cli):
    Path("chatty.py").write_text("make = lambda env: lambda *_: print('thinking') or 1")
    ran = cli(f"{SHORT} --policies chatty:make --json -")
    assert json.loads(ran.out)["boards"][0]["entries"][0]["status"] == "ok"


def test_an_older_revision_is_labelled_and_gives_way_to_todays(cli):
    cli(f"{SHORT} --json a.json --policies bb,random")
    saved = json.loads(Path("a.json").read_text())
    assert [entry.pop("revision") for entry in saved["boards"][0]["entries"]] == [2, 1]
    Path("old.json").write_text(json.dumps(saved))
    shown = cli("leaderboard old.json").out
    assert ("bb (revision 1)" in shown, "random (rev" in shown) == (True, False)
    for files in ("old.json a.json", "a.json old.json old.json"):
        cli(f"leaderboard {files} --json r.json --overwrite")
        revisions = {label: entry.revision or 1 for label, entry in entries().items()}
        assert revisions == {"bb": 2, "bb (revision 1)": 1, "random": 1}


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
    ran = cli(f"{SHORT} --json r.json --policies ppo-v0,bb")
    assert "ppo-v0 cannot play this scenario: ppo-v0 needs 4 layers" in ran.out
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


@pytest.mark.parametrize("command", [f"{SHORT} --policies bb", "run --scenarios short.toml"])
def test_the_flags_that_a_doubtful_log_asks_for_can_be_pasted(cli, command):
    Path("log.csv").write_text("time,kbps\n0,900\n1,800\n")
    line = f"{command} --traces log.csv --split all"
    flags = re.search(r"\((--time-unit .*?)\)", cli(line).err)[1]
    assert cli(f"{line} {flags}").status == 0
