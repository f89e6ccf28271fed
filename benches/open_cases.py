"""Open 3D problems with exact solutions, and what other solvers need of them. Lengths are in wavelengths."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, special

K = 2 * math.pi
SINC_REACH = 7


@dataclass(frozen=True)
class Case:
    """A point source in a box of speed 1, with a faster ball at its centre."""

    size: tuple[float, float, float]
    source: tuple[float, float, float]
    radius: float = 0.0
    speed: float = 1.0

    @property
    def receivers(self) -> Any:
        """At random, outside the ball and away from the source."""
        points = (np.random.default_rng(1).random((200, 3)) - 0.5) * self.size
        away = np.linalg.norm(points - self.source, axis=1) > 1.5
        return points[away & (np.linalg.norm(points, axis=1) > 1.1 * self.radius)][:40]

    def toml(self, sources: Any = None) -> str:
        half = [side / 2 for side in self.size]
        ball = f'"if(x^2 + y^2 + z^2 < {self.radius}^2, {self.speed}, 1)"'
        places = [self.source] if sources is None else sources
        return f"""
format = 2
frequency = 1
domain = {{ min = {[-side for side in half]}, max = {half} }}
medium = {{ equation = "acoustic", speed = {ball if self.radius else 1} }}
boundary.all = "absorbing"
source = [{", ".join(f'{{ kind = "point", at = {[float(x) for x in at]} }}' for at in places)}]
receivers.points = {self.receivers.tolist()}
"""

    def exact(self) -> Any:
        """The free field, and the ball's series of spherical waves."""
        points, source = self.receivers, np.array(self.source)
        gaps = np.linalg.norm(points - source, axis=1)
        field = -np.exp(1j * K * gaps) / (4 * math.pi * gaps)
        if not self.radius:
            return field
        n, inner = np.arange(int(K * self.radius) + 25)[:, None], K / self.speed
        radii, distance = np.linalg.norm(points, axis=1), np.linalg.norm(source)

        def hankel(x: Any, derivative: bool = False) -> Any:
            return special.spherical_jn(n, x, derivative) + 1j * special.spherical_yn(n, x, derivative)

        value, slope = (special.spherical_jn(n, inner * self.radius, d) for d in (False, True))
        outer = K * self.radius
        standing = K * value * special.spherical_jn(n, outer, True) - inner * slope * special.spherical_jn(n, outer)
        outgoing = K * value * hankel(outer, True) - inner * slope * hankel(outer)
        terms = (2 * n + 1) * standing / outgoing * hankel(K * distance) * hankel(K * radii)
        angles = special.eval_legendre(n, points @ source / (radii * distance))
        return field + 1j * K / (4 * math.pi) * (terms * angles).sum(axis=0)

    def axes(self, shape: tuple[int, ...], spacing: float) -> list[Any]:
        return [(np.arange(nodes) - nodes // 2) * spacing for nodes in shape]

    def slowness_squared(self, shape: tuple[int, ...], spacing: float) -> Any:
        """On `axes`, with all that the grid cannot hold filtered out."""
        if not self.radius:
            return np.ones(shape, np.float32)
        waves = np.ix_(*[2 * math.pi * fft.fftfreq(nodes, spacing).astype(np.float32) for nodes in shape])
        turn = np.maximum(np.sqrt(sum(wave**2 for wave in waves)) * self.radius, 0.1)
        ball = 4 * math.pi * (self.radius / spacing) ** 3 * (np.sin(turn) - turn * np.cos(turn)) / turn**3
        return 1 + (self.speed**-2 - 1) * fft.fftshift(fft.ifftn(ball).real)


FAR = Case((30, 20, 20), (-11.9, -1.4, 1.4))
SALT = Case((12, 12, 12), (-4.9, 0.4, 0.7), 3.3, 1.87)


def sinc_weights(axes: list[Any], point: Any) -> tuple[tuple[slice, ...], Any]:
    """The block of nodes around a point, and their weights under a Kaiser window."""
    block, factors = [], []
    for axis, x in zip(axes, point, strict=True):
        spacing = axis[1] - axis[0]
        first = math.floor((x - axis[0]) / spacing) + 1 - SINC_REACH
        gaps = (axis[first : first + 2 * SINC_REACH] - x) / spacing
        shape = SINC_REACH * (math.pi - K * spacing)
        window = np.i0(shape * np.sqrt(np.maximum(1 - (gaps / SINC_REACH) ** 2, 0))) / np.i0(shape)
        block.append(slice(first, first + 2 * SINC_REACH))
        factors.append(np.sinc(gaps) * window)
    return tuple(block), np.einsum("i,j,k", *factors)


def relative_error(values: Any, exact: Any) -> float:
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))


def first_source(out: Path) -> Any:
    """Its values in a run's receivers.csv."""
    with (out / "receivers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["source"] == "0"]
    return np.array([complex(float(row["real"]), float(row["imag"])) for row in rows])
