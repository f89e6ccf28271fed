"""Solves the Helmholtz equation on a GPU or the CPU. A problem is a file's path or a dict of its keys."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._native import DeviceError, InputError, NotConvergedError
from ._problem import encode

__all__ = ["DeviceError", "InputError", "Mesh", "Modes", "NotConvergedError", "Result", "Solver", "eigs", "solve"]

_Problem = str | PathLike[str] | Mapping[str, Any]
NotConvergedError.result = None


@dataclass(frozen=True)
class Mesh:
    """The nodes of one patch. A single grid is one patch."""

    name: str
    coordinates: tuple[NDArray[np.float64], ...]
    """x, y and in 3D z, each of the patch's shape."""
    mask: NDArray[np.uint8] | None
    """On overset grids: 1 where the equation is solved, 2 where interpolated, 0 where unused."""


@dataclass(frozen=True)
class Result:
    """Solutions by source. Several frequencies add a leading axis."""

    solution: Any
    """An array (sources, nx, ny[, nz]); on overset grids a dict of them by patch name."""
    receivers: NDArray[Any]
    """(sources, receivers)."""
    report: dict[str, Any]
    """As report.json."""
    meshes: list[Mesh]


@dataclass(frozen=True)
class Modes:
    """The modes nearest omega."""

    eigenfrequencies: NDArray[np.float64]
    modes: Any
    """An array (modes, nx, ny[, nz]), each of unit norm; on overset grids a dict of them."""
    report: dict[str, Any]
    meshes: list[Mesh]


class Solver:
    """A problem prepared once, for many right-hand sides.

    `device` is "auto", "gpu", "cpu", or an adapter's index or part of its name.
    """

    def __init__(self, problem: _Problem, *, device: str | int = "auto") -> None:
        if isinstance(problem, Mapping):
            self._native = _native.Solver(None, *encode(problem), str(device))
        else:
            self._native = _native.Solver(problem, "{}", [], str(device))
        self.omegas: list[float] = self._native.omegas
        self.meshes = [
            Mesh(name, tuple(np.broadcast_arrays(*axes)), mask) for name, axes, mask in self._native.meshes()
        ]

    def select_frequency(self, index: int) -> None:
        """Moves to `omegas[index]`. Modes found so far are reused."""
        self._native.select_frequency(index)

    def solve_sources(self, sources: Iterable[int] | None = None) -> Result:
        """Solves for these of the problem's sources, or all of them."""
        return _checked(self._solve_sources(sources))

    def solve(self, forcing: ArrayLike | Mapping[str, ArrayLike]) -> Result:
        """Solves for f at the nodes: one array or a stack, real or complex; on overset grids a dict by patch."""
        if isinstance(forcing, Mapping) and set(forcing) != {mesh.name for mesh in self.meshes}:
            raise InputError(f"the forcing must have the patches {[mesh.name for mesh in self.meshes]}")
        patches = [forcing[mesh.name] for mesh in self.meshes] if isinstance(forcing, Mapping) else [forcing]
        stacks = [np.array(patch, ndmin=len(self.meshes[0].coordinates) + 1) for patch in patches]
        if len({len(stack) for stack in stacks}) > 1:
            raise InputError("every patch must have the same number of right-hand sides")
        forcings: list[_native.Parts] = []
        for arrays in zip(*stacks, strict=True):
            imag = [array.imag.astype(float) for array in arrays] if any(map(np.iscomplexobj, arrays)) else None
            forcings.append(([array.real.astype(float) for array in arrays], imag))
        return _checked(self._result(self._native.solve(forcings)))

    def eigs(self) -> Modes:
        """Finds the `deflation.modes` modes nearest the selected frequency."""
        modes = self._stacked(self._native.modes())
        report = json.loads(self._native.report())
        return Modes(np.array(report["frequencies"][0]["deflation"]["eigenfrequencies"]), modes, report, self.meshes)

    def save_basis(self, path: str | PathLike[str]) -> None:
        """Stores the modes in use, for `deflation.basis`."""
        self._native.save_basis(path)

    def _solve_sources(self, sources: Iterable[int] | None) -> Result:
        return self._result(
            self._native.solve_sources(list(range(self._native.source_count) if sources is None else sources))
        )

    def _stacked(self, fields: Sequence[Sequence[NDArray[Any]]]) -> Any:
        """Fields, each a list by patch, with a new leading axis."""
        patches = {mesh.name: np.stack([field[index] for field in fields]) for index, mesh in enumerate(self.meshes)}
        return patches if self.meshes[0].mask is not None else patches[self.meshes[0].name]

    def _result(self, solved: list[_native.Solved]) -> Result:
        if not solved:
            raise InputError("source: there is nothing to solve for")
        parts, receivers, reports = zip(*solved, strict=True)
        fields = [
            real if imag is None else [a + 1j * b for a, b in zip(real, imag, strict=True)] for real, imag in parts
        ]
        report = json.loads(self._native.report())
        solves = [json.loads(text) for text in reports]
        report = _merged(report, [report["frequencies"][0] | {"solves": solves}])
        is_real = all(imag is None for _, imag in parts)
        return Result(
            self._stacked(fields), np.real(receivers) if is_real else np.array(receivers), report, self.meshes
        )


def _merged(report: dict[str, Any], frequencies: list[dict[str, Any]]) -> dict[str, Any]:
    """The report of a run with these frequencies."""
    converged = all(solved["converged"] for frequency in frequencies for solved in frequency["solves"])
    return report | {"converged": converged, "frequencies": frequencies}


def _checked(result: Result) -> Result:
    for frequency in result.report["frequencies"]:
        for index, solved in enumerate(frequency["solves"]):
            if not solved["converged"]:
                error = NotConvergedError(f"source {index} at omega = {frequency['omega']}: {solved['failure']}")
                error.result = result
                raise error
    return result


def solve(problem: _Problem, *, device: str | int = "auto") -> Result:
    """Solves for every frequency and source."""
    solver, results = Solver(problem, device=device), []
    for index in range(len(solver.omegas)):
        solver.select_frequency(index)
        results.append(solver._solve_sources(None))
    if len(results) == 1:
        return _checked(results[0])
    fields = [list(each.solution.values()) if isinstance(each.solution, dict) else [each.solution] for each in results]
    report = _merged(results[-1].report, [each.report["frequencies"][0] for each in results])
    return _checked(
        Result(solver._stacked(fields), np.stack([each.receivers for each in results]), report, solver.meshes)
    )


def eigs(problem: _Problem, *, device: str | int = "auto") -> Modes:
    """Finds the `deflation.modes` modes nearest the first frequency. It needs no source."""
    return Solver(problem, device=device).eigs()
