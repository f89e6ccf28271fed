#!/usr/bin/env python3
"""Transcranial benchmark 4 with its bowl: wh-gpu against a time-domain run to steady state in Devito.

    pip install devito
    benches/time_domain.py [POINTS_PER_WAVELENGTH ...]

Devito gets eighth-order staggered differences, a band-limited source, a sponge and a step with no time error at
this frequency. Its tissue is averaged over cells, as is usual, or low-passed as wh-gpu does. Its focal error comes
from a run on a mirrored quarter of the domain that ends past the focus; its time from a few steps on the whole
domain, scaled. Set-up counts for wh-gpu alone.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from harness import wh_gpu
from numpy.typing import NDArray

os.environ.setdefault("DEVITO_LANGUAGE", "openmp")
os.environ.setdefault("DEVITO_LOGGING", "WARNING")
import devito

Array = NDArray[Any]

EXACT = 313.8e3
OMEGA, WAVELENGTH, PRESSURE = 2 * math.pi * 500e3, 3e-3, 60e3
LENGTH, HALF_WIDTH, RADIUS, APERTURE = 0.12, 0.035, 0.064, 0.064
# Where each layer starts, with its speed, density and dB/cm.
LAYERS = np.array(
    [
        [-1, 1500, 1000, 0],
        [0.026, 1610, 1090, 0.2],
        [0.030, 2800, 1850, 4],
        [0.0315, 2300, 1700, 8],
        [0.0355, 2800, 1850, 4],
        [0.0365, 1560, 1040, 0.3],
    ]
)
ORDER = 8
STAGGERED = [1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168]
SPONGE = 2.5 * WAVELENGTH
# One crossing of the domain's diagonal.
PERIODS = 52
TIMED_STEPS = 20
# These are enough for the focus alone.
FOCAL_LENGTH, FOCAL_PERIODS = 0.066, 36


def windowed_sinc(cells: Array, reach: float, shape: float) -> Array:
    window = np.i0(shape * np.sqrt(np.maximum(1 - (cells / reach) ** 2, 0))) / np.i0(shape)
    return np.asarray(np.sinc(cells) * window * (abs(cells) < reach))


def averages(x: Array, h: float, is_filtered: bool) -> dict[str, Array]:
    """The coefficients of m u_tt + loss u_t = div(a grad u), along and across the layers."""
    cells = (np.arange(-1200, 1200) + 0.5) / 200
    kernel = windowed_sinc(1.1 * cells, 6, 8) if is_filtered else 1.0 * (abs(cells) < 0.5)
    kernel /= kernel.sum()

    def tissue(at: Array) -> Array:
        return np.moveaxis(LAYERS[np.searchsorted(LAYERS[:, 0], at[:, None] + h * cells) - 1, 1:], -1, 0)

    speed, density, decibels = tissue(x)
    return {
        "m": 1 / (density * speed**2) @ kernel,
        "loss": np.maximum(2 * decibels * 5 * math.log(10) / (density * speed) @ kernel, 0),
        "along": 1 / (tissue(x + h / 2)[1] @ kernel),
        "across": 1 / density @ kernel,
    }


def highest_frequency(means: dict[str, Array]) -> float:
    """Times the spacing. It limits the step."""
    m, along, across = (means[name].ravel() for name in ("m", "along", "across"))
    slope = sum(w * (np.eye(len(m), k=d + 1) - np.eye(len(m), k=-d)) for d, w in enumerate(STAGGERED))
    stiffness = np.transpose(slope) * along @ slope + np.diag(8 * np.abs(STAGGERED).sum() ** 2 * across)
    return math.sqrt(np.linalg.eigvalsh(stiffness / np.sqrt(np.outer(m, m)))[-1])


def bowl(x: Array, y: Array, h: float) -> Array:
    """The bowl's area on each node over a cell's volume, under a windowed sinc."""
    rim = math.asin(APERTURE / 2 / RADIUS)
    rings = math.ceil(2 * rim * RADIUS / h)

    def weights(nodes: Array, at: Array) -> Array:
        return windowed_sinc((nodes[:, None] - at) / h, 5, 6)

    tilts = rim * (np.arange(rings) + 0.5) / rings
    planes = []
    for radius in RADIUS * np.sin(tilts):
        count = math.ceil(12 * radius / h) + 8
        turns = 2 * math.pi * np.arange(count) / count
        area = 2 * math.pi * radius * RADIUS * rim / rings / count
        planes.append(area * weights(y, radius * np.cos(turns)) @ weights(y, radius * np.sin(turns)).T)
    return np.asarray(np.tensordot(weights(x, RADIUS * (1 - np.cos(tilts))), np.array(planes), 1) / h**3)


class TimeDomain:
    def __init__(self, points: float, is_filtered: bool, is_quarter: bool) -> None:
        h, length = WAVELENGTH / points, FOCAL_LENGTH if is_quarter else LENGTH
        sponge, half = round(SPONGE / h), round((HALF_WIDTH + SPONGE) / h)
        self.centre = ORDER if is_quarter else half
        x: Array = h * np.arange(-sponge, round(length / h) + sponge + 1)
        y: Array = h * np.arange(-self.centre, half + 1)
        means = {name: 1000 * values[:, None, None] for name, values in averages(x, h, is_filtered).items()}
        self.steps_per_period = math.ceil(math.pi * highest_frequency(means) / h / OMEGA)
        turn = 2 * math.pi / self.steps_per_period

        # Lengths are in cells, and densities in those of water.
        grid = devito.Grid(shape=(len(x), len(y), len(y)), extent=(len(x) - 1, len(y) - 1, len(y) - 1))

        def field(name: str, values: Array) -> Any:
            function = devito.Function(name=name, grid=grid, space_order=ORDER)
            function.data_with_halo[:] = np.pad(np.broadcast_to(values, grid.shape), ORDER, "edge")
            return function

        along, across = np.maximum(np.maximum(-x, x - length), 0), np.maximum(abs(y) - HALF_WIDTH, 0)
        depth = along[:, None, None] ** 2 + across[:, None] ** 2 + across**2
        mass = means["m"] * (h * OMEGA / (2 * math.sin(turn / 2))) ** 2
        loss = (means["loss"] + OMEGA * depth / SPONGE**2 * means["m"]) * h * h * OMEGA / (2 * math.sin(turn))
        scale, kept = field("scale", 1 / (mass + loss)), field("kept", (mass - loss) / (mass + loss))
        a = [field("along", means["along"]), *[field("across", means["across"])] * 2]
        source = field("source", 2 * OMEGA / 1500 * PRESSURE * h * h * bowl(x, y, h) / (mass + loss))

        self.u = u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=ORDER)

        def derivative(of: Any, axis: Any, side: float) -> Any:
            return devito.Derivative(of, axis, fd_order=ORDER, x0={axis: axis + side * axis.spacing})

        flux = sum(derivative(b * derivative(u, d, 0.5), d, -0.5) for b, d in zip(a, grid.dimensions, strict=True))
        now, t, (i, j, k) = grid.time_dim * turn, grid.stepping_dim, grid.dimensions
        front = devito.SubDimension.left("front", i, int((x < 0.009 + 5 * h).sum()))
        drive = devito.sin(now) * (1 - devito.exp(-((now / 10) ** 2)))
        equations = [
            devito.Eq(u.forward, u + kept * (u - u.backward) + scale * flux),
            devito.Eq(u.forward, u.forward + drive * source).subs(i, front),
        ]
        if is_quarter:
            equations += [devito.Eq(u[t + 1, i, n, k], u[t + 1, i, 2 * ORDER - n, k]) for n in range(ORDER)]
            equations += [devito.Eq(u[t + 1, i, j, n], u[t + 1, i, j, 2 * ORDER - n]) for n in range(ORDER)]
        self.operator = devito.Operator(equations, subs=grid.spacing_map)
        self.x, self.turn = x, turn

    def focal_pressure(self) -> float:
        last = (FOCAL_PERIODS - 1) * self.steps_per_period
        self.operator.apply(time_m=0, time_M=last - 1)
        amplitude: Array = np.zeros(len(self.x), complex)
        for n in range(last, last + self.steps_per_period):
            self.operator.apply(time_m=n, time_M=n)
            amplitude += np.exp(1j * n * self.turn) * self.u.data[(n + 1) % 3, :, self.centre, self.centre]
        return float(abs(amplitude[self.x > 0.037]).max() * 2 / self.steps_per_period)

    def seconds(self) -> float:
        self.operator.apply(time_m=0, time_M=2)
        start = time.perf_counter()
        self.operator.apply(time_m=3, time_M=2 + TIMED_STEPS)
        return (time.perf_counter() - start) / TIMED_STEPS * PERIODS * self.steps_per_period


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        problem = (Path(__file__).parents[1] / "examples/transcranial.toml").read_text()
        # Devito does not measure its own error either.
        run = wh_gpu(Path(folder), problem, "grid.verify=false", "grid.accuracy=0.045")
        error = run.frequency["solves"][0]["beam"]["peak"] / EXACT - 1
    print(f"wh-gpu: focal error {error:+.2%}, {run.seconds:.1f} s, {run.peak_bytes / 1e9:.2f} GB", flush=True)
    for points in [float(word) for word in sys.argv[1:]] or [4, 5, 6]:
        for name, is_filtered in [("cell means", False), ("low-passed", True)]:
            error = TimeDomain(points, is_filtered, is_quarter=True).focal_pressure() / EXACT - 1
            seconds = TimeDomain(points, is_filtered, is_quarter=False).seconds()
            ratio = seconds / run.seconds
            print(f"Devito, {points:g} points, {name}: focal error {error:+.2%}, {seconds:.0f} s ({ratio:.1f} times)")


if __name__ == "__main__":
    main()
