"""A batch's `info` in Gymnasium's form: each key has a twin, `_key`, that says who has it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env.engine import Report

_KEYS = ("action_mask", "link", "time_s", "step", "illegal_action")
_TWINS = tuple(f"_{key}" for key in _KEYS)


def batch_info(report: Report, chosen: NDArray[np.bool_] | None = None) -> dict[str, Any]:
    """The keys of every step: for all copies, or for the `chosen` ones with zeros elsewhere."""
    info = {key: getattr(report, key) for key in _KEYS}
    twins = np.empty((len(_KEYS), len(report.link)), np.bool_)
    twins[:] = True if chosen is None else chosen
    if chosen is not None:
        for key, values in info.items():
            info[key] = np.zeros_like(values)
            info[key][chosen] = values[chosen]
    info.update(zip(_TWINS, twins, strict=True))
    return info


def metrics_info(metrics: dict[int, dict[str, Any]], ended: NDArray[np.bool_]) -> dict[str, Any]:
    """The `metrics` key, from the metrics of each copy that has ended."""
    gathered: dict[str, Any] = {}
    for key, example in next(iter(metrics.values())).items():
        if isinstance(example, list):
            column = np.empty(len(ended), object)
        else:
            column = np.zeros(len(ended), type(example))
        for index, values in metrics.items():
            column[index] = values[key]
        gathered[key], gathered[f"_{key}"] = column, ended.copy()
    return {"metrics": gathered, "_metrics": ended.copy()}


def final_info(report: Report, ending: dict[str, Any]) -> dict[str, Any]:
    """The keys that keep the last step of copies which start anew in the same step."""
    ended = report.terminated
    observations = np.empty(len(ended), object)
    for index in ended.nonzero()[0]:
        observations[index] = report.observation[index].copy()
    return {
        "final_obs": observations,
        "_final_obs": ended.copy(),
        "final_info": batch_info(report, ended) | ending,
        "_final_info": ended.copy(),
    }
