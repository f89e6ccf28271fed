"""What solves give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._mesh import Mesh

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    receiver_names: list[str | None] = field(default_factory=list)
    down: tuple[int, int, int] = (0, 0, 0)
    """The direction that pictures show as down, from `output.down`."""
    signals: NDArray[np.float64] | None = None
    """With a `signal`, the traces: (sources, receivers, samples)."""
    times: NDArray[np.float64] | None = None
    """The time of each of their samples."""
    levels: NDArray[np.float64] | None = None
    """The receivers in dB SPL, if a source is a volume velocity or a wall."""
    far_field: NDArray[np.complex128] | None = None
    """With `output.far_field`: (sources, directions)."""
    quantities: dict[str, Any] = field(default_factory=dict)
    """Those of `output.quantities` by name, each shaped as the solution."""
    on_scan: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """With `output.nifti`: those, "magnitude" and "phase", each (sources, *the scan's shape)."""
    phases: dict[int, NDArray[np.float64]] = field(default_factory=dict)
    """By source, what time reversal added to each element's phase: (frequencies, elements)."""

    def plot(
        self, source: int = 0, frequency: int = 0, *, part: str = "real", axes: Axes | None = None, **cut: float
    ) -> Axes:
        """Draws one field with Matplotlib, and returns the axes.

        `part` is "real", "imag", "magnitude" or "phase". A 3D field is cut at the nodes nearest to
        `x=`, `y=` or `z=`, or else through the middle of z.
        """
        from ._plot import draw

        reports = self.report["frequencies"]
        patches = self.solution.values() if isinstance(self.solution, dict) else [self.solution]
        values = [patch[frequency, source] if len(reports) > 1 else patch[source] for patch in patches]
        hertz, omega = reports[frequency].get("frequency"), reports[frequency]["omega"]
        title = f"Source {source}, " + (_readable(hertz) if hertz else f"ω = {omega:.6g}")
        return draw(self.meshes, values, part, cut, self.down, title, axes)


def _readable(hertz: float) -> str:
    size, unit = (1e6, "MHz") if hertz >= 1e6 else (1e3, "kHz") if hertz >= 1e4 else (1, "Hz")
    return f"{hertz / size:.6g} {unit}"


def fit_source(receivers: ArrayLike, observed: ArrayLike) -> NDArray[np.complex128]:
    """For each frequency and source, the c with the least Σ |c·receivers − observed|². NaN is left out.

    It has a last axis of length 1. The weights for that misfit's gradient are conj(c)·(c·receivers − observed).
    """
    is_known = ~np.isnan(np.add(receivers, observed))
    own, data = np.where(is_known, receivers, 0), np.where(is_known, observed, 0)
    square = np.sum(abs(own) ** 2, -1, keepdims=True)
    return np.asarray(np.sum(own.conj() * data, -1, keepdims=True) / np.where(square > 0, square, 1), np.complex128)


class LazyResult(Result):
    """A result that holds no fields until they are asked for."""

    _solve: Callable[[], Any]

    def __init__(self, result: Result, solve: Callable[[], Any]) -> None:
        vars(self).update(vars(result), _solve=solve)
        del vars(self)["solution"]

    @cached_property
    def solution(self) -> Any:
        return self._solve()

    def __repr__(self) -> str:
        held = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self)[1:])
        return f"Result(solution=..., {', '.join(held)})"


@dataclass(frozen=True)
class Modes:
    """The modes nearest omega."""

    eigenfrequencies: NDArray[np.float64]
    modes: Any
    """An array (modes, nx, ny[, nz]), each of unit norm; on overset grids a dict of them."""
    report: dict[str, Any]
    meshes: list[Mesh]
