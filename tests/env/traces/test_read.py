import gzip
import json
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError, read_trace
from groupcast_env.traces.options import TraceOptions
from groupcast_env.traces.read import read_logs
from tests.env.traces.samples import CSV, FORMATS, MBPS, hsdpa, iperf3, npy, sabre, write, zipped

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(content, name="log", **options):
        return read_trace(write(tmp_path / name, content), **options).tolist()

    return read


@pytest.mark.parametrize("format", FORMATS)
def test_one_log_reads_the_same_in_every_format(format, tmp_path, read):
    assert read(FORMATS[format]) == approx(MBPS)
    assert read_logs(tmp_path / "log", TraceOptions()).logs[0].format == format
    assert read(FORMATS[format], format=format) == approx(MBPS)


@pytest.mark.parametrize("format", sorted(FORMATS.keys() - {"npy"}))
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "\n" + text.replace("\n", "\n \n"),
        lambda text: f"# målt på toget\n{text}".encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: zipped({"inner/log": text}),
    ],
)
def test_encodings_line_ends_and_packing_change_nothing(format, save, read):
    assert read(save(FORMATS[format])) == approx(MBPS)


@pytest.mark.parametrize(
    "text",
    [
        "Time (ms);Throughput (kbit/s)\n0;1000,0\n1000;3000,0\n2000;2000,0\n3000;4000,0",
        "time_s;MB/s\n0;0,125\n1;0,375\n2;0,25\n3;0,5",
        "time_s;mbps\n0;1,000\n1;3,000\n2;2,000\n3;4,000",
        'time_s,kbps\n0,"1,000.0"\n1,"3,000.0"\n2,"2,000.0"\n3,"4,000.0"',
        "TIME_S\tRATE_MBPS\n0\t1\n1\t3\n2\t2\n3\t4",
        "timeMs|bandwidthKbps\n0|1e3\n1000|3e3\n2000|2e3\n3000|4e3",
        f"Bandwidth on the bus,\nExported,2024-01-31\n,\n{CSV},\n,\n",
        "sep=;\ntime;rate\n(s);(Mbit/s)\n0;1\n1;3\n2;2\n3;4",
        "time,rate\ns,Mbps\n0,1\n1,3\n# a tunnel\n2,2 # out again\n3,4",
        "# time (ms) rate (kbit/s)\n0 1000\n1000 3000\n2000 2000\n3000 4000",
        "time_s rate_mbps\n0,0 1,0\n1,0 3,0\n2,0 2,0\n3,0 4,0",
        "time,speed\n0 s,1 Mbit/s\n1000 ms,3000kbps\n2 s,0.25 MB/s\n3 s,4 Mbps",
        "1 Mbit/s\n3000 kbit/s\n2 Mbit/s\n4 Mbit/s",
        "Mbit/s\n1\n3\n2\n4",
        "Mbit/s\n1,0\n3,0\n2\n4,0",
        "bits_per_second,rtt_ms\n1e6,20\n3e6,30\n2e6,40\n4e6,50",
        "duration_ms,bandwidth_kbps\n1000,1000\n1000,3000\n1000,2000\n1000,4000",
        "end_s,mbps\n1,1\n2,3\n3,2\n4,4",
        "time_s,mbps\n3,4\n2,2\n1,3\n0,1",
        "time,mbps\n1700000000,1\n1700000001,3\n1700000002,2\n1700000003,4",
        "time,mbps\n1700000000100,1\n1700000001100,3\n1700000002100,2\n1700000003100,4",
        ',time_s,note,mbps\n0,0,a,1\n1,1,,3\n2,2,"b,\nc",2\n3,3,d,4',
        "Zeit (µs);Rate (Mbit/s)\n0;1\n1000000;3\n2000000;2\n3000000;4".encode("cp1252"),
        "date,time,mbps\n31.01.2024,23:59:58,1\n31.01.2024,23:59:59,3\n"
        "01.02.2024,00:00:00,2\n01.02.2024,00:00:01,4",
        f"Bus trace\n{FORMATS['pensieve']}",
        "Route 37\n" + hsdpa().replace(" ", ";").replace(".", ","),
        "unix,clock,lat,lon,bytes,ms\n" + hsdpa().replace(" ", ","),
    ],
)
def test_tables_as_people_write_them_give_the_clean_result(text, read):
    assert read(text) == approx(MBPS)


@pytest.mark.parametrize(
    "stamps",
    [
        "2024-01-31T23:59:58Z 2024-01-31T23:59:59Z 2024-02-01T00:00:00Z 2024-02-01T00:00:01Z",
        "20240131T235958 20240131T235959 20240201T000000 20240201T000001",
        "23:59:58.5 23:59:59.5 00:00:00.5 00:00:01.5",
        "1/2/24~11:59:58~PM 1/2/24~11:59:59~PM 1/3/24~12:00:00~AM 1/3/24~12:00:01~AM",
        "31~Jan~2024~23:59:58 31~Jan~2024~23:59:59 1~Feb~2024~00:00:00 1~Feb~2024~00:00:01",
        "Wed~Jan~31~23:59:58~2024 Wed~Jan~31~23:59:59~2024 Thu~Feb~1~00:00:00~2024 "
        "Thu~Feb~1~00:00:01~2024",
        # Summer time starts between the second and third rows.
        "2024-03-31~01:59:58+01:00 2024-03-31~01:59:59+01:00 2024-03-31~03:00:00+02:00 "
        "2024-03-31~03:00:01+02:00",
    ],
)
def test_spelled_out_times_are_read_across_midnight_and_zones(stamps, read):
    rows = [f"{at.replace('~', ' ')},{r}" for at, r in zip(stamps.split(), MBPS, strict=True)]
    assert read("when,mbps\n" + "\n".join(rows)) == approx(MBPS)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "0 0\n1000 1000\n2000 3000\n3000 2000\n4000 4000",
            {"time_unit": "ms", "rate_unit": "kbps"},
        ),
        ("0,1\n1,3\n2,2\n3,4", {"time_unit": "s", "rate_unit": "Mbps"}),
        ("125\n375\n250\n500", {"rate_unit": "kB/s"}),
        ("0\n2\n3\n3\n2\n2\n4\n4", {"rate_unit": "Mbit/s", "time_unit": "500ms"}),
        ("t_s,up_mbps,down_mbps\n0,9,1\n1,9,3\n2,9,2\n3,9,4", {"column": "Down Mbps"}),
        ("t_s,up_mbps,down_mbps\n0,9,1\n1,9,3\n2,9,2\n3,9,4", {"column": 3}),
        (npy(np.array(MBPS) * 1000), {"rate_unit": "kbit/s"}),
        (npy(np.array([range(4), MBPS]).T), {"time_unit": "s", "rate_unit": "Mbit/s"}),
    ],
)
def test_options_say_what_the_file_does_not(text, options, read):
    assert read(text, **options) == approx(MBPS)


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("0 1500\n1000 2500\n2000 900", "time_unit"),
        ("0 1.5\n1000 2.5\n2000 0.9", "time_unit"),
        ("0 1500\n1 2500\n2 900", "rate_unit"),
        ("# rates in kB/s\n0 15\n1 25\n2 9", "rate_unit"),
        ("0,1.5\n1,2.5\n2,0.9", "rate_unit"),
        ("time,mbps\n0,1\n1,2", "time_unit"),
        ("Zeit,mbps\n0,1\n100,2", "time_unit"),
        ("time_s,throughput\n0,1\n1,2", "rate_unit"),
        ("time_s,mb/s\n0,1\n1,2", "rate_unit"),
        ("time_s,MB/S\n0,1\n1,2", "rate_unit"),
        ("time_s,bytes\n0,1000\n1,2000", "kind"),
        ("time_s,up_mbps,down_mbps\n0,1,2\n1,2,3", "column"),
        ("time_s,throughput,video_kbps\n0,1,2\n1,2,3", "column"),
        ("1.5\n2.5\n0.5", "rate_unit"),
        ("1000\n" * 60 + "2000\n" * 60, "format"),
        (npy(np.array([1500.0, 900])), "rate_unit"),
        (npy(np.arange(10).reshape(5, 2)), "time_unit"),
    ],
)
def test_units_in_doubt_are_refused_naming_the_option(text, option, read):
    with pytest.raises(GroupCastError, match=f'{option}=".*--{option.replace("_", "-")}'):
        read(text)


@pytest.mark.parametrize("bad", ["-1", "inf", "oops", "#DIV/0!", "1.2.3", "1e999"])
@pytest.mark.parametrize("row", [0, 2])
@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("t_s,mbps\n", "{at},{rate}"),
        ("mbps\n", "{rate}"),
        ("\n", "{at}\t{rate}"),
        ("\n", "128500000{at} 0 NOFIX NOFIX {rate} 1000"),
    ],
)
def test_a_bad_value_is_refused_by_line(header, template, row, bad, read):
    rows = [template.format(at=at, rate=bad if at == row else 1.5) for at in range(5)]
    with pytest.raises(GroupCastError, match=f"log: line {row + 2}:"):
        read(header + "\n".join(rows))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CSV, {"rate_unit": "kbps"}, "is in Mbit/s, but rate_unit says kbit/s"),
        (CSV, {"column": "rate_mpbs"}, "Did you mean 'rate_mbps'"),
        (CSV, {"format": "pensive"}, "Did you mean 'pensieve'"),
        (CSV, {"format": "hsdpa"}, "has 6 columns, but line 2 has 2"),
        (CSV, {"rate_units": "kbps"}, "Did you mean 'rate_unit'"),
        (CSV, {"rate_unit": "mb/s"}, "unclear"),
        (
            CSV + "".join(f"{at},1\n" for at in (*range(4, 40), 20, 21)),
            {},
            "line 42 is out of time order",
        ),
        (CSV + "4\n", {}, "line 6 has 1 cells"),
        (CSV + "4,1,5\n", {}, "line 6 has 3 cells"),
        (CSV + '4,"1\n5,1\n', {}, "line 6 has a stray quotation mark"),
        (CSV + "4,10001\n", {}, "line 6 gives 1e.04 Mbit/s"),
        ("time_s,mbps\n0,1,5\n1,2,5\n", {}, "line 1 names 2 columns, but the rows have 3"),
        ('mbps\n1\n""\n""\n""\n2\n', {}, "line 3: 3 of 5 rows"),
        ("t_s;kbps\n0;1.500\n1;2.250\n", {}, "line 2.*thousands separator"),
        ('t_s,kbps\n0,"1,500"\n1,900\n', {}, "line 2.*thousands separator"),
        (
            "time,mbps\n2024-01-31 12:00,1\n2024-01-31 12:01,2\n",
            {},
            "line 2.*not a time with seconds",
        ),
        ("t_s,mbps\n0,1\n", {}, "covers no time"),
        ("", {}, "empty"),
        ("<!DOCTYPE html><h1>404</h1>", {}, "HTML"),
        (sabre([1, -2]), {}, r"line 3 \(entry 2\): bandwidth_kbps is -2000"),
        (sabre()[:-9], {}, "line 5 is not valid JSON"),
        ('{"a": 1}', {}, "JSON, but not sabre or iperf3"),
        (json.dumps(iperf3([], error="unable to connect")), {}, "unable to connect"),
        (npy(np.array([1, np.nan])), {}, "index 1 is nan"),
        (npy(np.array([{}], object)), {}, "object values"),
        (npy(np.ones((4, 9))), {}, "one link to a file"),
        (gzip.compress(CSV.encode())[:-9], {}, "cut short"),
        (zipped({"a.csv": CSV})[:-9], {}, "cut short"),
        (zipped({"a.zip": zipped({"a.csv": CSV})}), {}, "archive inside an archive"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), {}, "Unpack"),
        (zipped({"[Content_Types].xml": ""}), {}, "Save the table as CSV"),
        (zipped({"README": "hello"}), {}, "holds no logs, only README"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_each_fault_has_its_own_message(text, options, message, read):
    with pytest.raises(GroupCastError, match=message):
        read(text, **options)


def test_hsdpa_spreads_an_outage_ignores_the_clock_and_may_run_backwards(read):
    rows = [
        "1285000000 900 59.9 10.7 250000 500",  # 2 Mbit in the first half second
        "1285000002 100 NOFIX NOFIX 125000 2000",  # 1 Mbit over 2 s
        "1285000003 100 59.9 10.7 375000 750",  # 3 Mbit in 0.75 s, of which 0.5 s is kept
    ]
    assert read("\n".join(rows)) == approx([2.25, 0.5, 0.25 + 2])
    assert read("\n".join(reversed(rows))) == approx([2.25, 0.5, 0.25 + 2])


def test_a_pensieve_rate_covers_the_time_before_its_row(read):
    assert read("0 9\n0.5 2\n0.5 7\n2 4") == approx([0.5 * 2 + 0.5 * 4, 4])


def test_a_csv_rate_covers_the_time_after_its_row(read):
    assert read("t_s,mbps\n0,2\n0.5,4\n1.5,6\n2.5,8") == approx([1 + 2, 2 + 3, 3 + 4])


def test_ucc_averages_a_repeated_second_and_holds_over_a_missing_one(read):
    rows = [("00", 1000), ("00", 3000), ("01", 5000), ("03", 7000), ("04", 0)]
    text = "Timestamp,DL_bitrate,UL_bitrate\n"
    text += "".join(f"2020.01.16_12.10.{second},{kbps},250\n" for second, kbps in rows)
    assert read(text) == approx([2, 5, 5, 7, 0])
    assert read(text, column="UL_bitrate") == approx([0.25] * 5)


def test_a_rate_that_fills_a_long_gap_is_pointed_out(read):
    with pytest.warns(UserWarning, match="line 5 fills a gap of 97 s"):
        assert len(read(CSV + "100,1\n")) == 101


def test_mahimahi_counts_packets_and_starts_over_at_its_last_time(read):
    assert read("\n".join(map(str, range(1, 2001)))) == approx([0.012 * 999, 0.012 * 1001])
    assert read("0\n0\n999\n2000\n3000", "a.down") == approx([0.036, 0, 0.024])
    assert read("1", "12mbps.up") == approx([12])
    with pytest.raises(GroupCastError, match=r"line 3.*before the line above"):
        read("1\n5\n4\n", "a.down")


def test_iperf3_drops_omitted_intervals(read):
    report = iperf3()
    report["intervals"].insert(0, {"sum": {"start": 0, "end": 1, "bytes": 9, "omitted": True}})
    assert read(json.dumps(report)) == approx(MBPS)


def test_iperf3_in_both_directions_needs_one_chosen(read):
    report = iperf3([9] * 4)
    for interval, other in zip(report["intervals"], iperf3()["intervals"], strict=True):
        interval["sum_bidir_reverse"] = other["sum"]
    with pytest.raises(GroupCastError, match="both ways"):
        read(json.dumps(report))
    assert read(json.dumps(report), column="sum_bidir_reverse") == approx(MBPS)


def test_iperf3_from_a_udp_sender_is_not_bandwidth(read):
    report = iperf3(start={"test_start": {"protocol": "UDP"}})
    report["intervals"][0]["sum"]["sender"] = True
    with pytest.raises(GroupCastError, match="not what arrived"):
        read(json.dumps(report))


def test_unit_options_that_a_format_overrides_are_pointed_out(read):
    with pytest.warns(UserWarning, match="unit options do not apply"):
        assert read(hsdpa(), rate_unit="kbps") == approx(MBPS)


@pytest.mark.parametrize("packed", [False, True])
def test_a_set_is_joined_by_file_name_and_says_what_it_passed_over(packed, tmp_path):
    files = {"x/b.log": hsdpa([5]), "y/a.csv.gz": gzip.compress(CSV.encode())}
    files |= {"README.txt": "Logs 2024", ".DS_Store": b"\0", "__MACOSX/._a": b"\0"}
    for name, content in files.items():
        write(tmp_path / "set" / name, content)
    path = write(tmp_path / "set.zip", zipped(files)) if packed else tmp_path / "set"
    with pytest.warns(UserWarning, match="passed over") as caught:
        assert read_trace(path) == approx([*MBPS, 5])
    assert all(name in str(caught[0].message) for name in ("README.txt", ".DS_Store", "__MACOSX"))


def test_one_bad_log_in_a_folder_is_named_and_not_skipped(tmp_path):
    write(tmp_path / "a.csv", CSV)
    write(tmp_path / "b.csv", CSV + "4,-1")
    with pytest.raises(GroupCastError, match=r"b\.csv: line 6"):
        read_trace(tmp_path)


def test_an_archive_writes_nothing_wherever_its_names_point(tmp_path):
    path = write(tmp_path / "in" / "set.zip", zipped({"../escaped.csv": CSV}))
    assert read_trace(path) == approx(MBPS)
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["in", "set.zip"]


@pytest.mark.parametrize(
    ("make", "message", "most_mib"),
    [
        (lambda: "1285000000 0 59 10 5 1000000000000", "line 1 takes the log past", 1),
        (lambda: "t_s,mbps\n0,1\n1e9,1", "line 2 takes the log past", 1),
        (lambda: "\n".join(map(str, [*range(50), 10**12])), "line 51 takes the log past", 1),
        (lambda: '[{"duration_ms": 1e300, "bandwidth_kbps": 1e300}]', "past the limit", 1),
        (lambda: npy(np.ones(1)).replace(b"(1,), }" + b" " * 9, b"(1000000000,), }"), "shape", 1),
        (lambda: "[" * 100_000, "nested over 32 deep", 4),
        (lambda: "1\n" * 5_000_001, "over 5,000,000 lines", 30),
        (lambda: "1," * 100_000, "line 1 has over 10,000 characters", 2),
        (lambda: gzip.compress(bytes(2**24), 1) * 64, "unpacks to over 64 MiB", 140),
        (lambda: zipped({"a": bytes(65 * 2**20)}), "unpacks to over 64 MiB", 2),
    ],
)
def test_past_a_limit_little_is_allocated(make, message, most_mib, tmp_path):
    path = write(tmp_path / "log", make())
    tracemalloc.start()
    try:
        with pytest.raises(GroupCastError, match=message):
            read_trace(path)
        assert tracemalloc.get_traced_memory()[1] < most_mib * 2**20
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        file.truncate(2**27)
    with pytest.raises(GroupCastError, match="over the limit of 64 MiB"):
        read_trace(tmp_path / "log")


@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 3000)), min_size=1, max_size=30))
def test_resampling_conserves_bytes_up_to_every_second(tmp_path_factory, rows):
    rows = [*rows, (0, 1000)]
    text = "".join(f"1285000000 0 59 10 {moved} {ms}\n" for moved, ms in rows)
    each_ms = np.concatenate([np.full(ms, moved * 8e-6 / ms) for moved, ms in rows])
    expected = each_ms[: len(each_ms) // 1000 * 1000].reshape(-1, 1000).sum(axis=1)
    found = read_trace(write(tmp_path_factory.getbasetemp() / "conserved", text))
    assert found == approx(expected, abs=1e-9)
    assert found.sum() == approx(sum(moved for moved, _ in rows) * 8e-6)


@st.composite
def damaged_logs(draw):
    whole = [*FORMATS.values(), zipped({"a": CSV}), gzip.compress(CSV.encode(), mtime=0), "1\n2\n"]
    content = draw(st.sampled_from(whole))
    raw = bytearray(content.encode() if isinstance(content, str) else content)
    tokens = [*',;\t\n "#-.:[]{}', "1e308", "9" * 30, "nan", "0", " kbps", "12:00:00", "null"]
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(raw)))
        patch = draw(st.binary(max_size=3) | st.sampled_from(tokens).map(str.encode))
        raw[at : at + draw(st.integers(0, 6))] = patch
    return bytes(raw)


@settings(max_examples=600)
@given(
    st.binary(max_size=200) | damaged_logs(),
    st.sampled_from(
        [{}] * 9
        + [{"format": name} for name in (*FORMATS, "mahimahi")]
        + [{"time_unit": "ms", "rate_unit": "kbps"}, {"column": 2}]
    ),
)
def test_any_bytes_give_a_valid_trace_or_our_own_error(tmp_path_factory, raw, options):
    path = write(tmp_path_factory.getbasetemp() / "fuzzed", raw)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            mbps = read_trace(path, **options)
    except GroupCastError:
        return
    assert (mbps.dtype, mbps.ndim) == (np.float64, 1)
    assert len(mbps)
    assert ((mbps >= 0) & (mbps <= 10_000)).all()


@pytest.mark.parametrize(
    ("raw", "converted"),
    [
        ("samples/ghent/report_bus_0001.log", "report_bus_0001.json"),
        ("hsdpa/*/report.2010-09-13_1003CEST.log", "report.2010-09-13_1003CEST.json"),
    ],
)
def test_real_logs_agree_with_sabres_conversion_to_its_rounding(real_data, raw, converted):
    theirs = read_trace(real_data / "samples" / "sabre" / converted)
    assert read_trace(next(real_data.glob(raw))) == approx(theirs, abs=1.001e-3)


def test_real_samples_are_recognised(real_data):
    for format in ("ghent", "pensieve", "mahimahi", "ucc", "sabre"):
        logs = read_logs(real_data / "samples" / format, TraceOptions()).logs
        assert {log.format for log in logs} == {format}


def test_real_mahimahi_seconds_are_packet_counts(real_data):
    path = real_data / "samples" / "mahimahi" / "ATT-LTE-driving-2016.down"
    packets = np.bincount(np.loadtxt(path, dtype=int) // 1000)
    assert read_trace(path) == approx(packets[:-1] * 0.012)
