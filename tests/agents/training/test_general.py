"""The general network: one set of weights for any scenario, in torch and as ONNX."""

import copy

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from groupcast_agents import make_policy
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.onnx_file import onnx_policy
from groupcast_agents.training.decisions import decisions_in
from groupcast_agents.training.export import agent_bytes
from groupcast_agents.training.general import GeneralNetwork
from groupcast_agents.training.general_onnx import general_graph
from groupcast_agents.training.muon import Muon
from groupcast_agents.training.variety import varied
from groupcast_env import GroupCastVectorEnv, load_scenario
from groupcast_env.observation import ExtendedLayout

VARIED = varied([load_scenario()], 200)


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    network = GeneralNetwork(ExtendedLayout(4, 6, 4), 16)
    for weights in (*network.parameters(), *network.buffers()):
        weights.data.normal_(std=0.3)
    return network


def midway(scenario, **keys):
    """A batch, its observations and its info, after some random steps."""
    env = GroupCastVectorEnv(3, scenario, **keys)
    policy, (observations, info) = make_policy("random", env), env.reset(seed=0)
    for _ in range(25):
        observations, *_, info = env.step(policy(observations, info))
    return env, observations, info


@given(st.sampled_from(VARIED))
@settings(max_examples=20)
def test_onnx_scores_as_torch_does_in_any_shape(network, scenario):
    env, observations, _ = midway(scenario, observation="extended")
    agent = onnx_policy(agent_bytes(general_graph(network), AgentCard.general()), env, "it")
    expected = network.scores(torch.tensor(observations), env.observation_layout)
    assert agent._score(observations) == pytest.approx(expected.detach().numpy(), abs=1e-4)


def test_neither_the_other_links_order_nor_empty_slots_change_a_score(network):
    plain, padded = (midway("capped", observation="extended", max_links=n) for n in (4, 9))
    expected = network.scores(torch.tensor(plain[1]))
    layout = padded[0].observation_layout
    links = layout.split(padded[1])[1]
    links[:, 1:] = links[:, :0:-1].copy()
    torch.testing.assert_close(network.scores(torch.tensor(padded[1]), layout), expected)


def test_the_future_reaches_the_critic_and_not_the_actor(network):
    _, observations, _ = midway("unlimited", observation="extended")
    seen = decisions_in(torch.tensor(observations), network.layout)
    for part in ("future", "link_futures"):
        other = seen._replace(**{part: getattr(seen, part) + 1})
        assert torch.equal(network.odds(seen)[0], network.odds(other)[0])
        assert (network.values(seen) != network.values(other)).all()


def test_its_own_gradients_of_pooling_are_the_numerical_ones(network):
    _, observations, _ = midway("unlimited", observation="extended")
    seen, exact = (
        decisions_in(torch.tensor(observations).double(), network.layout),
        copy.deepcopy(network).double(),
    )
    links = seen.links.requires_grad_()
    assert torch.autograd.gradcheck(
        lambda rows: exact.odds(seen._replace(links=rows))[0], links, fast_mode=True
    )


def test_varied_scenarios_span_what_the_agent_is_said_to_play():
    def span(measure):
        return min(map(measure, VARIED)), max(map(measure, VARIED))

    assert span(lambda one: len(one.links)) == (1, 16)
    assert span(lambda one: one.video.layers) == (2, 10)
    assert span(lambda one: one.lookahead) == (3, 30)


def test_muon_moves_a_matrix_about_equally_in_every_direction():
    weights = torch.nn.Parameter(torch.zeros(4, 25))
    weights.grad = torch.eye(4, 25) * torch.tensor([[10.0], [1.0], [0.3], [0.1]])
    Muon([weights], lr=1.0).step()
    assert -weights.detach().diagonal().numpy() == pytest.approx(np.ones(4), abs=0.35)
