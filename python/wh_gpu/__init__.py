"""Solves the Helmholtz equation on a GPU or the CPU. A problem is a file's path or a dict of its keys."""

from __future__ import annotations

from collections.abc import Iterable

from ._mesh import Mesh
from ._native import DeviceError, InputError, NotConvergedError
from ._results import Modes, Result, fit_source
from ._solver import Problem, Pullback, Solver

__all__ = [
    "DeviceError",
    "InputError",
    "Mesh",
    "Modes",
    "NotConvergedError",
    "Result",
    "Solver",
    "eigs",
    "fit_source",
    "solve",
    "vjp",
]

NotConvergedError.result = None


def solve(problem: Problem, *, device: str | int = "auto", progress: bool | None = None) -> Result:
    """Solves for every frequency and source."""
    return Solver(problem, device=device, progress=progress).solve_all()


def eigs(problem: Problem, *, device: str | int = "auto", progress: bool | None = None) -> Modes:
    """Finds the `deflation.modes` modes nearest the first frequency. It needs no source."""
    return Solver(problem, device=device, progress=progress).eigs()


def vjp(
    problem: Problem, *, by: Iterable[str] | None = None, device: str | int = "auto", progress: bool | None = None
) -> tuple[Result, Pullback]:
    """Solves for every frequency and source, and gives a function for gradients: see `Solver.vjp`."""
    return Solver(problem, device=device, progress=progress).vjp(by)
