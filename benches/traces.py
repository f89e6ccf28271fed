"""Traces under a free surface, against Devito at the same error: traces.py [NAME ...]. It needs `pip install devito`.

Devito gets a low-passed medium, band-limited sources and receivers, and a sponge. Its order, spacing, step and sponge
are searched for the least time that meets wh-gpu's error. Its time is its loop's alone, and ours the whole command's.
"""

import importlib
import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from harness import run_chosen, wh_gpu
from scipy.interpolate import CubicSpline
from time_domain import Array, windowed_sinc

# Devito reads the settings that time_domain makes as it is imported.
devito = importlib.import_module("devito")

PAD = 8


@dataclass
class Shot:
    """The surface is where the last coordinate is 0. The speed's samples span the box."""

    size: list[float]
    speed: Array
    source: list[float]
    receivers: list[list[float]]
    frequency: float
    duration: float
    step: float = 0.004

    def ricker(self, times: Array) -> Array:
        square = (math.pi * (self.frequency * times - 1.44)) ** 2
        return np.asarray((1 - 2 * square) * np.exp(-square))

    def times(self) -> Array:
        return self.step * np.arange(round(self.duration / self.step))

    def ours(self, folder: Path, *settings: str) -> tuple[Array, float]:
        np.save(folder / "speed.npy", self.speed)
        speed = '{ file = "speed.npy" }' if self.speed.size > 1 else self.speed.item()
        problem = f"""
format = 2
domain = {{ min = {[0] * len(self.size)}, max = {self.size} }}
medium = {{ equation = "acoustic", speed = {speed} }}
boundary = {{ all = "absorbing", {"xyz"[len(self.size) - 1]}_min = "dirichlet" }}
source = [{{ kind = "point", at = {self.source} }}]
receivers.points = {self.receivers}
[signal]
wavelet = "ricker"
frequency = {self.frequency}
delay = {1.44 / self.frequency}
duration = {self.duration}
step = {self.step}
"""
        # Devito does not measure its own error either.
        run = wh_gpu(folder, problem, "output.plots=false", "grid.verify=false", *settings)
        return np.load(run.out / "signals.npy")[0], run.seconds

    def mass(self, axes: list[Array], h: float) -> Array:
        """1/c², low-passed, with the edges' values beyond the box."""
        mass = self.speed**-2.0
        for axis, (nodes, length) in enumerate(zip(axes, self.size, strict=True)):
            count = mass.shape[axis]
            step = length / (count - 1) if count > 1 else h
            fine = step * np.arange((nodes[0] - 6 * h) // step, (nodes[-1] + 6 * h) / step)
            kernel = windowed_sinc(1.1 * (nodes[:, None] - fine) / h, 6, 8)
            near = np.clip(abs(fine) if axis == mass.ndim - 1 else fine, 0, length) / length * (count - 1)
            spread = np.take(mass, np.rint(near).astype(int), axis)
            mass = np.moveaxis(np.tensordot(kernel / kernel.sum(1, keepdims=True), spread, (1, axis)), 0, axis)
        return np.asarray(mass)

    def theirs(self, order: int, h: float, dt: float, sponge: float) -> tuple[Array, float]:
        dim, cells = len(self.size), math.ceil(sponge / h)
        before = np.array([cells] * (dim - 1) + [PAD])
        axes = [h * np.arange(-n, math.ceil(side / h) + cells + 1) for n, side in zip(before, self.size, strict=True)]
        grid = devito.Grid(shape=tuple(map(len, axes)), extent=tuple(len(axis) - 1 for axis in axes))
        beyond = [np.maximum(np.maximum(-x, x - side), 0) for x, side in zip(axes, self.size, strict=True)]
        beyond[-1][:PAD] = 0
        gain = (dt / h) ** 2 / self.mass(axes, h)
        loss = 10 * h / sponge * np.sqrt(gain) * sum((depth / sponge) ** 2 for depth in np.ix_(*beyond))
        scale, kept = (devito.Function(name=name, grid=grid, space_order=0) for name in ("scale", "kept"))
        scale.data[:], kept.data[:] = gain / (1 + loss), (1 - loss) / (1 + loss)

        times = dt * np.arange(math.ceil(self.duration / dt) + 2)
        taps = [windowed_sinc((x - at) / h, 5, 6) for x, at in zip(axes, self.source, strict=True)]
        taps[-1] = (taps[-1] - windowed_sinc((axes[-1] + self.source[-1]) / h, 5, 6)) * (axes[-1] > 0)
        weights = math.prod(np.ix_(*taps)) * gain * h ** (2 - dim)
        nodes = np.argwhere(abs(weights) > 1e-6 * abs(weights).max())

        def points(name: str, at: Array, **options: Any) -> Any:
            return devito.SparseTimeFunction(
                name=name, grid=grid, npoint=len(at), nt=len(times), coordinates=at, **options
            )

        source = points("source", nodes)
        source.data[:] = -np.outer(self.ricker(times), weights[tuple(nodes.T)])
        heard = points("heard", np.array(self.receivers) / h + before, interpolation="sinc", r=4)
        u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=order)
        row = (grid.stepping_dim + 1, *grid.dimensions[:-1])
        equations = [devito.Eq(u.forward, u + kept * (u - u.backward) + scale * u.laplace)]
        equations += source.inject(u.forward, source)
        equations += [devito.Eq(u[(*row, PAD - n)], -u[(*row, PAD + n)] if n else 0) for n in range(PAD + 1)]
        operator = devito.Operator(equations + heard.interpolate(u), subs=grid.spacing_map)
        operator.apply(time_M=0)
        u.data[:] = 0
        start = time.perf_counter()
        operator.apply(time_M=len(times) - 1)
        seconds = time.perf_counter() - start
        return CubicSpline(times, np.nan_to_num(heard.data, posinf=0, neginf=0))(self.times()).T, seconds


def cheapest(start: Array, attempt: Callable[[Array], tuple[float, float]], goal: float) -> tuple[float, float, Array]:
    """The time, error and settings of the fastest try that meets the goal, or else of the start.

    From a start that should meet it, the spacing, the step and the sponge are eased in turn for as long as it is met.
    """
    settings, (error, seconds) = start, attempt(start)
    moves = [np.array(move) for move in ([1, 1, 0.8], [1.12, 1, 1], [1, 1.2, 1])] if error <= goal else []
    while moves:
        move = moves.pop(0)
        its_error, its_seconds = attempt(settings * move)
        if its_error <= goal:
            settings, error, seconds = settings * move, its_error, min(seconds, its_seconds)
            moves.append(move)
    return seconds, error, settings


def race(folder: Path, shot: Shot, reference: Array, start: list[float]) -> None:
    def error(traces: Array) -> float:
        return float(np.linalg.norm(traces - reference) / np.linalg.norm(reference))

    traces, seconds = min((shot.ours(folder) for _ in range(3)), key=lambda run: run[1])
    print(f"  wh-gpu: {error(traces):.1e} in {seconds:.2f} s", flush=True)
    for order in (8, 16):

        def attempt(settings: Array, order: int = order) -> tuple[float, float]:
            theirs, time_taken = shot.theirs(order, *settings)
            return error(theirs), time_taken

        best, reached, (h, dt, sponge) = cheapest(np.array(start), attempt, error(traces))
        print(f"  Devito, order {order}, h {h:.3g}, step {dt:.2g}, sponge {sponge:.0f}: {reached:.1e}", end="")
        print(f" in {best:.2f} s ({best / seconds:.1f} times)", flush=True)


def ghost(folder: Path) -> None:
    """A half-space of water, 800 x 400 x 400 m, and a Ricker wavelet of 12 Hz."""
    receivers: list[list[float]] = [[400, 200, 30], [700, 150, 80], [750, 330, 350]]
    shot = Shot([800, 400, 400], np.full((1, 1, 1), 1500.0), [100, 200, 60], receivers, 12, 0.8)
    direct, image = (np.linalg.norm(np.array(receivers) - [100, 200, z], axis=1)[:, None] for z in (60, -60))
    exact = sum(sign * shot.ricker(shot.times() - r / 1500) / r for sign, r in ((-1, direct), (1, image)))
    race(folder, shot, np.asarray(exact) / (4 * math.pi), [17, 5e-4, 700])


def marmousi(folder: Path) -> None:
    """A shot of 5 Hz over Marmousi, against our own run to 5e-4. MARMOUSI names the 1601 x 401 f32 file, in km/s."""
    if "MARMOUSI" not in os.environ:
        print("  skipped: MARMOUSI is not set")
        return
    speed = 1000 * np.fromfile(os.environ["MARMOUSI"], "<f4").reshape(1601, 401).astype(float)
    shot = Shot([12000, 3000], speed, [6000, 50], [[50.0 + 100 * n, 60] for n in range(120) if abs(n - 60) > 5], 5, 4)
    race(folder, shot, shot.ours(folder, "grid.accuracy=5e-4")[0], [20, 2e-4, 2500])


if __name__ == "__main__":
    run_chosen([ghost, marmousi], sys.argv[1:])
