import numpy as np
import pytest

from groupcast_env import Video


def test_constant_sizes_are_each_layers_share_of_the_rate():
    video = Video(chunks=2, chunk_s=4, cumulative_mbps=[1, 2.5])
    assert video.sizes_mbit().tolist() == [[4, 6], [4, 6]]


def test_vbr_keeps_each_layers_mean_and_varies_by_about_the_share_asked():
    sizes = Video(chunks=20_000, cumulative_mbps=[1, 2.5], vbr=0.3).sizes_mbit()
    assert sizes.mean(axis=0) == pytest.approx([2, 3])
    assert sizes.std(axis=0) / sizes.mean(axis=0) == pytest.approx([0.3, 0.3], rel=0.05)
    assert np.corrcoef(sizes.T)[0, 1] > 0.7
    assert np.corrcoef(sizes[1:, 0], sizes[:-1, 0])[0, 1] > 0.5


def test_vbr_depends_on_its_seed_alone():
    first, again, other = (Video(vbr=0.3, vbr_seed=seed).sizes_mbit() for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()
