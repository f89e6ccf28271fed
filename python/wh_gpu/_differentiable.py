"""What the wrappers for JAX and PyTorch share: the receivers as a pure function of the medium."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._solver import Problem, Pullback, Solver


class Differentiable:
    """Keeps the last solve, so that a gradient right after it takes only the adjoint solves."""

    def __init__(self, problem: Problem | Solver, device: str | int) -> None:
        self._solver = problem if isinstance(problem, Solver) else Solver(problem, device=device)
        native, frequencies = self._solver._native, len(self._solver.omegas)
        self.shape = (frequencies,) * (frequencies > 1) + (native.source_count, len(native.receiver_names))
        self._last: tuple[dict[str, NDArray[Any]], int, NDArray[Any], Pullback] | None = None
        self._lock = threading.Lock()
        self._defaults: dict[str, Any] = {}
        """What each key that has been given was at first."""

    def check(self, keys: list[str]) -> None:
        """Refuses what has no gradient, before a framework wraps the error in its own."""
        self._solver._native.gradient_keys(keys)

    def receivers(self, medium: Mapping[str, ArrayLike]) -> NDArray[np.complex128]:
        with self._lock:
            return self._solved(medium)[0].astype(np.complex128)

    def gradients(self, medium: Mapping[str, ArrayLike], weights: ArrayLike) -> dict[str, NDArray[Any]]:
        """Of Re Σ conj(weights)·receivers."""
        with self._lock:
            gradients = self._solved(medium)[1](weights)
        shaped = {key: np.reshape(gradients[key], np.shape(value)) for key, value in medium.items()}
        return {key: each if np.iscomplexobj(medium[key]) else each.real for key, each in shaped.items()}

    def _solved(self, medium: Mapping[str, ArrayLike]) -> tuple[NDArray[Any], Pullback]:
        values: dict[str, Any] = {key: np.array(value) for key, value in medium.items()}
        if self._last is not None:
            known, media, receivers, pullback = self._last
            is_same = known.keys() == values.keys() and all(np.array_equal(known[key], values[key]) for key in known)
            if is_same and media == self._solver._media:
                return receivers, pullback
            # Its fields are freed before the new ones need memory.
            self._last = None
            del pullback
        native = self._solver._native
        for key in values.keys() - self._defaults.keys():
            amplitudes = [each and complex(*each) for each in native.amplitudes()]
            self._defaults[key] = amplitudes if key == "amplitude" else native.medium_values(key)
        changes = self._defaults | values
        if "amplitude" in changes:
            self._solver.set_amplitudes(np.ravel(changes.pop("amplitude")))
        self._solver.set_medium(**changes)
        result, pullback = self._solver.vjp(values)
        self._last = (values, self._solver._media, result.receivers, pullback)
        return result.receivers, pullback
