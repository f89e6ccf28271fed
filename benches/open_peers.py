"""WaveSim and PARDISO on the open cases. Each runs in a process of its own, and writes peer.json."""

import ctypes
import functools
import itertools
import json
import sys
import time
import types
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import open_cases
from open_cases import Case, K, relative_error, sinc_weights
from scipy import fft, sparse


def depths(case: Case, axes: list[Any]) -> list[Any]:
    """How far each node is into the layer, from 0 to 1."""
    return [
        np.maximum(abs(x) - side / 2, 0) / (abs(x).max() - side / 2) for x, side in zip(axes, case.size, strict=True)
    ]


def wavesim(case: Case, points: float, layer: float, strength: float, target: float) -> dict[str, float]:
    """Stops at the first iteration that meets the target, which only a benchmark can know."""
    # It imports CuPy even on the CPU.
    cupy: Any = types.ModuleType("cupy")
    cupy.ndarray, cupy.cuda, cupy.ElementwiseKernel, cupy.ReductionKernel = type("ndarray", (), {}), *[mock.Mock()] * 3
    cupy.cuda.Device = type("Device", (), {})
    sys.modules["cupy"] = cupy
    from wavesim.engine import NumpyArray, SparseArray
    from wavesim.helmholtzdomain import Helmholtz
    from wavesim.iteration import preconditioned_richardson

    def solve(case: Case, iterations: int) -> dict[str, float]:
        spacing, exact = 1 / points, case.exact()
        shape = tuple(fft.next_fast_len(round((side + 2 * layer) * points)) for side in case.size)
        axes = case.axes(shape, spacing)
        probes = [sinc_weights(axes, point) for point in case.receivers]
        permittivity = case.slowness_squared(shape, spacing).astype(np.complex64)
        # Its iterations grow with the largest absorption, so corners get no more than sides.
        permittivity += 1j * strength * np.minimum(sum(depth**2 for depth in np.ix_(*depths(case, axes))), 1)
        block, weights = sinc_weights(axes, case.source)
        # It solves for -f.
        load = NumpyArray((-weights / spacing**3).astype(np.complex64))
        source = SparseArray(load, at=[axis.start for axis in block], shape=shape)
        figures = {"seconds": 0.0, "error": np.inf, "iterations": 0}

        def goes_on(_: Any, iteration: int, field: Any, **__: Any) -> bool:
            if iteration > 0:
                figures["seconds"] += time.perf_counter()
                values = np.array([(field.d[block] * weights).sum() for block, weights in probes])
                figures.update(error=relative_error(values, exact), iterations=iteration)
                figures["seconds"] -= time.perf_counter()
            return figures["error"] > target

        figures["seconds"] -= time.perf_counter()
        domain = Helmholtz(
            permittivity=NumpyArray(permittivity), pixel_size=spacing, wavelength=1.0, periodic=(True,) * 3
        )
        with fft.set_workers(-1):
            preconditioned_richardson(domain, source, max_iterations=iterations, threshold=1e-7, callback=goes_on)
        figures["seconds"] += time.perf_counter()
        return figures

    solve(Case((4, 4, 4), (0, 0, 0)), 2)  # Compiles its kernels.
    return solve(case, 1000)


def stencil_weights(slowest: float, fastest: float) -> Any:
    """The 27-point stencil's five free weights, fitted to waves of these radians a cell."""
    directions = np.random.default_rng(0).normal(size=(3, 2000))
    turns = np.linspace(fastest, slowest, 2000)
    x, y, z = -4 * np.sin(directions / np.linalg.norm(directions, axis=0) * turns / 2) ** 2
    one, two, three = x + y + z, x * y + y * z + z * x, x * y * z
    # The last terms of the stiffness and of the mass are nearly alike, so the mass has none.
    terms = np.array([2 * two, 3 * three, turns**2 * one, turns**2 * two]) / turns**2
    return np.linalg.lstsq(terms.T, -(one + turns**2) / turns**2)[0]


def pardiso(case: Case, count: int) -> dict[str, float]:
    """Complex symmetric, in single precision, at 4 points a wavelength with a matched layer of 8 cells."""
    from pypardiso import PyPardisoSolver

    spacing = 0.25
    shape = tuple(round(side / spacing) + 17 for side in case.size)
    axes = case.axes(shape, spacing)

    def along(depth: Any) -> list[Any]:
        """The stretch, the second difference weighted by it, and that divided by it."""
        stretch = 1 + 3j * depth**2
        edges = np.convolve(np.pad(stretch, 1, "edge"), [0.5, 0.5], "valid")
        ones = np.ones(len(depth))
        step = sparse.diags([ones, -ones], [0, -1], shape=(len(edges), len(depth)))
        return [sparse.diags(stretch), *(-step.T @ sparse.diags(edges**power) @ step for power in (1, -1))]

    factors = [along(depth) for depth in depths(case, axes)]

    def products(kinds: tuple[int, int, int]) -> Any:
        orders = set(itertools.permutations(kinds))
        return sum(
            functools.reduce(sparse.kron, [f[k] for f, k in zip(factors, order, strict=True)]).tocsr()
            for order in orders
        )

    a, b, c, d = stencil_weights(K * spacing, K * spacing / case.speed)
    mass = products((0, 0, 0)) + c * products((1, 0, 0)) + d * products((1, 1, 0))
    squares = sparse.diags((K * spacing) ** 2 * case.slowness_squared(shape, spacing).ravel())
    matrix = (
        products((2, 0, 0)) + a * products((2, 1, 0)) + b * products((2, 1, 1)) + (squares @ mass + mass @ squares) / 2
    )
    matrix = sparse.triu(matrix, format="csr").astype(np.complex64)
    load = np.zeros(shape)
    block, weights = sinc_weights(axes, case.source)
    load[block] = weights / spacing
    rhs = np.tile((mass @ load.ravel()).astype(np.complex64), (min(count, 16), 1))
    del mass, squares

    # pypardiso itself takes only real matrices in double precision.
    call = PyPardisoSolver()._mkl_pardiso
    call.argtypes = None
    handle, settings, solutions = np.zeros(64, np.int64), np.zeros(64, np.int32), np.zeros_like(rhs)
    settings[[0, 1, 9, 27, 34]] = 1, 3, 8, 1, 1  # Not the defaults: parallel METIS, small pivots, f32, from zero.

    def phase(number: int) -> float:
        status, start = np.zeros(1, np.int32), time.perf_counter()
        sizes = [np.array([n], np.int32) for n in (1, 1, 6, number, matrix.shape[0], 0, len(rhs), 0)]
        arrays: list[Any] = [
            handle,
            *sizes[:5],
            matrix.data,
            matrix.indptr,
            matrix.indices,
            *sizes[5:7],
            settings,
            sizes[7],
        ]
        call(*[ctypes.c_void_p(array.ctypes.data) for array in (*arrays, rhs, solutions, status)])
        if status[0]:
            sys.exit(f"PARDISO failed with {status[0]}")
        return time.perf_counter() - start

    figures = {"factor_seconds": phase(12), "source_seconds": phase(33) / len(rhs)}
    field = solutions[0].reshape(shape)
    values = [(field[block] * weights).sum() for block, weights in (sinc_weights(axes, at) for at in case.receivers)]
    return figures | {"error": relative_error(np.array(values), case.exact())}


if __name__ == "__main__":
    folder, peer, name, *numbers = sys.argv[1:]
    found = globals()[peer](getattr(open_cases, name), *map(json.loads, numbers))
    (Path(folder) / "peer.json").write_text(json.dumps(found))
