import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_env import GroupCastError, Link, Scenario, Video, load_scenario
from tests.env.traces.samples import write


def test_the_built_in_scenarios_are_the_papers():
    assert load_scenario() == Scenario()
    assert load_scenario("unlimited").caps_mbit == [math.inf] * 4
    assert load_scenario("capped").caps_mbit == [672, 504, 336, 168]
    assert load_scenario("preference").link_sets == [0, 0, 1, 1]


def test_a_keyword_replaces_a_key_of_any_kind_of_scenario():
    capped = load_scenario("capped")
    for scenario in ("capped", capped, capped.model_dump()):
        changed = load_scenario(scenario, mode="stall")
        assert (changed.mode, changed.links) == ("stall", capped.links)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lookahed": 3}, "Did you mean 'lookahead'"),
        ({"links": [{}, {"cap_mb": 3}]}, r"'links\[1\].cap_mb'. Did you mean 'cap_mbit'"),
        ({"trace_options": {"colum": 2}}, "Did you mean 'column'"),
        ({"chunks": 3}, "belongs in 'video'"),
        ({"video": {"mode": "stall"}}, "top-level key"),
        ({"mode": "stal"}, "Did you mean 'stall'"),
        ({"objective": "grade"}, "Did you mean 'graded'"),
        ({"objective": [[1.0]]}, "needs 4 rows"),
        ({"video": {"cumulative_mbps": [2, 2]}}, "rates must increase"),
        ({"links": [{"cap_mbit": -1}]}, r"links\[0\].cap_mbit: a cap cannot be negative"),
        ({"links": [{"max_layer": 4}]}, "the video's layers are 0 to 3"),
        ({"links": [{"cap_mbit": 2}]}, "no link can fetch a base layer"),
        ({"links": 4}, "one table for each link"),
        ({"max_links": 2}, "there are 4 links"),
        ({"format": 2, "new_key": 1}, "upgrade"),
        ({"startup_s": 0}, "startup_s: must be above 0"),
        ({"trace_scale": math.nan}, "finite"),
        ({"video": {"sizes": [[1]], "chunks": 2}}, "has 1 rows, but chunks is 2"),
        ({"video": {"sizes": [[1]], "cumulative_mbps": [1, 2]}}, "1 layers for chunk 0"),
        ({"video": {"sizes": [[1]], "vbr": 0.1}}, "Leave one of the two out"),
        ({"video": {"cumulative_mbps": [1450, 24500]}}, "at most 10000"),
        ({"video": {"cumulative_mbps": [1e-300]}}, "less than one bit"),
        ({"video": {"sizes": [[1e300]]}}, "at most"),
        ({"video": {"chunk_s": 1e-9}}, "at least 0.01"),
        ({"video": {"chunks": 10**9}}, "at most 100000"),
        ({"video": {"chunks": 10**5, "chunk_s": 60}}, "could last over"),
        ({"links": [{}] * 257}, "at most 256"),
        ({"lookahead": 100_000}, "400,001 actions"),
    ],
)
@pytest.mark.parametrize("make", [load_scenario, lambda keys: Scenario(**keys)])
def test_each_mistake_has_its_own_message(make, keys, message):
    with pytest.raises(GroupCastError, match=message):
        make(keys)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Scenario(lookahead=True),
        lambda: Scenario(format=True),
        lambda: Link(cap_mbit=False),
        lambda: Link(max_layer=np.True_),
        lambda: Video(cumulative_mbps=[True, 2]),
        lambda: Video(sizes=np.ones((1, 1), bool)),
    ],
)
def test_a_boolean_is_not_a_number(make):
    with pytest.raises(GroupCastError, match="true and false are not numbers"):
        make()


def test_a_mistyped_scenario_gets_the_nearest_name_or_file(tmp_path):
    with pytest.raises(GroupCastError, match="Did you mean 'preference'"):
        load_scenario("preferance")
    write(tmp_path / "campus.toml", "")
    with pytest.raises(GroupCastError, match=r"Did you mean '.*campus\.toml'"):
        load_scenario(tmp_path / "campos.toml")


def test_paths_in_a_file_are_relative_to_it_and_keywords_to_the_caller(tmp_path, monkeypatch):
    write(tmp_path / "study" / "s.toml", 'traces = "logs"')
    write(tmp_path / "study" / "named.toml", 'traces = "hsdpa"')
    monkeypatch.chdir(tmp_path)
    assert load_scenario("study/s.toml").traces == str(tmp_path / "study" / "logs")
    assert load_scenario("study/s.toml", traces="mine").traces == "mine"
    assert load_scenario("study/named.toml").traces == "hsdpa"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(encoding, tmp_path):
    raw = '# café\r\nmode = "stall"\r\n'.encode(encoding)
    assert load_scenario(write(tmp_path / "s.toml", raw)).mode == "stall"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mode = stall", "not valid TOML.*line 1"),
        ("\n# café".encode("cp1252"), "line 2 is not UTF-8"),
        ("a = " + "[" * 5000, "nested too deep"),
        ("a" + ".a" * 5000 + " = 1", "over 32 parts"),
        ("lookahead = " + "9" * 5000, "not valid TOML"),
    ],
    ids=range(5),
)
def test_a_broken_file_is_named(content, message, tmp_path):
    with pytest.raises(GroupCastError, match=f"s.toml: .*{message}"):
        load_scenario(write(tmp_path / "s.toml", content))


def test_an_empty_file_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="sets nothing"):
        load_scenario(write(tmp_path / "s.toml", ""))


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=5,
)


def tables(model):
    return st.dictionaries(st.sampled_from(list(model.model_fields)), VALUES, max_size=2)


@settings(max_examples=200)
@given(
    tables(Scenario)
    | st.fixed_dictionaries({"video": tables(Video)})
    | st.fixed_dictionaries({"links": st.lists(tables(Link), max_size=2)})
)
def test_any_values_give_a_self_contained_scenario_or_our_own_error(keys):
    try:
        scenario = load_scenario(keys)
    except GroupCastError:
        return
    assert np.isfinite(scenario.video.sizes_mbit()).all()
    assert pickle.loads(pickle.dumps(scenario)) == load_scenario(scenario.model_dump()) == scenario
