import pickle

import numpy as np
import pytest

from groupcast_env import GroupCastError, Scenario, Video, load_scenario
from tests.env.traces.samples import CASES, write

pytestmark = pytest.mark.filterwarnings("error")
SIZES = [[1, 2], [3, 6]]
LONG = "segment,layer_id,bytes\n0,0,125000\n0,16,250000\n1,0,375000\n1,16,750000\n"


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        LONG.replace(",", ";").replace("\n", "\r\n").upper().encode("utf-16"),
        "Size (kbit),Layer,Chunk\n6000,1,2\n1000,0,1\n3000,0,2\n2000,1,1",
        "chunk,layer,size\n0,0,1 Mbit\n0,1,250 kB\n1,0,3 Mbit\n1,1,750 kB",
        "base_mbit,enhancement_mbit\n1,2\n3,6",
        "chunk;layer1_MB;layer0_MB;note\n0;0,25;0,125;intro\n1;0,75;0,375;",
    ],
)
def test_long_and_wide_files_give_mbit_and_imply_the_other_keys(text, tmp_path):
    video = Video(sizes=write(tmp_path / "sizes.csv", text))
    assert video.sizes_mbit() == pytest.approx(np.array(SIZES))
    assert (video.chunks, video.cumulative_mbps) == (2, pytest.approx((1, 3)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,6", "no clear unit"),
        (LONG.replace("bytes", "size_kb"), "no clear unit"),
        ("layer0_mbit,layer1\n1,2\n3,6", "'layer1' has no size unit"),
        (LONG.replace("bytes", "cumulative_bytes"), "each layer's own size"),
        (LONG.replace("1,16,750000\n", ""), "chunk 1 has no layer 16"),
        (LONG.replace("\n1,", "\n2,"), "chunk 1 is missing"),
        (LONG + "0,16,5\n", "line 6 repeats"),
        (LONG.replace("250000", "0"), "line 3.*no size"),
        (LONG.replace("250000", "-1"), "line 3.*from 0 up"),
        (LONG.replace(",", ";").replace("000\n", ".000\n"), "line 2.*thousands separator"),
    ],
)
def test_doubtful_or_faulty_sizes_are_refused(text, message, tmp_path):
    with pytest.raises(GroupCastError, match=f"sizes.csv: .*{message}"):
        Video(sizes=write(tmp_path / "sizes.csv", text))


def test_bare_numbers_are_mbit_only_where_the_rates_bear_that_out(tmp_path):
    path = write(tmp_path / "sizes.csv", "1,2\n3,6")
    assert Video(sizes=path, cumulative_mbps=[1.1, 3]).sizes == ((1, 2), (3, 6))
    with pytest.raises(GroupCastError, match="no clear unit"):
        Video(sizes=path, cumulative_mbps=[8, 24])


def test_sizes_far_from_the_rates_are_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="Check the unit"):
        Video(sizes=write(tmp_path / "sizes.csv", LONG), cumulative_mbps=[8, 24])


def test_a_scenario_keeps_its_sizes_once_the_file_is_gone(tmp_path):
    sizes = write(tmp_path / "video" / "sizes.csv", LONG)
    scenario = load_scenario(write(tmp_path / "s.toml", '[video]\nsizes = "video/sizes.csv"'))
    sizes.unlink()
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario
    assert pickle.loads(pickle.dumps(scenario)).video.sizes_mbit() == pytest.approx(np.array(SIZES))


@pytest.mark.parametrize(("name", "row"), [("sizes_by_qp", [1.6, 2.4]), ("sizes_listing", [2, 2])])
def test_names_say_which_layer_a_size_is(name, row):
    assert load_scenario(CASES / f"{name}.toml").video.sizes == (pytest.approx(row),) * 3


@pytest.mark.parametrize(
    "text",
    [
        "chunk,crf20_bytes,crf40_bytes\n0,250000,125000\n",
        "chunk,layer1_bytes,layer0_bytes\n0,250000,125000\n",
        "chunk,720p_qp20_bytes,720p_qp40_bytes\n0,250000,125000\n",
        "chunk,QP40_L0_bytes,QP20_L1_bytes\n0,125000,250000\n",
        "chunk,q20_bytes,q40_bytes\n0,250000,125000\n",
        "chunk,high_bytes,low_bytes\n0,250000,125000\n",
        "chunk,l0_bytes,l1_bytes,total_bytes\n0,125000,250000,375000\n",
        "chunk,layer,bytes\n0,L1,250000\n0,L0,125000\n",
        "chunk,qp,bytes\n0,20,250000\n0,40,125000\n",
        "name,bytes\nlayer_1/chunk_0.svc,250000\nlayer_0/chunk_0.svc,125000\n",
    ],
)
def test_the_base_layer_comes_first_wherever_it_stands(text, tmp_path):
    assert Video(sizes=write(tmp_path / "sizes.csv", text)).sizes == (pytest.approx((1, 2)),)
