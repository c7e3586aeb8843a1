"""The actor of `GeneralNetwork` as ONNX. It is built node by node, since its shapes are free."""

from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor, nn

from groupcast_agents.training.decisions import AWAY, CANDIDATE, LINK, PIECE, PLAYBACK, PRESENT
from groupcast_agents.training.general import NO_CANDIDATE, GeneralNetwork

_INPUTS: dict[str, list[str | int]] = {
    "playback": ["batch", PLAYBACK],
    "links": ["batch", "links", LINK],
    "window": ["batch", "chunks", "layers", PIECE],
}


class _Graph:
    """Collects nodes. An input is a node's name, or numbers, which become a constant."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        names = [one if isinstance(one, str) else self._constant(one) for one in inputs]
        output = output or f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], **attributes))
        return output

    def linear(self, rows: str, layer: nn.Linear, *before: Any) -> str:
        """A layer, with the standardisers of its first inputs folded in."""
        weight = layer.weight.detach().cpu().clone()
        bias = 0 * weight[:, 0] if layer.bias is None else layer.bias.detach().cpu()
        start = 0
        for one in before:
            columns = weight[:, start : (start := start + len(one.scale))]
            bias = bias + columns @ one.shift.cpu()
            columns *= one.scale.cpu()
        return self("Gemm", rows, weight.T, bias)

    def _constant(self, value: Any) -> str:
        array = value.numpy() if isinstance(value, Tensor) else np.asarray(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, f"constant{len(self.constants)}"))
        return str(self.constants[-1].name)


def general_graph(network: GeneralNetwork) -> onnx.ModelProto:
    """A model from the three parts of extended observations to a score for each action."""
    node, scaling = _Graph(), network.standardizers

    links = node("Reshape", "links", [-1, LINK])
    encoded = node("Relu", node.linear(links, network.link, scaling["links"]))
    stacked = node("Concat", node("Shape", "links", end=2), [network.link.out_features], axis=0)
    members = node("MatMul", links, np.isin(np.arange(LINK), [PRESENT, AWAY])[:, None] * 1.0)
    members = node(
        "Reshape", members, node("Concat", node("Shape", "links", end=1), [1, -1], axis=0)
    )
    weights = node("Div", members, node("ReduceSum", members, [2]))
    pool = node("Squeeze", node("MatMul", weights, node("Reshape", encoded, stacked)), [1])
    summary = node("Concat", "playback", node("Gather", "links", 0, axis=1), pool, axis=1)
    context = node.linear(summary, network.context, scaling["playback"], scaling["links"])
    context = node("Relu", context)

    pieces = node("Reshape", "window", [-1, PIECE])
    flags = node("Gather", pieces, CANDIDATE, axis=1)
    places = node("Reshape", node("NonZero", flags), [-1])
    owners = node("Div", places, node("ReduceProd", node("Shape", "window", start=1, end=3)))
    hidden = node.linear(node("Gather", pieces, places), network.piece, scaling["pieces"])
    hidden = node("Add", hidden, node("Gather", node.linear(context, network.intent), owners))
    hidden = node("Relu", node.linear(node("Relu", hidden), network.weigh))
    eagerness = node("Gather", node.linear(context, network.eagerness), owners)
    odds = node("Reshape", node("Add", node.linear(hidden, network.request), eagerness), [-1])

    blank = node("Expand", [NO_CANDIDATE], node("Shape", flags))
    rows = node("Concat", node("Shape", "window", end=1), [-1], axis=0)
    requests = node("Reshape", node("ScatterElements", blank, places, odds), rows)
    node("Pad", requests, [0, 1, 0, 0], output="scores")

    graph = helper.make_graph(
        node.nodes,
        "groupcast",
        [helper.make_tensor_value_info(n, TensorProto.FLOAT, s) for n, s in _INPUTS.items()],
        [helper.make_tensor_value_info("scores", TensorProto.FLOAT, ["batch", "actions"])],
        node.constants,
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)
