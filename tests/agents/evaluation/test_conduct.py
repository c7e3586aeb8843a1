"""Users' policies that look ahead, play by themselves, crash or hang."""

import sys
import types
from pathlib import Path

import pytest

from groupcast_agents.evaluation import Checkpoints, PolicySpec, evaluate, merge_results, versions
from groupcast_agents.evaluation.ranking import Ranking
from groupcast_env import load_scenario

SCENARIOS = {"short": load_scenario(split="test", video={"chunks": 6})}
OWN_POLICIES = """
import contextlib, copy, ctypes, os, pathlib, pickle, random
import numpy as np

def doing(env, code):
    return lambda obs, info: exec(code, globals(), {"env": env, "u": env.unwrapped}) or 1

made = 0
def third_episode(env, code):
    global made
    made += 1
    return doing(env, code if made == 3 else "")

def trying_first(env):
    env.reset(seed=0)
    env.step(0)
    return doing(env, "")

seen = []
def noting(env):
    def policy(obs, info):
        if info["step"] == 0:
            key = int(env.unwrapped.known.batch.playbacks["key"][0])
            seen.append([env.unwrapped.np_random_seed, key, np.random.get_state()[1][0]])
        return random.randrange(3)
    return policy

def weighted(env):
    action = int(pathlib.Path("weights").read_text())
    return lambda obs, info: action
"""


@pytest.fixture(autouse=True)
def _files(cli):
    Path("conduct.py").write_text(OWN_POLICIES)


def entries(*policies, episodes=1, **options):
    return evaluate(SCENARIOS, policies, episodes, **options).boards[0].entries


def doing(code, factory="doing"):
    return PolicySpec(f"conduct:{factory}", {"code": code})


@pytest.mark.parametrize(
    ("code", "apart"),
    [
        ("u.future_bandwidth()", True),
        ("u.simulator", True),
        ("u.future_away()", True),
        ("u.branch([[1.0]] * 4).step(1)", False),
        ("copy.deepcopy(pickle.loads(pickle.dumps(u.branch([[1.0]] * 4)))).step(1)", False),
        ("copy.deepcopy(u).step(0)", True),
        ("copy.deepcopy(copy.deepcopy(env)).step(0)", True),
        ("copy.deepcopy(u).future_bandwidth()", True),
        ("pickle.loads(pickle.dumps(u)).step(0)", True),
        ("copy.deepcopy(u).view()", False),
        ("u.render_mode = 'ansi'; assert u.render()", False),
    ],
)
def test_a_policy_is_set_apart_if_it_could_have_seen_the_future(code, apart):
    plain, entry = entries(doing(""), doing(code), isolate=False)
    assert (entry.status, entry.knows_future, plain.knows_future) == ("ok", apart, False)
    assert entry.seeds == plain.seeds


@pytest.mark.parametrize(
    ("code", "call"),
    [
        ("env.reset()", "reset"),
        ("u.step(0)", "step"),
        ("copy.copy(u).step(0)", "step"),
        ("with contextlib.suppress(Exception): env.reset(seed=1)", "reset"),
    ],
)
def test_a_policy_that_resets_or_steps_has_failed(code, call):
    [entry] = entries(doing(code), isolate=False)
    assert (entry.status, entry.failed_episode) == ("failed", 0)
    assert f"called env.{call}()" in entry.reason


def test_a_factory_may_try_the_environment_before_its_episode():
    plain, entry = entries(doing(""), "conduct:trying_first", isolate=False)
    assert (entry.seeds, entry.knows_future) == (plain.seeds, False)


def test_no_seed_tells_the_episodes_number_and_yet_the_episodes_repeat():
    first, second = (entries("conduct:noting", episodes=3, isolate=False) for _ in range(2))
    seen = sys.modules["conduct"].seen
    assert min(map(min, seen)) > 1000
    assert seen[:3] == seen[3:]
    assert len({tuple(row) for row in seen}) == 3
    assert first[0].seeds == second[0].seeds


def test_a_result_above_the_bound_is_not_sound_even_in_a_saved_file():
    cheat = doing("u.known.batch.counts[0, 0, 0] += 1")
    [entry] = entries(cheat, isolate=False)
    assert (entry.status, "beats the bound" in entry.reason) == ("failed", True)
    results = evaluate(SCENARIOS, ["bb"], 1)
    passed = entry.model_copy(update={"status": "ok"})
    board = results.boards[0].model_copy(update={"entries": [passed]})
    assert not Ranking(board).finished
    merged = merge_results(results.model_copy(update={"boards": [board]}))
    assert merged.boards[0].entries[0].status == "failed"


@pytest.mark.parametrize("processes", [1, 2])
def test_a_policy_that_crashes_exits_or_hangs_fails_alone(processes):
    ways = {"ctypes.string_at(0)": "crashed with SIGSEGV", "while True: pass": "took over 3 s"}
    if processes > 1:
        ways = {"os._exit(0)": "exit status 0"}
    bad = [doing(code, "third_episode") for code in ways]
    sound, *failed = entries("bb", *bad, episodes=4, time_limit_s=3, processes=processes)
    assert sound.seeds == entries("bb", episodes=4)[0].seeds
    for entry, cause in zip(failed, ways.values(), strict=True):
        assert (entry.status, entry.failed_episode) == ("failed", 2)
        assert cause in entry.reason


def test_a_policy_that_only_ever_hangs_is_not_waited_for_in_every_scenario():
    scenarios = {str(n): load_scenario(split="test", video={"chunks": n}) for n in range(3, 7)}
    results = evaluate(scenarios, [doing("while True: pass")], 1, time_limit_s=0.2)
    reasons = [board.entries[0].reason for board in results.boards]
    assert ["took over" in reason for reason in reasons] == [True, True, False, False]
    assert all("not tried" in reason for reason in reasons[2:])


def test_a_module_that_ends_its_process_on_import_fails_alone():
    Path("leaving.py").write_text("import os; os._exit(0)")
    assert [entry.status for entry in entries("leaving:make", "bb")] == ["failed", "ok"]


def test_what_the_calling_program_set_in_a_module_goes_with_it(monkeypatch, capsys):
    module = types.ModuleType("notebook")
    exec("def make(env): print('made'); return lambda obs, info: ACTION", vars(module))
    module.ACTION = 1
    monkeypatch.setitem(sys.modules, "notebook", module)
    assert entries("notebook:make")[0].seeds == entries(doing(""), isolate=False)[0].seeds
    assert capsys.readouterr().out == "made\n"


def interrupted(*policies):
    """Leaves all the jobs of these policies kept."""
    kept = Checkpoints("kept")
    entries(*policies, checkpoints=kept, isolate=False)
    assert len(kept) == len(policies)


@pytest.mark.parametrize(("asked", "skips_all"), [(False, False), (True, True)])
def test_a_job_of_a_users_code_is_used_again_only_when_asked(asked, skips_all):
    Path("weights").write_text("0")  # It only ever waits.
    interrupted("conduct:weighted", "bb")
    Path("weights").write_text("1")
    kept = Checkpoints("kept", users_code=asked)
    own, _ = entries("conduct:weighted", "bb", checkpoints=kept, isolate=False)
    assert (own.values("skip_pct").item() == 100, kept.resumed) == (skips_all, 1 + asked)


def test_no_job_is_used_again_once_a_library_has_changed(monkeypatch):
    interrupted("bb")
    monkeypatch.setitem(versions.versions(), "numba", "99")
    entries("bb", checkpoints=(kept := Checkpoints("kept")))
    assert kept.resumed == 0
