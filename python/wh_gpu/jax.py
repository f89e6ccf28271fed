"""A solve as a function that JAX can differentiate in reverse mode."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ._differentiable import Differentiable
from ._solver import Problem, Solver

_Medium = dict[str, jax.Array]
_Like: Callable[..., Any] = jax.ShapeDtypeStruct


def differentiable(problem: Problem | Solver, *, device: str | int = "auto") -> Callable[..., jax.Array]:
    """The complex receivers as a function of keys of `medium` and of `amplitude`, as in `f(speed=c)`.

    The values have the shapes of those in the problem, whose grid is held. It works under `jit` and `vmap`.
    """
    solves = Differentiable(problem, device)

    def call(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
        def on_host(*values: Any) -> Any:
            return jax.tree.map(lambda value, own: np.asarray(value, own.dtype), function(*values), like)

        return jax.pure_callback(on_host, like, *arguments, vmap_method="sequential")

    def forward(medium: _Medium) -> Any:
        return call(solves.receivers, _Like(solves.shape, jnp.result_type(complex)), medium)

    def backward(medium: _Medium, cotangent: jax.Array) -> tuple[_Medium]:
        like = {key: _Like(value.shape, value.dtype) for key, value in medium.items()}
        # JAX pairs a cotangent with a change in the receivers without conjugating it.
        return (jax.tree.map(jnp.conj, call(solves.gradients, like, medium, cotangent.conj())),)

    solve = jax.custom_vjp(forward)
    solve.defvjp(lambda medium: (forward(medium), medium), backward)

    def receivers(**medium: ArrayLike) -> jax.Array:
        solves.check(list(medium))
        return jnp.asarray(solve({key: jnp.asarray(value) for key, value in medium.items()}))

    return receivers
