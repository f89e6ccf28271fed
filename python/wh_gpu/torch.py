"""A solve as a function that PyTorch can differentiate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import torch
from numpy.typing import NDArray

from ._differentiable import Differentiable
from ._solver import Problem, Solver


def _on_host(keys: Sequence[str], values: Sequence[torch.Tensor]) -> dict[str, NDArray[Any]]:
    return {key: value.detach().cpu().numpy() for key, value in zip(keys, values, strict=True)}


class _Solve(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(context: Any, solves: Differentiable, keys: list[str], *values: torch.Tensor) -> torch.Tensor:
        context.solves, context.keys = solves, keys
        context.save_for_backward(*values)
        receivers = torch.from_numpy(solves.receivers(_on_host(keys, values)))
        return receivers.to(values[0].device, torch.promote_types(values[0].dtype, torch.complex64))

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise RuntimeError("a solve has first derivatives only; leave out create_graph")
        keys, values = context.keys, context.saved_tensors
        gradients = context.solves.gradients(_on_host(keys, values), weights.cpu().resolve_conj().numpy())
        return None, None, *(torch.as_tensor(gradients[key]).to(own) for key, own in zip(keys, values, strict=True))


def differentiable(problem: Problem | Solver, *, device: str | int = "auto") -> Callable[..., torch.Tensor]:
    """The complex receivers as a function of keys of `medium`, as in `f(speed=c)`.

    The tensors have the shapes of the values in the problem, whose grid is held.
    """
    solves = Differentiable(problem, device)

    def receivers(**medium: torch.Tensor) -> torch.Tensor:
        solves.check(list(medium))
        return _Solve.apply(solves, list(medium), *map(torch.as_tensor, medium.values()))

    return receivers
