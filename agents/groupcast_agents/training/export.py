"""Writing a model as ONNX."""

import logging
import warnings
from pathlib import Path

import onnx
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from groupcast_agents.learned.agent import AgentCard
from groupcast_agents.learned.onnx_file import CARD_KEY
from groupcast_agents.training.models import Scorer
from groupcast_env._io.files import write_atomically


def export_onnx(model: BaseAlgorithm, card: AgentCard, path: Path) -> None:
    """Write the part of a model that scores actions, with its card."""
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern torch's own internals.
        program = torch.onnx.export(
            Scorer(model).eval(),
            (torch.zeros(2, card.layout.size),),
            input_names=["observation"],
            output_names=["scores"],
            dynamic_shapes=({0: torch.export.Dim("batch")},),
            opset_version=18,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    # The exporter notes each node's source, with paths that are nobody else's business.
    graph = proto.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info):
        del part.metadata_props[:]
    onnx.helper.set_model_props(proto, {CARD_KEY: card.model_dump_json()})
    write_atomically(path, proto.SerializeToString())
