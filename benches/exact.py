"""Exact fields around round and flat bodies, in a medium of unit speed and density."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]


@dataclass(frozen=True)
class Body:
    """Layers of one material between pairs of `faces`: radii, or distances along the normal at `slant` radians."""

    speed: float
    density: float
    faces: Sequence[float]
    slant: float | None = None

    def depth(self, x: Array, y: Array) -> Array:
        flat = x * np.cos(self.slant or 0) + y * np.sin(self.slant or 0)
        return np.asarray(np.hypot(x, y) if self.slant is None else flat)

    def holds(self, x: Array, y: Array) -> Array:
        return np.asarray((len(self.faces) - np.searchsorted(self.faces, self.depth(x, y))) % 2 == 1)

    def media(self) -> list[tuple[float, float]]:
        """The speed and density before each face, and after the last."""
        count = len(self.faces)
        return [(self.speed, self.density) if (count - n) % 2 else (1.0, 1.0) for n in range(count + 1)]

    def formula(self, inside: float) -> str:
        """For a problem file."""
        depth = "hypot(x, y)" if self.slant is None else f"(x*cos({self.slant}) + y*sin({self.slant}))"
        faces = [-1e9] * (len(self.faces) % 2) + list(self.faces)
        tests = [f"({depth} > {a} && {depth} < {b})" for a, b in zip(faces[::2], faces[1::2], strict=True)]
        return f"if({' || '.join(tests)}, {inside}, 1)"

    def scattered(self, omega: complex, order: int) -> complex:
        """The outgoing cylindrical wave that a standing one of unit size makes."""
        media, mix = self.media(), np.array([1, 0], complex)

        def waves(medium: tuple[float, float], radius: float) -> Array:
            k, z = omega / medium[0], omega / medium[0] * radius
            slopes = [k / medium[1] * special.jvp(order, z), k / medium[1] * special.h1vp(order, z)]
            return np.array([[special.jv(order, z), special.hankel1(order, z)], slopes])

        for face, within, beyond in zip(self.faces, media, media[1:], strict=False):
            mix = np.linalg.solve(waves(beyond, face), waves(within, face) @ mix)
        return complex(mix[1] / mix[0])

    def around(self, omega: complex, x: Array, y: Array, source: float | None = None) -> Array:
        """Outside a round body: a plane wave along x, or a point source on that axis at a negative `source`."""
        radius, angle = np.maximum(np.hypot(x, y), self.faces[-1]), np.arctan2(y, x)
        field = np.exp(1j * omega * x) if source is None else special.hankel1(0, omega * np.hypot(x - source, y)) / 4j
        for order in range(int(abs(omega) * self.faces[-1] * 1.5) + 15):
            size = 1j**order if source is None else (-1) ** order * special.hankel1(order, -omega * source) / 4j
            wave = special.hankel1(order, omega * radius) * np.cos(order * angle)
            field = field + min(order + 1, 2) * size * self.scattered(omega, order) * wave
        return np.asarray(field)

    def through(self, omega: complex, x: Array, y: Array) -> Array:
        """Everywhere about a flat body: the plane wave that leaves it along x."""
        assert self.slant is not None
        depth, aside = self.depth(x, y), y * np.cos(self.slant) - x * np.sin(self.slant)
        along, media = -omega * np.sin(self.slant), self.media()

        def waves(medium: tuple[float, float], place: Any) -> Array:
            across = np.sqrt((omega / medium[0]) ** 2 - along**2 + 0j)
            pair = np.array([np.exp(1j * across * place), np.exp(-1j * across * place)])
            return np.array([pair, [across / medium[1] * pair[0], -across / medium[1] * pair[1]]])

        mix, field = np.array([1, 0], complex), waves(media[-1], depth)[0, 0]
        for n, face in reversed(list(enumerate(self.faces))):
            mix = np.linalg.solve(waves(media[n], face), waves(media[n + 1], face) @ mix)
            field = np.where(depth < face, np.tensordot(mix, waves(media[n], depth)[0], 1), field)
        return np.asarray(field * np.exp(1j * along * aside))
