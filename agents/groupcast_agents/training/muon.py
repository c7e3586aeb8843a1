"""Muon (Jordan et al., 2024). Torch's own works in bfloat16, which most CPUs are slow at."""

from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_DECAY = 0.03  # steps of a fixed size would make the weights grow without end
_QUINTIC = 3.4445, -4.7750, 2.0315  # applied repeatedly, it takes each singular value to about 1
_ADAM_SIZE = 0.2  # the usual root mean square of Adam's step, so that one learning rate suits both


class Muon(torch.optim.Adam):
    """Moves each matrix along its momentum made orthogonal, and all else as Adam does."""

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Update the weights from their gradients."""
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is None or weights.ndim != 2 or 1 in weights.shape:
                    continue
                if not (state := self.state[weights]):
                    state.update(step=torch.zeros(()), momentum=torch.zeros_like(weights))
                momentum = state["momentum"].lerp_(weights.grad, 1 - _MOMENTUM)
                size = group["lr"] * _ADAM_SIZE * max(weights.shape) ** 0.5
                weights.mul_(1 - group["lr"] * _DECAY)
                weights.sub_(_orthogonal(weights.grad.lerp(momentum, _MOMENTUM)), alpha=size)
                weights.grad = None  # which Adam passes over
        return super().step(closure)


def _orthogonal(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    (first, third, fifth), matrix = _QUINTIC, matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        powers = torch.addmm(gram, gram, gram, beta=third, alpha=fifth)
        matrix = torch.addmm(matrix, powers, matrix, beta=first)
    return matrix
