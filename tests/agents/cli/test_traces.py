import numpy as np
import pytest
from PIL import Image

from groupcast_env import load_scenario
from groupcast_env._io.files import package_data
from groupcast_env.traces.profile import Profile
from tests.env.traces.samples import CSV, ghent, hsdpa, write
from tests.env.videos.test_dash import manifest, ranges


@pytest.fixture
def run(cli):
    """Run a command line, and give its exit status and all that it printed."""

    def run(line):
        status, out, err = cli("", *line.split())
        return status, out + err

    return run


def test_inspect_shows_the_reading_the_statistics_and_a_plot(run, tmp_path):
    write(tmp_path / "[red]$a^$.csv", CSV)
    status, text = run("traces inspect . --plot out/plot.png")
    assert status == 0
    assert "1 log read as csv: column 'rate_mbps' in Mbit/s, column 'time_s' in s" in text
    assert "[red]$a^$.csv 4 2.50 1.30 2.50 3.70 0%" in " ".join(text.split())
    assert "▃▆▅█" in text
    assert "That suits the scenario" in text
    assert np.asarray(Image.open(tmp_path / "out" / "plot.png")).std() > 0


# Four links suit the default video at 1.2 * 6.36 / 4 = 1.9 Mbit/s each.
@pytest.mark.parametrize(
    ("mbps", "verdict", "scale"), [(50, "trivial", 0.038), (0.1, "hopeless", 19)]
)
def test_inspect_warns_and_gives_a_scale_that_suits(run, tmp_path, mbps, verdict, scale):
    write(tmp_path / "a", hsdpa([mbps] * 5))
    assert f"{verdict}: trace_scale = {scale} would suit" in run("traces inspect a")[1]
    assert "That suits" in run(f"traces inspect a --trace-scale {scale}")[1]


def test_a_doubtful_log_ends_in_one_message_whose_cure_works(run, tmp_path):
    write(tmp_path / "a", "0 1500\n1000 2500\n2000 900\n")
    status, text = run("traces inspect a")
    assert (status, "--time-unit ms" in text, "Traceback" in text) == (1, True, False)
    assert run("traces inspect a --time-unit ms --rate-unit kbit/s")[0] == 0


def test_fit_writes_a_profile_of_the_scaled_logs(run, tmp_path):
    write(tmp_path / "a", hsdpa([1, 3, 3, 1] * 10))
    assert run("traces fit a --split all --trace-scale 2 --out p.toml")[0] == 0
    assert np.mean(Profile.load(tmp_path / "p.toml").kinds[0].mean_mbps) == pytest.approx(4)


def test_a_shipped_profile_is_what_fit_writes(run, real_data, tmp_path):
    assert run("traces fit ucc5g --out p.toml")[0] == 0
    made = Profile.load(tmp_path / "p.toml")
    shipped = Profile.load(package_data("traces/synthetic-ucc5g.toml"))
    assert made.source == shipped.source
    # The other numbers come from a search, whose path may depend on the machine's arithmetic.
    for ours, theirs in zip(made.kinds, shipped.kinds, strict=True):
        for key in ("share", "mean_mbps", "levels", "outage_s"):
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=2e-3)


@pytest.mark.parametrize(
    "line",
    [
        "traces fit a --split all --out mine.toml",
        "traces inspect a --plot mine.svg",
        "video import v.mpd --out mine.toml",
    ],
)
def test_a_file_is_replaced_only_when_asked(run, tmp_path, line):
    write(tmp_path / "a", hsdpa([1, 3] * 6))
    write(tmp_path / "v.mpd", manifest())
    mine = write(tmp_path / line.split()[-1], "mine")
    assert (run(line)[0], mine.read_text()) == (1, "mine")
    assert run(f"{line} --overwrite")[0] == 0
    assert mine.read_text() != "mine"


def test_fetch_from_a_folder_shows_the_citation_and_makes_the_name_work(run, tmp_path, monkeypatch):
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path / "data"))
    for number in range(40):
        write(tmp_path / "copy" / f"{number}.log", ghent())
    assert "groupcast traces fetch ghent" in run("traces inspect ghent")[1]
    status, text = run("traces fetch ghent --from copy")
    assert (status, "van der Hooft" in text, "Warning" in text) == (0, True, False)
    assert "40 logs read as ghent" in run("traces inspect ghent")[1]


def test_video_import_prints_or_writes_a_scenario(run, tmp_path):
    write(tmp_path / "v.mpd", manifest("", ranges))
    assert "3 chunks of 2 s, with real sizes" in run("video import v.mpd --out s.toml")[1]
    assert load_scenario("s.toml").video.sizes[0] == (0.004, 0.008)
    assert run("video import v.mpd")[1] == (tmp_path / "s.toml").read_text()
