"""Writing a model as ONNX."""

import logging
import shlex
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from gymnasium import spaces

from groupcast_agents.learned import AgentFile
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.onnx_file import CARD_KEY, onnx_policy
from groupcast_agents.learned.saved_model import SavedModel
from groupcast_agents.training.general import GeneralPolicy
from groupcast_agents.training.general_onnx import general_graph
from groupcast_env._io.files import write_atomically
from groupcast_env.env import GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import ScenarioLike

_TRIAL_STEPS = 300


class _UnfitError(Exception):
    """Why a model cannot be exported."""


def export_agent(
    agent: AgentFile, path: Path, scenario: ScenarioLike = "unlimited", request_first: bool = False
) -> None:
    """Write the part of a model that scores actions, with its card.

    A model that was trained elsewhere must fit `scenario`, and is tried there against its export.
    """
    model = agent.model()
    try:
        if (card := model.card) is not None:
            graph = _graph(model)
        else:
            env = agent.wrap(GroupCastEnv(scenario, traces="synthetic", trace_options={}))
            card, graph = model.card_for(env), _graph(model)
            _check_agreement(model, agent_bytes(graph, card), env)
    except _UnfitError as reason:
        raise GroupCastError(
            f"{agent.origin} cannot be exported: {reason}. Play the .zip file itself, as in: "
            f"groupcast leaderboard --policies {shlex.quote(agent.origin + agent.brackets)}"
        ) from reason
    if request_first:
        if hasattr(model.policy, "q_net") or hasattr(model.policy, "quantile_net"):
            raise GroupCastError("--request-first needs odds, but DQN gives values. Leave it out.")
        card = card.model_copy(update={"request_first": True, "format": 2})
    write_atomically(path, agent_bytes(graph, card))


def _graph(model: SavedModel) -> onnx.ModelProto:
    if isinstance(model.policy, GeneralPolicy):
        return general_graph(model.policy.network)
    if hasattr(model.policy, "lstm_actor"):
        raise _UnfitError("its LSTM remembers earlier steps, and an ONNX agent has no memory")
    if not isinstance(model.policy.observation_space, spaces.Box):
        raise _UnfitError("an ONNX agent takes a Box observation")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern torch's own internals.
            program: Any = torch.onnx.export(
                model.scorer,
                (torch.zeros(2, *model.takes),),
                input_names=["observation"],
                output_names=["scores"],
                dynamic_shapes=({0: torch.export.Dim("batch")},),
                opset_version=18,
                dynamo=True,
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise _UnfitError(f"torch cannot convert its network ({reason:.200})") from error
    proto: onnx.ModelProto = program.model_proto
    # The exporter notes each node's source, with paths that are nobody else's business.
    graph = proto.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        del part.metadata_props[:]
    return proto


def agent_bytes(graph: onnx.ModelProto, card: AgentCard) -> bytes:
    """The content of an agent's file."""
    onnx.helper.set_model_props(graph, {CARD_KEY: card.model_dump_json()})
    content: bytes = graph.SerializeToString()
    return content


def _check_agreement(model: SavedModel, content: bytes, env: Any) -> None:
    """Raise unless the file chooses as the model does, in states that random requests reach."""
    exported, own = onnx_policy(content, env, model.origin), model.predictor(env)
    generator, (observation, info), differing = np.random.default_rng(0), env.reset(seed=0), 0
    for _ in range(_TRIAL_STEPS):
        differing += exported(observation, info) != own(observation, info)
        observation, _, ended, _, info = env.step(
            generator.choice(info["action_mask"].nonzero()[0])
        )
        if ended:
            observation, info = env.reset()
    if differing > 1:  # One may be a tie, which rounding breaks either way.
        raise _UnfitError("its policy's class does not simply take the best-scored action")
