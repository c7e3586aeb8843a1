"""Fitting a profile to recorded windows."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from groupcast_env._jit import Floats
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.logs import Window
from groupcast_env.traces.profile import Kind, Profile
from groupcast_env.traces.synthetic import (
    LEVEL_POINTS,
    LEVEL_REACH,
    MEAN_POINTS,
    OUTAGE_POINTS,
    generate_many,
)

_MAX_KINDS = 12
_WINDOWS_A_KIND = 5
_SHORTEST_S = 10
_LAGS_S = (1, 2, 5, 10, 20, 30, 60)
_OUTAGE_LEVEL = 0.06  # of a window's mean
_ROUNDS = 4
_TRIAL_TRACES = 300
_DYNAMICS = ("fast_keep", "slow_keep", "slow_share", "noise_share")


def fit_profile(windows: Sequence[Window], scale: float = 1.0, source: str = "") -> Profile:
    """A profile whose traces resemble `windows` multiplied by `scale`."""
    traces = [window.mbps * scale for window in windows if len(window.mbps) >= _SHORTEST_S]
    traces = [trace for trace in traces if trace.mean() > 0]
    if not traces:
        raise GroupCastError(
            f"Fitting needs a log of {_SHORTEST_S} s or more with some bandwidth. Add longer logs."
        )
    traces.sort(key=lambda trace: float(trace.std() / trace.mean()))
    count = min(max(len(traces) // _WINDOWS_A_KIND, 1), _MAX_KINDS)
    groups = np.array_split(np.arange(len(traces)), count)
    kinds = [_fit_kind([traces[at] for at in group], len(group) / len(traces)) for group in groups]
    return Profile(source=source, kinds=tuple(kinds))


def _fit_kind(traces: list[Floats], share: float) -> Kind:
    """Means, levels and outage lengths are read off the traces; the rest is found by simulation."""
    shapes = [trace / trace.mean() for trace in traces]
    levels = np.concatenate(shapes)
    up, down = levels[levels >= _OUTAGE_LEVEL], levels[levels < _OUTAGE_LEVEL]
    lengths_s = np.concatenate([_outage_lengths_s(shape) for shape in shapes])
    scores = np.linspace(-LEVEL_REACH, LEVEL_REACH, LEVEL_POINTS)
    means = np.quantile([trace.mean() for trace in traces], np.linspace(0, 1, MEAN_POINTS))
    kind = Kind(
        share=round(share, 6),
        outages_per_s=len(lengths_s) / len(levels),
        outage_level=round(down.sum() / max(len(down), 1), 4),
        outage_s=_rounded(_equally_likely(lengths_s)) if len(down) else (1.0,),
        mean_mbps=_rounded(means),
        levels=_rounded(np.quantile(up, ndtr(scores))),
    )
    seconds = int(np.median([len(shape) for shape in shapes]))
    whole = np.array([shape[:seconds] for shape in shapes if len(shape) >= seconds])
    return _fit_dynamics(kind, whole, len(down) / len(levels))


def _fit_dynamics(kind: Kind, shapes: Floats, down_share: float) -> Kind:
    """Match the shapes' autocorrelation, and then the share of time spent in outages."""
    records, trial = Profile(kinds=(kind,)).records(), np.empty((_TRIAL_TRACES, shapes.shape[1]))
    records["mean_mbps"] = 1.0
    target = _autocorrelation(shapes)

    def misfit(dynamics: Floats) -> Floats:
        for name, value in zip(_DYNAMICS, dynamics, strict=True):
            records[name] = value
        generate_many(records, 0, trial)
        return _autocorrelation(trial) - target

    dynamics = np.array([0.8, 0.97, 0.5, 0.05])
    for _ in range(_ROUNDS):
        # Outages come and go in steps, so the search takes wide differences.
        dynamics = least_squares(
            misfit,
            dynamics,
            bounds=([0.01, 0.8, 0.01, 1e-3], [0.97, 0.998, 0.99, 0.95]),
            diff_step=[0.04, 0.005, 0.08, 0.2],
            x_scale=[0.1, 0.01, 0.2, 0.03],
            max_nfev=10,
        ).x
        misfit(dynamics)
        correction = down_share / max((trial < _OUTAGE_LEVEL).mean(), 1e-9)
        records["outages_per_s"] = np.minimum(records["outages_per_s"] * min(correction, 2), 1)
    found = _rounded(np.append(dynamics, records["outages_per_s"]))
    return kind.model_copy(update=dict(zip((*_DYNAMICS, "outages_per_s"), found, strict=True)))


def _outage_lengths_s(shape: Floats) -> Floats:
    edges = np.flatnonzero(np.diff(shape < _OUTAGE_LEVEL, prepend=False, append=False))
    return (edges[1::2] - edges[::2]).astype(np.float64)


def _equally_likely(lengths_s: Floats) -> Floats:
    """The means of equal slices of the sorted lengths, which unlike quantiles keep their mean."""
    slices = np.repeat(np.sort(lengths_s), OUTAGE_POINTS).reshape(OUTAGE_POINTS, -1)
    return np.asarray(slices.mean(axis=1).round().clip(max=1e4))


def _autocorrelation(shapes: Floats) -> Floats:
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    energy = np.einsum("ij,ij->i", centred, centred) + 1e-9
    return np.array(
        [
            (np.einsum("ij,ij->i", centred[:, lag:], centred[:, :-lag]) / energy).mean()
            for lag in _LAGS_S
            if lag < shapes.shape[1] / 2
        ]
    )


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in values)
