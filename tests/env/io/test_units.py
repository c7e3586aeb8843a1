import pytest

from groupcast_env._io.units import rate_unit, size_unit, time_unit


@pytest.mark.parametrize(
    ("labels", "mbps"),
    [
        ("Mbps|mbps|MBPS|Mb/s|rate (Mbit/s)|Mbits/sec|rate_mbit_s|megabits per second", 1),
        ("kbps|Kbps|kb/s|DL [kbit/s]|throughputKbps|kiloBitsPerSecond", 1e-3),
        ("bps|bit/s|bits_per_second", 1e-6),
        ("Gbps|Gbit/s", 1e3),
        ("MB/s|MBps|mbytes/s|Megabytes per second", 8),
        ("kB/s|KB/s|KBps", 8e-3),
        ("B/s|Bps|bytes_per_sec", 8e-6),
        ("KiB/s|kibibytes/s", 8 * 1024 / 1e6),
        ("MiB/s", 8 * 1024**2 / 1e6),
    ],
)
def test_rate_units_in_their_usual_spellings(labels, mbps):
    for label in labels.split("|"):
        assert rate_unit(label).factor == pytest.approx(mbps), label


@pytest.mark.parametrize(
    "label", ["mb/s", "MB/S", "Mbit", "bytes/ms", "bitrate", "jobs", "Tbps", "x100 kbps", "kbps/10"]
)
def test_what_is_unclear_or_no_rate_has_no_rate_unit(label):
    assert rate_unit(label) is None


def test_sizes_and_times_are_not_confused_with_rates():
    assert size_unit("layer0_kB").factor == pytest.approx(8e-3)
    assert size_unit("size_kb") is None
    assert size_unit("kbit/s") is None
    assert time_unit("elapsedMillis").factor == 1e-3
    assert time_unit("Mbit/s") is None
