"""What tools print, and files that are read through libraries."""

import gzip
import io
import json
import tarfile
import zipfile
from datetime import datetime, timedelta

import pyarrow as pa
import pytest
from pyarrow import parquet
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError, read_traces
from tests.env.traces.samples import CASES, CSV, MBPS, offered, write

pytestmark = pytest.mark.filterwarnings("error")

OPENING = "[  5] local 192.0.2.2 port 40000 connected to 192.0.2.1 port 5201\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        logs = read_traces(write(tmp_path / "log", content), **options)
        return [approx(mbps.tolist()) for mbps in logs.values()]

    return read


def printed(rates, streams=("[  5]",), note=""):
    return "".join(
        f"{stream} {at}.00-{at + 1}.00 sec 1 KBytes {rate * (1 + ('SUM' in stream))} Mbits/sec"
        f" {note}\n"
        for at, rate in enumerate(rates)
        for stream in streams
    )


def tarred(name, size_bytes, content):
    member = tarfile.TarInfo(name)
    member.size = size_bytes
    return gzip.compress(member.tobuf() + content.ljust(512, b"\0") + bytes(1024))


def test_iperf_text_gives_a_log_for_each_test_and_sums_parallel_streams(read):
    parallel = printed([1, 2], ("[  5]", "[  7]", "[SUM]"))
    unsummed = printed([3, 4], ("[  5]", "[  7]"))
    text = OPENING + OPENING.join([printed(MBPS), parallel, unsummed])
    assert read(text) == [MBPS, [2, 4], [6, 8]]


def test_iperf_text_leaves_out_what_was_omitted_and_the_servers_copy(read):
    text = OPENING + printed([9, 9], note="(omitted)") + printed(MBPS)
    assert read(f"{text}Server output:\nAccepted\n{OPENING * 2}{printed(MBPS)}") == [MBPS]


def test_iperf_text_in_both_directions_needs_one_chosen(read):
    text = printed([9] * 4, ("[  5][TX-C]",)) + printed(MBPS, ("[  7][RX-C]",))
    with pytest.raises(GroupCastError, match="both ways") as asked:
        read(text)
    assert read(text, **offered(asked.value)) == [MBPS]


def test_parquet_keeps_its_timestamps_and_names(read):
    times = [datetime(2024, 1, 31, 23, 59, 58) + timedelta(seconds=at // 2) for at in range(8)]
    rates = [rate for mbps in MBPS for rate in (mbps, 9.0)]
    raw = io.BytesIO()
    parquet.write_table(pa.table({"when": times, "phone": ["a", "b"] * 4, "mbps": rates}), raw)
    assert read(raw.getvalue(), by="phone") == [MBPS, [9] * 4]


def test_a_tar_writes_nothing_wherever_its_names_point(read, tmp_path):
    assert read(tarred("../escaped.csv", len(CSV), CSV.encode())) == [MBPS]
    assert not (tmp_path.parent / "escaped.csv").exists()


def far_cell():
    raw = io.BytesIO()
    with zipfile.ZipFile(CASES / "log.xlsx") as book, zipfile.ZipFile(raw, "w") as changed:
        for name in book.namelist():
            changed.writestr(name, book.read(name).replace(b'r="B7"', b'r="XFD1048576"'))
    return raw.getvalue()


def many_rows():
    raw = io.BytesIO()
    parquet.write_table(pa.table({"mbps": pa.nulls(10_000_001, pa.int8())}), raw)
    return raw.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (far_cell, "over 10,000,000 cells"),
        (many_rows, "over 10,000,000 cells"),
        (lambda: (CASES / "log.parquet").read_bytes()[:-20], "damaged"),
        (lambda: tarred("a", 2**32, b"1"), "cut short"),
        (lambda: (CASES / "logs.tar.gz").read_bytes()[:-30], "cut short"),
    ],
)
def test_a_packed_file_that_is_damaged_or_past_a_limit_is_refused(make, message, read):
    with pytest.raises(GroupCastError, match=message):
        read(make())


def test_iperf2_that_was_called_back_does_not_add_the_two_ways(tmp_path):
    text = "[  3] local 192.0.2.2 port 4000 connected with 192.0.2.1 port 5001\n"
    text += "[  4] local 192.0.2.2 port 5001 connected with 192.0.2.1 port 4001\n"
    for at in range(3):
        text += f"[  3]  {at}.0- {at + 1}.0 sec  122 KBytes  1.00 Mbits/sec\n"
        text += f"[  4]  {at}.0- {at + 1}.0 sec  977 KBytes  8.00 Mbits/sec\n"
    path = write(tmp_path / "dual.txt", text)
    with pytest.raises(GroupCastError, match="ran both ways") as asked:
        read_traces(path)
    assert read_traces(path, **offered(asked.value))["dual.txt"].tolist() == approx([8] * 3)
    assert read_traces(path, column="sum")["dual.txt"].tolist() == approx([1] * 3)


def event(at, *senders):
    moved = {"start": at, "end": at + 1, "bytes": 250_000}
    streams = [moved | {"sender": sender} for sender in senders]
    return json.dumps({"event": "interval", "data": {"streams": streams, "sum": moved}}) + "\n"


def test_a_stream_may_open_with_a_warning_and_be_cut_off(read):
    text = "warning: block size exceeds the MSS\n" + "".join(map(event, range(4)))
    assert read(text) == [[2] * 4]
    with pytest.warns(UserWarning, match="mended 1 row with its end cut off"):
        assert read(text[:-9]) == [[2] * 3]


def test_one_sum_for_both_ways_is_refused(read):
    with pytest.raises(GroupCastError, match="no sum for each"):
        read(event(0, True, False) + event(1, True, False))
