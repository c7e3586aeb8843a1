import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from groupcast_agents.training import GroupCastVecEnv, Hindsight, SharedPolicy
from groupcast_agents.training.hindsight import GROUP_FEATURES, LINK_FEATURES

VIDEO = {"chunks": 20, "chunk_s": 2, "cumulative_mbps": [1, 2]}  # layers of 2 Mbit, due at 5, 7...


def make(**options):
    return gym.make_vec("GroupCast-v0", 1, video=VIDEO, links=[{}, {}], **options)


def after_a_base_request(bandwidth):
    """The plain observation, the group's features and each link's, at link 1's first turn."""
    env = Hindsight(make(mode="stall"))
    env.reset(options={"bandwidth": bandwidth})
    [row], size = env.step([1])[0], env.unwrapped.observation_layout.size
    links = row[size + GROUP_FEATURES :].reshape(2, LINK_FEATURES)
    return row[:size], row[size : size + GROUP_FEATURES], links


def test_it_foresees_a_late_base_layer_and_each_links_reach():
    # Link 0 is dead for 8 s, so it finishes at 8 + 2 / 2 = 9 s, which is 4 s late.
    _, group, (acting, carrier) = after_a_base_request([[0] * 8 + [2] * 92, [3] * 100])
    assert carrier[:4] == pytest.approx([9 / (9 + 4), 4 / (4 + 4), 1, 0])
    assert group[:3] == pytest.approx([1, 0, 4 / 4])
    # Mbit within 2, 5, 12 and 30 s, against the base layer's 1 Mbit/s for as long.
    assert carrier[4:] == pytest.approx([0, 0, 8 / (8 + 12), 44 / (44 + 30)])
    assert acting == pytest.approx([0] * 4 + [3 / (3 + 1)] * 4)


def test_the_environments_own_part_does_not_change_with_the_future():
    early, late = (
        after_a_base_request([[0] * dead + [2] * 50, [3] * (dead + 50)]) for dead in (1, 8)
    )
    assert np.array_equal(early[0], late[0])
    assert (early[1][0], late[1][0]) == (0, 1)


def test_the_future_reaches_the_critic_and_not_the_actor():
    inner = make(autoreset_mode="SameStep")
    layout, env = inner.observation_layout, GroupCastVecEnv(Hindsight(inner))
    model = MaskablePPO(SharedPolicy, env, n_steps=256, policy_kwargs={"layout": layout}, seed=0)
    network = model.learn(256).policy.network
    seen = torch.from_numpy(env.reset())
    other = seen.clone()
    other[:, layout.size :] += 1
    (scores, value), (other_scores, other_value) = network(seen), network(other)
    assert torch.equal(scores, other_scores)
    assert torch.equal(scores, network.scores(seen[:, : layout.size]))
    assert value != other_value


def first_look(links, bandwidth, action=1):
    """Each link's features at link 1's first turn, in the links' own order."""
    env = Hindsight(gym.make_vec("GroupCast-v0", 1, video=VIDEO, links=links))
    env.reset(options={"bandwidth": bandwidth})
    [row], size = env.step([action])[0], env.unwrapped.observation_layout.size
    return row[size + GROUP_FEATURES :].reshape(2, LINK_FEATURES)[::-1]


def test_links_of_one_cell_are_foreseen_to_share_it():
    carrier, idle = first_look([{"cell": "a"}] * 2, [[2], [6]])
    assert carrier[0] == pytest.approx(1 / (1 + 4))  # alone so far, it takes 1 s
    assert carrier[4:] == pytest.approx([1 / (1 + 1)] * 4)
    assert idle[4:] == pytest.approx([3 / (3 + 1)] * 4)


def test_a_link_that_will_leave_carries_nothing_meanwhile_and_its_request_fails():
    # It would finish at 2 s, in time, but is away from 1 to 3 s.
    carrier, _ = first_look([{"away": [[1, 3]]}, {}], [[1], [1]])
    assert carrier[2] == 1
    assert carrier[4:] == pytest.approx([1 / (1 + 2), 3 / (3 + 5), 10 / (10 + 12), 28 / (28 + 30)])
