#!/usr/bin/env python3
"""Fits the constants inside the fitted operator, on a model of it in which lengths are in cells.

Each fit prints its best values beside those in the source, with the error of both on the bodies that
it fitted and on others. The values in the source are part of a stored basis's fingerprint.

    benches/constants.py [low_pass] [tensor] [kink] [wall] [cut] [edge]
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from exact import Array, Body
from harness import run_chosen
from scipy import ndimage, optimize, signal, sparse, special
from scipy.sparse.linalg import spsolve

NODES, RADIUS, SAMPLES_A_CELL = 49, 4, 8
# A little loss keeps the model's square from ringing.
LOSS = 1 + 0.03j


def sinc(x: Array, reach: float, cutoff: float, shape: float) -> Array:
    window = special.i0(shape * np.sqrt(np.maximum(1 - (x / reach) ** 2, 0))) / special.i0(shape)
    return np.asarray(cutoff * np.sinc(cutoff * x) * window * (abs(x) < reach))


def taps(band: float) -> Array:
    squares = 4 * np.sin(band / 2) ** 2 * np.sin(np.pi * (np.arange(RADIUS) + 0.5) / (2 * RADIUS)) ** 2
    turns = 2 * np.arcsin(np.sqrt(squares) / 2)
    return np.linalg.solve(4 * np.sin(np.outer(turns, np.arange(1, RADIUS + 1)) / 2) ** 2, turns**2)


@dataclass(frozen=True)
class Scheme:
    cutoff: float = 1.1
    shape: float = 8.0
    done_by_taps: float = 0.45
    left_off_diagonal: float = 0.72

    def filtered(self, body: Body, inside: float, edge_axis: int | None = None) -> Array:
        """A quantity that is 1 outside the body, at nodes or on the edges after them."""
        margin = 8
        places = (np.arange((NODES + 2 * margin) * SAMPLES_A_CELL) + 0.5) / SAMPLES_A_CELL - margin
        weights = []
        for axis in range(2):
            offsets = (np.arange(8) + 0.5) / 8 if axis == edge_axis else np.zeros(1)
            gaps = places[None, :, None] - np.arange(NODES)[:, None, None] - offsets
            kernel = sinc(gaps, 6 / self.cutoff, self.cutoff, self.shape).sum(axis=2)
            weights.append(kernel / kernel.sum(axis=1, keepdims=True))
        return np.asarray(1 + (inside - 1) * weights[0] @ shares(body, margin) @ weights[1].T)

    def tensor(self, body: Body) -> tuple[list[Array], Array]:
        """The resistance of each axis's edges, and the mixed coefficient at the nodes."""
        resistance = [self.filtered(body, body.density, axis) for axis in range(2)]
        slopes = [(it - np.roll(it, 1, axis)) / (it + np.roll(it, 1, axis)) for axis, it in enumerate(resistance)]
        binomial = special.comb(4, np.arange(5))

        def product(a: int, b: int) -> Array:
            return np.asarray(signal.convolve2d(slopes[a] * slopes[b], np.outer(binomial, binomial), "same"))

        total, excess = product(0, 0) + product(1, 1) + 1e-30, np.zeros((NODES, NODES))
        for axis in range(2):
            conductance = self.filtered(body, 1 / body.density, axis)
            own, across = conductance - 1 / resistance[axis], product(axis, axis) / total
            resisting = 1 - (1 - across) * (1 - self.done_by_taps * across / np.sqrt(across + 0.003))
            resistance[axis] = 1 / (conductance - own * resisting)
            excess += (own + np.roll(own, 1, axis)) / 4
        return resistance, -self.left_off_diagonal * excess * product(0, 1) / total

    def solve(self, body: Body, omega: complex, exact: Array) -> Array:
        """The field that is `exact` around the square's edge."""
        resistance, mixed = self.tensor(body)

        def shift(axis: int, by: int) -> sparse.csr_matrix:
            pair = [sparse.eye(NODES, k=by), sparse.eye(NODES)]
            return sparse.kron(pair[axis], pair[1 - axis], "csr")

        operator = sparse.diags(omega**2 * self.filtered(body, 1 / body.density / body.speed**2).ravel())
        for axis in range(2):
            for reach, weight in enumerate(taps(omega.real / min(body.speed, 1)), 1):
                spanned = sum(np.roll(resistance[axis], -n, axis) for n in range(reach)) / reach
                difference = shift(axis, reach) - shift(axis, 0)
                operator -= difference.T @ sparse.diags(np.ravel(weight / spanned)) @ difference
            first, second = ((shift(it, 1) - shift(it, -1)) / 2 for it in (axis, 1 - axis))
            operator += first @ sparse.diags(mixed.ravel()) @ second
        free = np.pad(np.ones((NODES - 2 * RADIUS,) * 2, bool), RADIUS).ravel()
        rows, field = operator.tocsr()[free], exact.ravel().copy()
        field[free] = spsolve(rows[:, free].tocsc(), -rows[:, ~free] @ field[~free])
        return field.reshape(exact.shape)

    def error(self, body: Body, points: float) -> float:
        """At so many points a wavelength, clear of the body."""
        omega = 2 * np.pi / points * min(body.speed, 1) * LOSS
        exact = exact_field(body, omega)
        is_clear = ~ndimage.binary_dilation(body.depth(*PLACES) < body.faces[-1], iterations=3)
        return float(
            np.linalg.norm((self.solve(body, omega, exact) - exact)[is_clear]) / np.linalg.norm(exact[is_clear])
        )


CENTRE = (NODES / 2 - 0.37, NODES / 2 - 0.19)
PLACES = np.meshgrid(*(np.arange(NODES) - it for it in CENTRE), indexing="ij")


@cache
def shares(body: Body, margin: int) -> Array:
    """How much of each sample the body fills."""
    fine = 4
    count = (NODES + 2 * margin) * SAMPLES_A_CELL
    places = (np.arange(count * fine) + 0.5) / (SAMPLES_A_CELL * fine) - margin
    holds = body.holds(places[:, None] - CENTRE[0], places[None, :] - CENTRE[1])
    return np.asarray(holds.reshape(count, fine, count, fine).mean(axis=(1, 3)))


@cache
def exact_field(body: Body, omega: complex) -> Array:
    return (body.around if body.slant is None else body.through)(omega, *PLACES)


def fit(names: str, shipped: Sequence[float], errors: Callable[[Sequence[float], bool], list[float]]) -> None:
    """Minimises the geometric mean of `errors(values, is_held_out=False)`."""

    def mean(values: Sequence[float], is_held_out: bool = False) -> float:
        return float(np.exp(np.mean(np.log(errors(values, is_held_out)))))

    start = np.array(shipped) * 0.85
    best = optimize.minimize(mean, start, method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-5}).x
    print(f"{'':14}{names:36}fitted   held out")
    for label, values in (("best", best), ("in the source", shipped)):
        print(f"{label:14}{', '.join(f'{it:.2f}' for it in values):36}{mean(values):.1e}  {mean(values, True):.1e}")


def bodies(is_held_out: bool, materials: Sequence[tuple[float, float]]) -> list[Body]:
    """Disks and rings; held out, slanted plates and a disk within a ring."""
    if is_held_out:
        shapes = [Body(1, 1, (-3.1, 2.6), 0.3), Body(1, 1, (-0.8, 0.9), 0.7), Body(1, 1, (4.4, 9.1, 12.7))]
    else:
        shapes = [Body(1, 1, (9.3,)), Body(1, 1, (8.6, 11.2))]
    return [replace(shape, speed=speed, density=density) for shape in shapes for speed, density in materials]


def low_pass(_: Path) -> None:
    """KERNEL in average/low_pass.rs, with six zeros a side."""

    def errors(values: Sequence[float], is_held_out: bool) -> list[float]:
        chosen = bodies(is_held_out, [(1.87, 1), (0.8, 1)])
        return [Scheme(cutoff=values[0], shape=values[1]).error(body, points) for body in chosen for points in (4.5, 7)]

    fit("cutoff, shape", [Scheme.cutoff, Scheme.shape], errors)


def tensor(_: Path) -> None:
    """DONE_BY_TAPS and LEFT_OFF_DIAGONAL in average/anisotropy.rs."""

    def errors(values: Sequence[float], is_held_out: bool) -> list[float]:
        scheme = Scheme(done_by_taps=values[0], left_off_diagonal=values[1])
        return [
            scheme.error(body, points) for body in bodies(is_held_out, [(1.87, 1.85), (1, 3)]) for points in (8, 14)
        ]

    fit("done by taps, left off the diagonal", [Scheme.done_by_taps, Scheme.left_off_diagonal], errors)


def kink(_: Path) -> None:
    """ROUNDING in operator/fitted/near_field/kink.rs, with a reach of four cells."""

    @cache
    def row(body: Body, omega: complex) -> Array:
        """The same model in one dimension."""
        scheme, exact = Scheme(), exact_field(body, omega)[:, 0]
        resistance = scheme.filtered(body, body.density, 0)[:, 0]
        operator = np.diag(omega**2 * scheme.filtered(body, 1 / body.density / body.speed**2)[:, 0])
        for reach, weight in enumerate(taps(omega.real), 1):
            difference = np.eye(NODES, k=reach) - np.eye(NODES)
            spanned = sum(np.roll(resistance, -n) for n in range(reach)) / reach
            operator -= difference.T @ np.diag(weight / spanned) @ difference
        edge = np.r_[:RADIUS, -RADIUS:0]
        operator[edge] = np.eye(NODES)[edge]
        return np.linalg.solve(operator, np.isin(np.arange(NODES), edge % NODES) * exact)

    def error(values: Sequence[float], body: Body, points: float) -> float:
        omega, cells = 2 * np.pi / points * LOSS, (np.arange(-64, 64) + 0.5) / 16
        x = body.faces[0] + np.linspace(-2, 2, 33)
        weights = sinc(cells, 4, *values) / sinc(cells, 4, *values).sum()
        density = 1 + (body.density - 1) * body.holds(x[:, None] + cells, 0 * cells)
        shift = density @ (np.cumsum(weights) - weights / 2 - (cells > 0)) / 16 / (density @ weights)
        found = sinc((x + shift + CENTRE[0])[:, None] - np.arange(NODES), 5, 1, 8) @ row(body, omega)
        exact = body.through(omega, x, 0 * x)
        return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))

    def errors(values: Sequence[float], is_held_out: bool) -> list[float]:
        faces = [(0.2, 1.9), (-0.45, 3.0)] if is_held_out else [(0.1, 12.0), (0.35, 12.0), (0.6, 12.0)]
        return [error(values, Body(1.5, density, it, 0), 8) for it in faces for density in (0.5, 1.85, 3)]

    fit("cutoff, shape", [0.9, 5], errors)


def wall(_: Path) -> None:
    """EXACT_COSINE in operator/walls.rs."""
    reaches, wavenumbers = np.arange(1, RADIUS + 1), (np.arange(2001) + 0.5) * np.pi / 2001

    def error(exact_cosine: float, admittance: complex, turn: float) -> float:
        """In the reflection of a diffuse field."""
        weights, cosines = taps(turn), np.sqrt((np.arange(24) + 0.5) / 24)

        def symbol(xi: Array) -> Array:
            return np.asarray(4 * np.sin(xi[..., None] * reaches / 2) ** 2 @ weights)

        def green(across: Array) -> tuple[Array, Array]:
            """The lattice's at its source: what travels, and the rest."""
            slope = 2 * np.sin(across * reaches) @ (weights * reaches)[:, None]
            pole = np.sin(across) / slope / (np.cos(wavenumbers) - np.cos(across))
            return -1j / slope[:, 0], np.mean(1 / (symbol(across) - symbol(wavenumbers)) - pole, axis=1)

        true = 2j * admittance * turn
        strength = true / (1 - true * green(np.array([[exact_cosine * turn]]))[1])
        travels, rest = green(turn * cosines[:, None])
        reflection = 1 - 2 * strength * travels / (1 + strength * (travels + rest))
        return float(np.sqrt(np.mean(abs(reflection - (cosines - admittance) / (cosines + admittance)) ** 2)))

    def cases(is_held_out: bool) -> list[tuple[complex, float]]:
        admittances = [0.02, 0.6 + 0.5j, 0.2 - 0.3j] if is_held_out else [0.05, 0.2, 1.0]
        return [(admittance, turn) for admittance in admittances for turn in (0.8, 1.2, 1.6)]

    fit("cosine", [0.77], lambda values, is_held_out: [error(values[0], *it) for it in cases(is_held_out)])


def cut(_: Path) -> None:
    """WALL_TERM, BALANCED and SOFT_TAIL in grid/cut/, from the reflection of a wall across a row of cells."""
    count = 24

    def reflection(values: Sequence[float], admittance: float | None, depth: float, turn: float) -> complex:
        """Node 0's cell is `depth` deep before a hard wall. A soft one, with no admittance, lies `depth` from it."""
        wall_term, balanced, soft_tail = values
        chains = [np.diff(np.eye(count), faces, axis=0) for faces in range(1, RADIUS + 1)]
        middle = [(it.T @ it)[count // 2, count // 2 + 1 :][:RADIUS] for it in chains]
        powers = np.linalg.solve(np.transpose(middle), -taps(turn))
        stiffness = np.tensordot(powers, [it.T @ it for it in chains], 1).astype(complex)
        mass = np.ones(count)
        if admittance is None:
            stiffness += soft_tail * depth * powers[1] * np.outer(chains[1][0], chains[1][0])
            stiffness[0, 0] += powers[0] / depth
            mass[0] += (1 - depth) * (1 - 2 * depth) / (6 * depth)
        else:
            stiffness += wall_term * np.outer(chains[0][0], chains[0][0])
            stiffness[0, 0] -= 1j * turn * admittance
            mass[0] = depth - admittance**2 * (depth - balanced)
        matrix = stiffness - np.diag(turn**2 * mass)
        waves = np.exp(1j * turn * np.outer(np.arange(count) + depth - 0.5 * (admittance is not None), [-1, 1]))
        near = count // 2
        columns = np.column_stack([matrix[:, :near], matrix[:, near:] @ waves[near:, 1]])
        return complex(np.linalg.solve(columns[: near + 1], -(matrix[:, near:] @ waves[near:, 0])[: near + 1])[-1])

    def errors(values: Sequence[float], is_held_out: bool) -> list[float]:
        depths, turns = (np.arange(10) + 0.5) / 10, (0.35, 0.65) if is_held_out else (0.5, 0.8)
        walls = [(it, (1 - it) / (1 + it)) for it in ([0.0, 0.3, 0.7] if is_held_out else [0.0, 0.1, 1.0])]
        return [
            float(np.linalg.norm([reflection(values, admittance, depth, turn) - exact for depth in depths]) / 10**0.5)
            for admittance, exact in [*walls, (None, -1)]
            for turn in turns
        ]

    fit("wall term, balanced, soft tail", [0.13, 0.4, 0.8], errors)


def edge(_: Path) -> None:
    """EDGE_RESISTANCE in grid/cut/edges.rs, from the flow round a right-angled corner along the axes."""
    count, power = 27, 2 / 3
    nodes = np.arange(count) - count // 2
    chains = [np.diff(np.eye(count), faces, axis=0) for faces in range(1, RADIUS + 1)]
    middle = [(it.T @ it)[count // 2, count // 2 + 1 :][:RADIUS] for it in chains]
    powers = np.linalg.solve(np.transpose(middle), -taps(0.5))

    def far_error(resistance: float, corner: Array) -> float:
        """The strength of the false field r^(-2/3), where the solid lies above `corner` along both axes."""
        solid = [np.clip(nodes + 0.5 - at, 0, 1) for at in corner]
        stiffness = sparse.csr_matrix((count**2, count**2))
        walls = sparse.csr_matrix((count**2, count**2))
        facing = []
        for axis in range(2):
            apertures = 1 - np.outer(nodes + 0.5 > corner[axis], solid[1 - axis])
            for faces, (chain, weight) in enumerate(zip(chains, powers, strict=True), 1):
                least = apertures[faces - 1 : -1].copy()
                if faces == 1:
                    own = least[count // 2 - 1 : count // 2 + 1, count // 2]
                    own *= own / (own + resistance * 2 * np.prod(0.5 - corner))
                pair = [chain, np.eye(count)]
                steps = sparse.kron(pair[axis], pair[1 - axis], "csr")
                stiffness += weight * steps.T @ sparse.diags(np.moveaxis(least, 0, axis).ravel()) @ steps
            facing.append(np.moveaxis(-np.diff(apertures, axis=0, prepend=1), 0, axis).ravel())
            pair = [np.eye(count) - np.eye(count, k=-1), np.eye(count)]
            walls += sparse.diags(facing[axis]) @ sparse.kron(pair[axis], pair[1 - axis], "csr")
        total = facing[0] + facing[1] + 1e-30
        stiffness += walls.T @ sparse.diags(0.13 * (2 - (facing[0] ** 2 + facing[1] ** 2) / total**2) / total) @ walls
        x, y = (it.ravel() for it in np.meshgrid(*(nodes - at for at in corner), indexing="ij"))
        radius, shape = np.hypot(x, y), np.sin(power * np.arctan2(x - y, -x - y))
        exact, volume = radius**power * shape, 1 - np.outer(*solid).ravel()
        free = (radius < 9) & (volume > 0)
        error = np.zeros(count**2)
        error[free] = spsolve(stiffness[free][:, free].tocsc(), -stiffness[free] @ exact)
        false = (radius**-power - radius**power / 9.3 ** (2 * power)) * shape * (radius > 4) * free
        return float(np.pi * (volume * false) @ error / ((volume * false) @ false))

    def errors(values: Sequence[float], is_held_out: bool) -> list[float]:
        corners = np.random.default_rng(int(is_held_out)).uniform(-0.5, 0.5, (16, 2))
        return [float(np.sqrt(np.mean([far_error(values[0], corner) ** 2 for corner in corners])))]

    fit("resistance", [0.4], errors)
    print(f"with none, {errors([0], True)[0]:.1e}")


if __name__ == "__main__":
    run_chosen([low_pass, tensor, kink, wall, cut, edge], sys.argv[1:])
