"""A solve as a function that PyTorch can differentiate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import torch
from numpy.typing import NDArray

from ._differentiable import Differentiable
from ._solver import Problem, Solver


def _on_host(keys: Sequence[str], values: Sequence[torch.Tensor]) -> dict[str, NDArray[Any]]:
    return {key: value.detach().cpu().resolve_conj().numpy() for key, value in zip(keys, values, strict=True)}


def _each(function: Any, size: int, axes: Sequence[int | None], arguments: Sequence[Any]) -> list[Any]:
    """Applies it to each slice of a batch in turn. Whatever is no tensor has no axis."""
    pairs = list(zip(arguments, axes, strict=True))
    slices = ([each.select(axis, n) if isinstance(axis, int) else each for each, axis in pairs] for n in range(size))
    return [function.apply(*own) for own in slices]


class _Pullback(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    """A function of its own, so that `torch.func` hands it plain tensors."""

    @staticmethod
    def forward(solves: Differentiable, keys: list[str], weights: torch.Tensor, *values: torch.Tensor) -> Any:
        gradients = solves.gradients(_on_host(keys, values), weights.detach().cpu().resolve_conj().numpy())
        return tuple(torch.tensor(gradients[key]).to(own) for key, own in zip(keys, values, strict=True))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *weights: torch.Tensor) -> Any:
        raise RuntimeError("a solve has first derivatives only")

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> Any:
        by_key = tuple(map(torch.stack, zip(*_each(_Pullback, info.batch_size, axes, arguments), strict=True)))
        return by_key, (0,) * len(by_key)


class _Solve(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(solves: Differentiable, keys: list[str], *values: torch.Tensor) -> torch.Tensor:
        receivers = torch.from_numpy(solves.receivers(_on_host(keys, values)))
        return receivers.to(values[0].device, torch.promote_types(values[0].dtype, torch.complex64))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.solves, context.keys, *values = inputs
        context.save_for_backward(*values)

    @staticmethod
    def backward(context: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *_Pullback.apply(context.solves, context.keys, weights, *context.saved_tensors)

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> Any:
        return torch.stack(_each(_Solve, info.batch_size, axes, arguments)), 0


def differentiable(problem: Problem | Solver, *, device: str | int = "auto") -> Callable[..., torch.Tensor]:
    """The complex receivers as a function of keys of `medium` and of `amplitude`, as in `f(speed=c)`.

    The tensors have the shapes of the values in the problem, whose grid is held. It works under
    `torch.func.grad`, `vjp` and `vmap`.
    """
    solves = Differentiable(problem, device)

    def receivers(**medium: torch.Tensor) -> torch.Tensor:
        solves.check(list(medium))
        return _Solve.apply(solves, list(medium), *map(torch.as_tensor, medium.values()))

    return receivers
