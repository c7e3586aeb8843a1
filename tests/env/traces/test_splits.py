import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_env import GroupCastError, load_scenario
from groupcast_env.traces.logs import load_logs, load_stretches, load_windows
from groupcast_env.traces.overlaps import repeats
from groupcast_env.traces.splits import deal, imbalance
from tests.env.traces.samples import CASES, table, write

pytestmark = pytest.mark.filterwarnings("error")

START_S = 1_700_000_000


def logs_of(traces, split, **options):
    return {window.log for window in load_windows(str(traces), split, **options)}


def bandwidth(episode, **keys):
    env = gym.make("GroupCast-v0", **keys).unwrapped
    env.reset(options={"episode": episode})
    return env.future_bandwidth()


@given(st.sets(st.text(max_size=4), min_size=3), st.sampled_from(["order", "hash"]))
def test_every_name_is_in_one_of_three_splits_and_some_are_held_out(names, split_by):
    splits = deal(sorted(names), split_by)
    parts = [splits[split] for split in ("fit", "validation", "test")]
    assert sorted(name for part in parts for name in part) == sorted(names)
    assert set(splits["train"]) == names - set(splits["test"])
    assert all(splits[split] for split in ("train", "validation", "test"))


def test_by_hash_a_quarter_is_tested_and_new_logs_move_no_old_one():
    names = [f"log{number}" for number in range(2000)]
    tested = set(deal(names, "hash")["test"])
    assert len(tested) == pytest.approx(500, abs=60)
    assert set(deal(names[::7], "hash")["test"]) == tested & set(names[::7])


def test_names_that_alternate_get_a_warning_whose_cure_works():
    with pytest.warns(UserWarning, match='average 1 Mbit/s.*6.33.*split_by="hash"'):
        assert all("cellular" in name for name in logs_of(CASES / "split_pairs", "test"))
    assert logs_of(CASES / "split_pairs", "test", split_by="hash")


def test_fair_splits_are_seldom_called_unfair_and_a_skewed_one_always():
    rng, names = np.random.default_rng(0), [f"log{number:02}" for number in range(40)]
    means = rng.lognormal(0, 1, (300, 40))

    def warned(rows):
        return [imbalance(dict(zip(names, row, strict=True)), names[::4], "order") for row in rows]

    assert sum(map(bool, warned(means))) <= 9
    means[:, ::4] *= 20
    assert all(warned(means))


def test_a_files_logs_share_its_split_unless_it_is_the_only_file(tmp_path):
    wide = table("t_s,p1_mbps,p2_mbps,p3_mbps", lambda at: f"{at},1,1,1")
    assert logs_of(write(tmp_path / "a", wide), "test") == {"a:p1_mbps"}
    write(tmp_path / "b", wide)
    assert logs_of(tmp_path, "test") == {"a:p1_mbps", "a:p2_mbps", "a:p3_mbps"}


def recorded(layout, folder):
    """Three phones over 1,500 s. Phone `n` has `n + 1` Mbit/s, plus a thousandth of the second."""

    def cell(phone, at):
        return f"{phone + 1 + at / 1000:.3f}"

    if layout == "wide":
        text = table(
            "t_s,p1_mbps,p2_mbps,p3_mbps",
            lambda at: f"{at},{cell(0, at)},{cell(1, at)},{cell(2, at)}",
            1500,
        )
        return {"traces": write(folder / "all.csv", text)}
    if layout == "long":
        text = table("t_s,phone,mbps", lambda n: f"{n // 3},{n % 3},{cell(n % 3, n // 3)}", 4500)
        return {"traces": write(folder / "all.csv", text), "trace_options": {"by": "phone"}}
    for phone in range(3):  # which start and stop at different times
        rows = (f"{START_S + at},{cell(phone, at)}\n" for at in range(-9 * phone, 1500 + 7 * phone))
        write(folder / f"{phone}.csv", "time,mbps\n" + "".join(rows))
    return {"traces": folder}


@pytest.mark.parametrize("layout", ["wide", "long", "folder"])
def test_together_keeps_phones_in_step_and_splits_by_time(layout, tmp_path):
    keys = recorded(layout, tmp_path) | {"together": True, "links": [{}] * 3}
    seconds = {}
    for split in ("train", "test"):
        episodes = np.array([bandwidth(number, split=split, **keys) for number in range(3)])
        assert np.diff(episodes, axis=1) == pytest.approx(1)
        seconds[split] = set(np.rint((episodes[:, 0] - 1) * 1000).ravel())
    assert max(seconds["test"]) < 375 <= min(seconds["train"])


def test_together_keeps_runs_with_their_own_times_apart(tmp_path):
    text = table("t_s,run,phone,mbps", lambda n: f"{n // 2 % 9},{n // 18},{n % 2},{n // 18}", 36)
    found = load_stretches(str(write(tmp_path / "a", text)), "all", by="run,phone")
    assert [[window.mbps[0] for window in stretch] for stretch in found] == [[0, 0], [1, 1]]


def test_together_takes_undated_tables_for_separate_drives(tmp_path):
    for day in (1, 2):
        write(tmp_path / str(day), table("time,a_mbps,b_mbps", lambda at: f"12:00:0{at},1,2"))
    assert list(map(len, load_stretches(str(tmp_path), "all"))) == [2, 2]


def test_together_refuses_logs_that_share_no_clock_and_too_many_links(tmp_path):
    with pytest.raises(GroupCastError, match="no two of these overlap"):
        bandwidth(0, traces=CASES / "split_pairs", together=True)
    with pytest.raises(GroupCastError, match="has 3 phones"):
        bandwidth(0, together=True, **recorded("wide", tmp_path))


def test_an_excerpt_is_found_and_chance_is_not(tmp_path):
    rates = np.random.default_rng(0).integers(1, 30, (30, 200)).tolist()
    for at, log in enumerate([*rates, rates[7][50:90]]):
        write(tmp_path / f"{at:02}", "\n".join(map(str, ["mbps", *log])))
    found = repeats(load_logs(str(tmp_path)).logs)
    assert [(copy.name, original.name) for copy, original in found] == [("30", "07")]


@pytest.mark.parametrize(
    ("name", "logs", "tested"),
    [
        ("hsdpa", 86, 20),
        ("puffer", 500, 127),
        ("oboe", 428, 106),
        ("ucc5g", 21, 6),
        ("pensieve", 269, 142),
    ],
)
def test_no_test_log_of_a_data_set_shares_rows_with_training(name, logs, tested, real_data):
    test, train = logs_of(name, "test"), logs_of(name, "train")
    assert (len(load_logs(name).logs), len(test), test & train) == (logs, tested, set())
    used = [log for log in load_logs(name).logs if log.name in test | train]
    assert all((one.name in test) == (other.name in test) for one, other in repeats(used))


def test_carriers_are_in_step_as_published(real_data):
    stretches = load_stretches("carriers", "all")
    assert len({windows[0].log for windows in stretches}) == 40
    att, _, tmobile, verizon = np.hstack([[one.mbps for one in group] for group in stretches])
    found = np.corrcoef([att, tmobile, verizon])[np.triu_indices(3, 1)]
    assert (found.min(), found.max()) == pytest.approx((0.22, 0.48), abs=0.05)
    assert not logs_of("carriers", "test") & logs_of("carriers", "train", seconds=900)


def test_a_pensieve_episode_is_a_test_trace_from_its_start(real_data):
    path = sorted((real_data / "pensieve" / "test").iterdir())[5]
    times_s, mbps = np.loadtxt(path).T
    by_100_s = np.diff(np.minimum(times_s - times_s[0], 100)) @ mbps[1:]
    played = bandwidth(5, scenario="pensieve", split="test")[0, :100]
    assert played.sum() == pytest.approx(0.95 * by_100_s)
    top_bytes = np.loadtxt(real_data / "pensieve" / "envivio" / "video_size_5")[:48]
    assert load_scenario("pensieve").video.sizes_mbit()[:, 5] == pytest.approx(top_bytes * 8e-6)


@pytest.mark.parametrize("name", ["puffer", "ucc5g"])
def test_a_shipped_profile_has_its_networks_rates(name, real_data):
    real = [window.mbps.mean() for window in load_windows(name, "train")]
    env = gym.make("GroupCast-v0", traces=f"synthetic-{name}").unwrapped
    drawn = [env.reset(seed=seed) and env.future_bandwidth().mean(axis=1) for seed in range(300)]
    assert np.percentile(drawn, [25, 50, 75]) == pytest.approx(
        np.percentile(real, [25, 50, 75]), rel=0.2
    )
