import pytest
from hypothesis import given
from hypothesis import strategies as st

from groupcast_agents.evaluation.spec import PolicySpec, parse_policy, split_list
from groupcast_env import GroupCastError


@pytest.mark.parametrize(
    ("text", "name", "params", "label"),
    [
        ("bb", "bb", {}, "bb"),
        ("pb[alpha=1, probe=false]", "pb", {"alpha": 1, "probe": False}, "pb[alpha=1,probe=false]"),
        ("fast=groupcast[predictor=last]", "groupcast", {"predictor": "last"}, "fast"),
        ("=1+1=my.module:make", "my.module:make", {}, "=1+1"),
    ],
)
def test_a_policy_is_read_with_its_parameters_and_label(text, name, params, label):
    assert parse_policy(text) == PolicySpec(name, params, label)


def test_a_path_that_exists_is_not_split(tmp_path):
    (folder := tmp_path / "lr=0.1[a]").mkdir()
    assert parse_policy(f"mine={folder}") == PolicySpec(str(folder), {}, "mine")


def test_commas_inside_brackets_do_not_split_a_list():
    assert split_list("bb, pb[alpha=1,beta=2],") == ["bb", "pb[alpha=1,beta=2]"]


@pytest.mark.parametrize("text", ["", "bb[alpha]", "bb[alpha=1", "bb[a=1,a=2]", "label="])
def test_a_malformed_policy_is_refused(text):
    with pytest.raises(GroupCastError, match="policy"):
        parse_policy(text)


@given(
    st.dictionaries(
        st.sampled_from(["alpha", "probe", "kind"]),
        st.booleans() | st.integers() | st.floats(0, 1e6) | st.text("ab1 ,.=", min_size=1),
    )
)
def test_a_policys_text_reads_back_as_the_same_parameters(params):
    assert parse_policy(PolicySpec("bb", params).text).params == params
