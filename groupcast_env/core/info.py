"""Other forms of `info`: a flat one, and a batch's, where `_key` says which copies have `key`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env._jit import BOOL, FLOAT64
from groupcast_env.core.kernels import Report
from groupcast_env.observation import Observation

_OBJECT = np.dtype(object)
_NO_METRICS_YET = {
    "qoe": 0.0,
    "skip_pct": 0.0,
    "stall_s": 0.0,
    "left": False,
    "rate_mbps": 0.0,
    "switching_mbps": 0.0,
}


def flat_info(info: dict[str, Any]) -> dict[str, Any]:
    """One step's `info` with the scalar metrics in place of `metrics`, as zeros until the end."""
    flat = dict(info)
    metrics = flat.pop("metrics", _NO_METRICS_YET)
    return flat | {key: type(zero)(metrics[key]) for key, zero in _NO_METRICS_YET.items()}


def batch_info(report: Report, chosen: NDArray[np.bool_]) -> dict[str, Any]:
    """The keys of every step, said to belong to the `chosen` copies."""
    return {
        "action_mask": report.action_mask,
        "_action_mask": chosen.copy(),
        "link": report.link,
        "_link": chosen.copy(),
        "time_s": report.time_s,
        "_time_s": chosen.copy(),
        "step": report.step,
        "_step": chosen.copy(),
        "illegal_action": report.illegal_action,
        "_illegal_action": chosen.copy(),
    }


def partial_info(report: Report, chosen: NDArray[np.bool_]) -> dict[str, Any]:
    """A copy of `batch_info` with zeros for the copies that are not `chosen`."""
    info, rows = batch_info(report, chosen), chosen.nonzero()
    for key, values in info.items():
        if not key.startswith("_"):
            info[key] = np.zeros(values.shape, values.dtype)
            info[key][rows] = values[rows]
    return info


def metrics_info(metrics: dict[int, dict[str, Any]], count: int) -> dict[str, Any]:
    """The `metrics` key of `count` copies, from the metrics of those that have just ended."""
    if not metrics:
        return {}
    # Rows of three tables take less time to make than arrays of their own.
    flags, numbers = np.zeros((12, count), BOOL), np.zeros((5, count), FLOAT64)
    lists = np.empty((4, count), _OBJECT)
    gathered = {
        "counts": lists[0], "_counts": flags[0],
        "qoe": numbers[0], "_qoe": flags[1],
        "skip_pct": numbers[1], "_skip_pct": flags[2],
        "stall_s": numbers[2], "_stall_s": flags[3],
        "left": flags[11], "_left": flags[4],
        "rate_mbps": numbers[3], "_rate_mbps": flags[5],
        "switching_mbps": numbers[4], "_switching_mbps": flags[6],
        "layers": lists[1], "_layers": flags[7],
        "used_mbit": lists[2], "_used_mbit": flags[8],
        "wasted_mbit": lists[3], "_wasted_mbit": flags[9],
    }  # fmt: skip
    for index, values in metrics.items():
        flags[:11, index] = True
        for key, value in values.items():
            gathered[key][index] = value
    return {"metrics": gathered, "_metrics": flags[10]}


def final_info(
    report: Report, shown: Observation, ended: NDArray[np.bool_], ending: dict[str, Any]
) -> dict[str, Any]:
    """The keys that keep the last step of copies which start anew in the same step."""
    observations = np.empty(len(ended), object)
    for index in ended.nonzero()[0]:
        observations[index] = shown[index].copy()
    return {
        "final_obs": observations,
        "_final_obs": ended.copy(),
        "final_info": partial_info(report, ended) | ending,
        "_final_info": ended.copy(),
    }
