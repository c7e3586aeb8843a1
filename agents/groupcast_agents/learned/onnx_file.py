"""Running an agent's ONNX file."""

import functools
import os
from collections.abc import Sequence
from typing import Any

from groupcast_agents.learned.agent import Agent
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.observing import layout_of, observer
from groupcast_env.errors import GroupCastError

CARD_KEY = "groupcast"  # the metadata entry that holds the card
PARTS = ("playback", "links", "window")  # a general agent's inputs, as a layout splits them


def onnx_card(content: bytes, origin: str) -> AgentCard:
    """The card of an ONNX file."""
    text = _load(content, origin).get_modelmeta().custom_metadata_map.get(CARD_KEY)
    if text is None:
        raise GroupCastError(
            f"{origin} does not say which observation it expects. Write it with groupcast "
            f"export, or add the {CARD_KEY!r} metadata that docs/agents.md describes."
        )
    return AgentCard.from_json(text, origin)


def onnx_policy(content: bytes, env: Any, origin: str) -> Agent:
    """The policy in an ONNX file."""
    card, network = onnx_card(content, origin), _load(content, origin)
    inputs, scores = network.get_inputs(), network.get_outputs()[0]
    layout = card.layout_in(layout_of(env))
    if card.is_general:
        if [one.name for one in inputs] != list(PARTS):
            raise GroupCastError(f"{origin} must take the inputs {', '.join(PARTS)}.")
        observe = observer(card, (), env, origin)
        return Agent(observe, lambda rows: _run(network, PARTS, layout.split(rows)), card)
    if len(inputs) != 1 or inputs[0].type != "tensor(float)":
        raise GroupCastError(f"{origin} must take one input: a batch of float32 observations.")
    if scores.shape[1:] != [actions := 1 + layout.lookahead * layout.layers]:
        raise GroupCastError(
            f"{origin} gives scores of shape {scores.shape[1:]}, but its card describes "
            f"{actions} actions. Mend the card, or write the file with groupcast export."
        )
    names, observe = [inputs[0].name], observer(card, inputs[0].shape[1:], env, origin)
    return Agent(observe, lambda rows: _run(network, names, [rows]), card)


def _run(network: Any, names: Sequence[str], arrays: Sequence[Any]) -> Any:
    return network.run(None, dict(zip(names, arrays, strict=True)))[0]


@functools.lru_cache(maxsize=4)
def _load(content: bytes, origin: str) -> Any:
    # Or else onnxruntime stores an id for this machine and uploads events. The variable counts
    # only before the import; the call is for Windows, and for a program that imported it first.
    quiet = os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1") == "1"
    import onnxruntime

    if quiet:
        onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # The networks are small, and one thread gives the same sums however work is shared out.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    except Exception as error:
        raise GroupCastError(
            f"{origin} is not an ONNX model that loads here. Write it with groupcast export."
        ) from error
