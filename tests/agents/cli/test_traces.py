import re

import numpy as np
import pytest
import typer
from PIL import Image

from groupcast_agents.cli import build_app
from groupcast_env import load_scenario
from groupcast_env.traces.options import TraceOptions
from groupcast_env.traces.profile import Profile
from tests.env.traces.samples import CASES, CSV, ghent, hsdpa, write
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


def test_the_flags_of_a_question_can_be_pasted(cli):
    asked = cli("traces inspect", CASES / "gps_speed.csv")
    flags = re.search(r"\((--.*)\)", asked.out + asked.err)[1]
    answered = cli(f"traces inspect {flags}", CASES / "gps_speed.csv")
    assert (asked.status, answered.status) == (1, 0)
    assert "gps_speed.csv 6 2.00" in " ".join(answered.out.split())


def test_every_command_that_takes_traces_takes_the_reading_options():
    def commands(group):
        for command in group.commands.values():
            yield from commands(command) if hasattr(command, "commands") else [command]

    taking = [{one.name for one in c.params} for c in commands(typer.main.get_command(build_app()))]
    taking = [names for names in taking if "traces" in names]
    assert len(taking) >= 5
    assert all(names >= {*TraceOptions.model_fields, "split_by", "together"} for names in taking)


def test_inspect_shows_each_split_and_what_is_suspect(cli):
    text = " ".join(cli("traces inspect", CASES / "split_pairs").out.split())
    assert "train 6 12 6.33 9.00 fit 4 8 7.00 9.00 validation 2 4 5.00 5.00 test 2 4 1.00" in text
    assert all(words in text for words in ("split_by", "overlap or repeat", "so short"))


def test_list_shows_each_set_and_whether_it_is_here(run, tmp_path, monkeypatch):
    monkeypatch.setenv("GROUPCAST_DATA", str(tmp_path))
    write(tmp_path / "ghent" / "a.log", ghent())
    text = " ".join(run("traces list")[1].split())
    assert all(
        words in text for words in ("40 ? yes", "500 10.7 no", "GPL", "Riiser", "synthetic-ucc5g")
    )
