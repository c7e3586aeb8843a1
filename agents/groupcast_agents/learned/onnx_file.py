"""Running an agent's ONNX file."""

from pathlib import Path
from typing import Any

import onnxruntime

from groupcast_agents.learned.agent import Agent, AgentCard
from groupcast_env.errors import GroupCastError

CARD_KEY = "groupcast"  # the metadata entry that holds the card


def onnx_policy(path: Path, env: Any, origin: str) -> Agent:
    """The policy in an ONNX file."""
    options = onnxruntime.SessionOptions()
    # The networks are small, and one thread gives the same sums however work is shared out.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:
        raise GroupCastError(
            f"{origin} is not an ONNX model that loads here. Write it with groupcast export."
        ) from error
    text = session.get_modelmeta().custom_metadata_map.get(CARD_KEY)
    if text is None:
        raise GroupCastError(
            f"{origin} does not say which observation it expects. Write it with groupcast "
            f"export, or add the {CARD_KEY!r} metadata that docs/training.md describes."
        )
    card = AgentCard.from_json(text, origin)
    inputs, outputs = session.get_inputs(), session.get_outputs()
    if len(inputs) != 1 or inputs[0].type != "tensor(float)":
        raise GroupCastError(f"{origin} must take one input: a batch of float32 observations.")
    card.check_shapes(inputs[0].shape[1:], outputs[0].shape[1:], origin)
    name = inputs[0].name
    return Agent(lambda rows: session.run(None, {name: rows})[0], card, env, origin)
