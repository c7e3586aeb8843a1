"""A table is read only when one reading is plausible, and what a question offers fits the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from groupcast_env import GroupCastError, read_trace, read_traces
from tests.env.traces.samples import CASES, CSV, MBPS, offered, table, write, zipped

pytestmark = pytest.mark.filterwarnings("error")


def values(path, **options):
    return [mbps.round(6).tolist() for mbps in read_traces(path, **options).values()]


def answered(path):
    with pytest.raises(GroupCastError, match="Its columns, with their first cells") as asked:
        read_traces(path)
    return values(path, **offered(asked.value))


def steady(*rates, seconds=6):
    return [[rate] * seconds for rate in rates]


@pytest.fixture
def file(tmp_path):
    return lambda *table_keys: write(tmp_path / "log.csv", table(*table_keys))


@pytest.mark.parametrize(
    ("name", "right"),
    {
        "wide.csv": steady(1, 2, 3),
        "counter.csv": steady(2, seconds=5),
        "unit_column.csv": [[2, 0.5, 0, 3.5]],
        "iperf2_minute.csv": steady(2),
        "iperf3_omit.json": steady(4, seconds=4),
        "sessions_overnight.csv": [[1, 1, 9], [1, 1, 1]],
        "run_start_column.csv": steady(2),
        "iperf3.txt": steady(2),
        "iperf3_stream.jsonl": steady(2),
        "log.xlsx": steady(2),
        "log.parquet": steady(2),
        "logs.tar.gz": steady(2, seconds=2),
        "tshark.txt": steady(2),
    }.items(),
)
def test_a_case_with_one_reading_is_read(name, right):
    assert values(CASES / name) == right


@pytest.mark.parametrize(
    ("name", "right"),
    {
        "long_by_phone.csv": steady(1, 9),
        "long_by_direction.csv": steady(10),
        "interval_as_time.csv": [[1, 2, 3, 4, 5, 6]],
        "upload_only_unit.csv": steady(20),
        "gps_speed.csv": steady(2),
        "lumos_like.txt": [[900, 1200, 0, 700, 500]],
        "suggests_time_column.csv": steady(2),
    }.items(),
)
def test_a_case_in_doubt_is_asked_about_and_the_answer_fits(name, right):
    assert answered(CASES / name) == right


@pytest.mark.parametrize(
    ("name", "warning", "right"),
    [
        ("clock_steps_back.csv", "mended 1 row with a time before", steady(2)),
        ("empty_cell.csv", "mended 1 row with a blank cell", steady(2, seconds=4)),
        ("stray_files", "passed over placeholder, Makefile.am", steady(2, 2, seconds=2)),
        ("up_and_down", "passed over lte.up", [approx([12] * 3, rel=0.002)]),
    ],
)
def test_a_case_with_small_damage_is_read_with_one_warning(name, warning, right):
    with pytest.warns(UserWarning, match=warning) as caught:
        assert values(CASES / name) == right
    assert len(caught) == 1


def test_a_git_lfs_pointer_says_how_to_get_the_data():
    with pytest.raises(GroupCastError, match="git lfs pull"):
        read_trace(CASES / "lfs_pointer.csv")


def turns(*cells, step=None):
    """Rows that take turns, all at one time unless they are `step` apart."""
    return lambda at: f"{at * step if step else at // len(cells)},{cells[at % len(cells)]}"


@pytest.mark.parametrize(
    ("header", "row", "rows", "right"),
    [
        ("t_s,slot,mbps", turns("0,1", "1,9", "2,5"), 18, steady(1, 9, 5)),
        ("t_s,owner,mbps", turns("Ann,1", "Bo,9", step=0.5), 12, steady(1, 9)),
        ("t_s,owner,mbps", lambda at: f"{at % 6},{'AB'[at // 6]},{1 + at // 6}", 12, steady(1, 2)),
        ("t_s,type,kbps", turns("DL,10000", "UL,1000"), 12, steady(10)),
        ("t_s,stream,mbps", turns("5,1", "7,2", "SUM,3"), 18, steady(3)),
        ("t_s,metric,value", turns("throughput,2", "rtt,40"), 12, steady(2)),
        ("t_s,ue,dir,mbps", turns("A,rx,5", "B,rx,6", "A,tx,1", "B,tx,2"), 24, steady(5, 6)),
        ("t_s,att,verizon,starlink", turns("1,2,3"), 6, steady(1, 2, 3)),
        ("t_s,a_dl_mbps,a_ul_mbps,b_dl_mbps,b_ul_mbps", turns("5,1,6,2"), 6, steady(5, 6)),
        ("t_s,a_mbps,b_mbps,total_mbps", turns("1,2,3"), 6, steady(1, 2)),
        ("t_s,ingress_mbps,egress_mbps", turns("10,1"), 6, steady(10)),
        ("t_s,DLthroughput (Mbps),ULthroughput (Mbps)", turns("10,1"), 6, steady(10)),
        ("t_s,descarga,upload_mbps", turns("20,2"), 6, steady(20)),
        ("t_s,link_speed_mbps,rx_bytes", turns("866,250000"), 6, steady(2)),
        ("t_s,ifInOctets", lambda at: f"{at},{at * 250_000}", 7, steady(2)),
        ("", lambda at: f"{at} {5_000_000 + at * 250_000}", 7, steady(2)),
        ("time,mbps", lambda at: f"{(57 + at) // 60}:{(57 + at) % 60:02},2", 6, steady(2)),
        ("time,mbps", lambda at: f"{45322.5 + at / 86400:.10f},2", 6, steady(2)),
        ("t_s,foo,mbps", turns("7,1", "8,9", step=0.5), 12, steady(1, 9)),
        ("t_s,unit_id,bytes_sec", turns("1,125000", "2,250000"), 12, steady(1, 2)),
        ("t_s,rxkB/s,txkB/s", turns("250,10"), 6, steady(2)),
        ("t_s,Empfangen (Mbit/s),Gesendet (Mbit/s)", turns("9,1"), 6, steady(9)),
        ("t_s,mbps,ewma_mbps,kalman_mbps", turns("9,8,7"), 6, steady(9)),
        ("t_s,throughput,video_bitrate_kbps", turns("2,800"), 6, steady(2)),
        ("t_s,delivery_rate", turns("250000"), 6, steady(2)),
        ("", lambda at: "250.00 9.00" if at else "KB/s in  KB/s out", 7, steady(2)),
        ("Interval (s),Mbps", lambda at: f"{6 - at},2", 6, steady(2)),
        ("run,Interval (s),Mbps", lambda at: f"{at // 6},{1 + at % 6},2", 12, steady(2, 2)),
        ("date,Interval (s),Mbps", lambda at: f"2024-01-31,{2 + 2 * at},2", 3, steady(2)),
        ("t_s,phone,mbps", turns("B,9", "A,1"), 12, steady(9, 1)),
        ("t_s phone mbps", lambda at: f"{at // 2} {'AB'[at % 2]} 2", 12, steady(2, 2)),
        ("t_s,bitrate_kbps,chunk_bytes,fetch_s", turns("750,125000,0.5"), 6, steady(2)),
        ("t_s,bitrate,throughput", turns("750,2"), 6, steady(2)),
        ("t_s,sent_bytes,got", turns("300,2"), 6, steady(2)),
        ("t_s,Bandwidth (MHz),Durchsatz", turns("20,2"), 6, steady(2)),
        ("t_s,buffer_bytes,speed", turns("40000,2"), 6, steady(2)),
        ("t_s,metric,value", turns("throughput,2", "rsrp,-90", "ping,40"), 18, steady(2)),
        ("t_s,metric,value,unit", turns("rtt,40,ms", "download,2000,kbps"), 12, steady(2)),
        ("Interval,Mbps", lambda at: f"{at}.0-{at + 1}.0,2", 6, steady(2)),
    ],
)
def test_other_tables_in_doubt_get_an_answer_that_fits(header, row, rows, right, file):
    assert answered(file(header, row, rows)) == [approx(log, rel=1e-4) for log in right]


@pytest.mark.parametrize(
    ("header", "row", "right"),
    [
        ("t_s,phone_a_mbps,phone_b_mbps", turns("1,2"), steady(1, 2)),
        ("t_s,att_mbps,verizon_mbps,starlink_mbps", turns("1,2,3"), steady(1, 2, 3)),
        ("t_s,network,mbps", lambda at: f"{at},{['LTE', '5G'][at // 3]},2", steady(2)),
        ("t_s,unit,rate", turns("Mbps,2", "Kbps,500", step=1), [[2, 0.5] * 3]),
        ("t_s,sent,in,rate,of", turns("244,KBytes,500,Kbits/sec"), steady(0.5)),
        ("time,mbps", lambda at: f"12{(57 + at) // 60:02}{(57 + at) % 60:02},2", steady(2)),
        ("t_s,wifi_mbps,lte_mbps", turns("9,1"), steady(9, 1)),
        ("t_s,throughputkB/s", turns("250"), steady(2)),
        ("t_s,kbps", turns("20000", "30000", "10000", step=1), [[20, 30, 10] * 2]),
        ("t_s,kbps", lambda at: f"{at},{20000 + at // 5 * 10000}", [[20] * 5 + [30]]),
        ("t_s,rx_bytes", lambda at: f"{9 - at},{9_000_000 - at * 250_000}", steady(2, seconds=5)),
        ("t_s,a_bytes,b_bytes", turns("125000,250000"), steady(1, 2)),
        ("mbps,buffer_s", lambda at: f"2,{4 * at}", steady(2)),
        ("t_s,mbps,antenna", turns("2,0", "2,1", step=1), steady(2)),
        ("start_s,end_s,bytes", lambda at: f"{at},{at + 0.5},125000", steady(2)),
        ("t_s,download_time_ms,size_bytes", turns("500,125000"), steady(2)),
        ("t_s,a1_mbps,a2_mbps", lambda at: f"{at},1,{'' if at < 3 else 2}", [[1] * 6, [2] * 3]),
    ],
)
def test_other_tables_with_one_reading_are_read(header, row, right, file):
    assert values(file(header, row)) == right


def test_two_rates_with_unknown_names_could_be_two_ways_of_one_link(file):
    path = file("t_s,ned_mbps,opp_mbps", turns("9,1"))
    with pytest.raises(GroupCastError, match="could be two links, or the two ways of one"):
        read_traces(path)
    assert answered(path) == steady(9, 1)


@pytest.mark.parametrize("header", ["t_s,rx", ""])
def test_a_unit_does_not_turn_a_counter_into_rates(header, tmp_path):
    rows = table(header, lambda at: f"{at},{5_000_000 + at * 250_000}", 7)
    path = write(tmp_path / "log.txt", rows.replace(",", " "))
    given = {"rate_unit": "B/s", "time_unit": "s"}
    with pytest.raises(GroupCastError, match="keeps rising") as asked:
        read_traces(path, **given)
    assert values(path, **offered(asked.value)) == steady(2)
    assert values(path, **given, kind="rate")[0][-1] == 52


@pytest.mark.parametrize("blank", ["NaN", "nan", "#N/A", ""])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_missing_value_is_mended_however_it_is_written(blank, separator, file):
    path = file(f"t_s{separator}mbps", lambda at: f"{at}{separator}{blank if at == 3 else at / 1}")
    with pytest.warns(UserWarning, match="mended 1 row with a blank cell"):
        assert values(path) == [[0, 1, 2, 2, 4, 5]]


def test_a_table_of_places_and_speeds_is_no_log_even_with_a_unit(tmp_path):
    write(tmp_path / "a.csv", table("t_s,rate", turns("2")))
    write(tmp_path / "gps.csv", table("t_s,lat,lon,speed", turns("59.1,10.2,30")))
    with pytest.warns(UserWarning, match="passed over gps.csv"):
        assert values(tmp_path, rate_unit="Mbit/s") == steady(2)


@pytest.mark.parametrize(("down", "up"), [("a.rx", "a.tx"), ("lteDown", "lteUp"), ("A_DL", "A_UL")])
def test_an_uplink_is_passed_over_however_the_pair_is_named(down, up, tmp_path):
    path = write(tmp_path / "set.zip", zipped({down: CSV, up: CSV, "setup": CSV, "setdown": CSV}))
    with pytest.warns(UserWarning, match=f"passed over {up}: uplinks"):
        assert set(read_traces(path)) == {down, "setup", "setdown"}


@pytest.mark.parametrize(
    ("name", "text", "warning"),
    [
        ("b.csv", "t_s,upload_mbps\n0,1\n1,1\n", "may be its uplink"),
        ("a_rtt.txt", "0 45\n1 40\n2 42\n", "read a_rtt.txt as Mbit/s"),
    ],
)
def test_a_log_that_may_be_of_something_else_is_pointed_out(name, text, warning, tmp_path):
    with pytest.warns(UserWarning, match=warning):
        assert len(values(write(tmp_path / "set.zip", zipped({"a.csv": CSV, name: text})))) == 2


def test_a_column_called_rate_is_asked_about_and_not_passed_over(tmp_path):
    path = write(tmp_path / "set.zip", zipped({"a.csv": CSV, "b.csv": "t_s,rate\n0,2\n1,2\n"}))
    with pytest.raises(GroupCastError, match="no clear unit"):
        read_traces(path)


def test_by_that_keeps_a_single_row_is_refused(file):
    with pytest.raises(GroupCastError, match="no link has two rows"):
        read_traces(file("t_s,lap,mbps", lambda at: f"{at},{at},2"), by="lap=0")


def test_a_column_of_unclear_units_is_refused(file):
    with pytest.raises(GroupCastError, match="'M' is not a clear one"):
        read_traces(file("t_s,rate,scale", turns("2,M", "500,K", step=1)), rate_unit="Mbit/s")


def test_the_options_describe_a_table_that_says_nothing(file):
    path = file("", lambda at: f"{'xy'[at % 2]},7,{at // 2 * 125 * (1 + at % 2)},{at // 2}", 8)
    options = {"by": 1, "column": 3, "time_column": 4, "time_unit": "s", "kind": "counter"}
    found = read_traces(path, **options, rate_unit="kB/s")
    assert {name: list(mbps) for name, mbps in found.items()} == {
        "log.csv:x": approx([1] * 3),
        "log.csv:y": approx([2] * 3),
    }


def test_by_none_and_time_column_none_turn_a_column_down(file):
    path = file("t_s,phone,mbps", turns("A,1", "B,9"), 4)
    assert values(path, by="none") == [[5, 5]]
    assert values(path, by="none", time_column="none") == [[1, 9, 1, 9]]


def test_max_gap_s_says_where_a_log_ends(file):
    path = file("t_s,mbps", lambda at: f"{at + at // 3 * 5},{1 + at // 3}")
    assert values(path) == [[1] * 8 + [2] * 3]
    assert values(path, max_gap_s=5) == steady(1, 2, seconds=3)


def test_read_trace_refuses_a_file_of_several_logs():
    with pytest.raises(GroupCastError, match=r"holds 3 logs: wide\.csv:phone1_mbps.*read_traces"):
        read_trace(CASES / "wide.csv")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda at: f"{at},{'-' if at % 2 else 2}", "20 of 40 rows from here on have a blank"),
        (lambda at: f"{at ^ 1},2", "too many to mend"),
        (lambda at: f"{3590 + at if at < 10 else at + 1000},2", "line 12 is out of time order"),
    ],
)
def test_much_damage_is_refused(row, message, file):
    with pytest.raises(GroupCastError, match=message):
        read_traces(file("t_s,mbps", row, 40))


def test_damage_in_many_files_gets_one_warning_that_counts_it(tmp_path):
    for name in "abc":
        write(tmp_path / name, CSV + "4,-\n5,1\n")
    with pytest.warns(UserWarning, match="mended 3 rows with a blank cell, in a, b, c") as caught:
        assert values(tmp_path) == [[*MBPS, 4, 1]] * 3
    assert len(caught) == 1


@pytest.mark.parametrize(
    "stray",
    [
        "Collected in 2021 with download speed tests\n1. start the app\n2. drive\n3. stop\n",
        "file,mean_mbps\na.csv,2.1\nb.csv,3\nc.csv,1\n",
        "id,route,date\n1,bus,2024-01-01\n2,tram,2024-01-02\n3,bus,2024-01-03\n",
        table("time_s,lat,lon,speed", lambda at: f"{at},59.{at},10.{at},30"),
        table("", lambda at: f"64 bytes from 192.0.2.1: icmp_seq={at} ttl=57 time=2{at}.1 ms"),
        "1.2.3\n",
        "Statistic,Mbps\nmean,2.5\nmax,4\nmin,1\n",
        '{"start": {}, "intervals": [], "end": {}, "error": "unable to connect"}',
        "version https://git-lfs.github.com/spec/v1\nsize 12345\n",
        '{"a": 1,',
        "time_s,mbps\n",
        zipped({"code.c": "int x;"}),
        bytes(range(256)) * 4 + bytes(99),
    ],
    ids=range(13),
)
def test_a_file_that_is_no_log_is_passed_over_by_name(stray, tmp_path):
    path = write(tmp_path / "set.zip", zipped({"a.csv": CSV, "other": stray}))
    with pytest.warns(UserWarning, match="passed over other"):
        assert values(path) == [MBPS]


@given(
    st.lists(st.lists(st.integers(0, 99), min_size=4, max_size=4), min_size=2, max_size=4),
    st.permutations(range(3)),
    st.sampled_from(["phone", "owner", "x"]),
)
def test_a_long_table_never_blends_its_phones(tmp_path_factory, phones, order, name):
    rows = [("time_s", name, "mbps")]
    rows += [(at, f"n{who}", rates[at]) for at in range(4) for who, rates in enumerate(phones)]
    text = "\n".join(",".join(str(row[column]) for column in order) for row in rows)
    found = answered(write(tmp_path_factory.getbasetemp() / "long.csv", text))
    assert np.array_equal(found, phones)
