import shutil

import gymnasium as gym
import numpy as np
import pytest

from groupcast_env import GroupCastError
from groupcast_env.traces.logs import load_logs, load_windows
from groupcast_env.traces.options import DATASETS
from tests.env.traces.samples import CSV, hsdpa, write

pytestmark = pytest.mark.filterwarnings("error")


def logs_of(*arguments, **options):
    return sorted({window.log for window in load_windows(*arguments, **options)})


def test_the_benchmark_has_its_published_windows(real_data):
    counts = {"all": 1030, "test": 186, "train": 842, "validation": 172, "fit": 670}
    assert {split: len(load_windows("hsdpa", split)) for split in counts} == counts
    assert {len(window.mbps) for window in load_windows("hsdpa", "all", 900)} == {360}
    assert not set(logs_of("hsdpa", "test")) & set(logs_of("hsdpa", "train"))
    assert set(logs_of("hsdpa", "validation")) < set(logs_of("hsdpa", "train"))
    means = [1.6 * window.mbps.mean() for window in load_windows("hsdpa", "train")]
    assert np.percentile(means, [10, 50, 90]) == pytest.approx([1.21, 1.69, 2.82], abs=0.01)


def test_every_hsdpa_log_matches_a_count_by_the_millisecond(real_data):
    for log in load_logs("hsdpa").logs[::6]:
        rows = np.loadtxt(next(real_data.glob(f"hsdpa/*/{log.name}")), usecols=(0, 4, 5))
        _, moved_bytes, ms = rows[:: -1 if rows[0, 0] > rows[-1, 0] else 1].T
        each_ms = np.repeat(moved_bytes * 8e-6 / ms, ms.astype(int))
        whole = each_ms[: len(each_ms) // 1000 * 1000].reshape(-1, 1000).sum(axis=1)
        np.testing.assert_allclose(log.mbps, whole, atol=1e-9)


def test_a_copy_of_hsdpa_with_a_log_changed_or_lost_is_refused(real_data, tmp_path, monkeypatch):
    shutil.copytree(real_data / "hsdpa", tmp_path / "hsdpa", copy_function=shutil.copyfile)
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path))
    first = min(tmp_path.rglob("*.log"), key=lambda path: path.name)
    first.parent.chmod(0o755)
    first.write_text(hsdpa())
    with pytest.raises(GroupCastError, match=r"not those of the published.*fetch hsdpa"):
        load_windows("hsdpa", "test")
    first.unlink()
    with pytest.raises(GroupCastError, match=f"lacks {first.name}"):
        load_windows("hsdpa", "test")


@pytest.mark.parametrize("name", DATASETS)
def test_a_set_that_is_not_there_names_the_command(name, tmp_path, monkeypatch):
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path))
    with pytest.raises(GroupCastError, match=f"groupcast traces fetch {name}"):
        load_windows(name, "train")


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(GroupCastError, match="Did you mean 'hsdpa'"):
        load_windows("hsdap", "train")


def test_own_logs_are_split_by_file(tmp_path):
    for name in "abcdefg":
        write(tmp_path / name, CSV)
    assert logs_of(str(tmp_path), "test") == ["a", "e"]
    assert logs_of(str(tmp_path), "train") == ["b", "c", "d", "f", "g"]
    assert logs_of(str(tmp_path), "validation") == ["b", "g"]


def test_own_logs_are_cut_every_50_s_and_never_filtered(tmp_path):
    write(tmp_path / "fast", hsdpa(range(500, 720)))
    write(tmp_path / "short_and_dead", hsdpa([0] * 7))
    windows = load_windows(str(tmp_path), "all", 120)
    found = [(round(window.mbps[0]), len(window.mbps)) for window in windows]
    assert found == [(500, 120), (550, 120), (600, 120), (0, 7)]


@pytest.mark.parametrize("split", ["train", "validation", "test"])
def test_one_log_serves_every_split_with_a_warning(split, tmp_path):
    with pytest.warns(UserWarning, match="splits share logs"):
        assert logs_of(str(write(tmp_path / "a", CSV)), split) == ["a"]


def test_logs_are_read_once_until_a_file_changes(tmp_path):
    write(tmp_path / "a", CSV)
    first = load_logs(str(tmp_path))
    assert load_logs(str(tmp_path)) is first
    assert not first.logs[0].mbps.flags.writeable
    write(tmp_path / "a", CSV + "4,5\n")
    assert len(load_logs(str(tmp_path)).logs[0].mbps) == 5
    write(tmp_path / "b", CSV)
    assert logs_of(str(tmp_path), "all") == ["a", "b"]


def test_a_scenario_file_brings_its_logs_and_their_units_to_the_environment(tmp_path):
    write(tmp_path / "logs" / "a.txt", "1000\n3000\n")
    text = 'traces = "logs"\nsplit = "all"\ntrace_scale = 2\n[trace_options]\nrate_unit = "kbps"'
    env = gym.make("groupcast_env:GroupCast-v0", scenario=write(tmp_path / "s.toml", text))
    env.reset(seed=0)
    assert env.unwrapped.future_bandwidth()[0, :2] == pytest.approx([2, 6])
