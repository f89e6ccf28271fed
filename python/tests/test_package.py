import _thread
import runpy
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import wh_gpu

SQUARE = {
    "omega": 7.7,
    "domain": {"kind": "box", "min": [0, 0], "max": [1, 1]},
    "grid": {"cells": [48, 40]},
    "source": [{"kind": "gaussian", "at": [0.3, 0.6]}],
}


def standing_wave(mesh, i, j):
    x, y = mesh.coordinates
    return np.sin(i * np.pi * x) * np.sin(j * np.pi * y)


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_a_solver_takes_many_right_hand_sides(device):
    solver = wh_gpu.Solver(SQUARE, device=device)
    exact = np.stack([standing_wave(solver.meshes[0], 1, 1), 2j * standing_wave(solver.meshes[0], 2, 1)])
    result = solver.solve(exact * (7.7**2 - np.pi**2 * np.array([2, 5]))[:, None, None])
    np.testing.assert_allclose(result.solution, exact, atol=2e-3)
    assert solver.solve(exact[0].real).solution.shape == (1, 49, 41)


def test_arrays_serve_as_medium_source_and_receivers():
    x, y = np.meshgrid(np.linspace(0, 1, 49), np.linspace(0, 1, 41), indexing="ij")
    points = np.array([[x[7, 9], y[7, 9]], [x[30, 20], y[30, 20]]])
    field = {"kind": "field", "values": "sin(3*x)*y"}
    formulas = wh_gpu.solve(SQUARE | {"medium": {"speed": "1 + x*y/4"}, "source": [field]})
    source = [field | {"values": np.asfortranarray(np.sin(3 * x) * y)}]
    arrays = wh_gpu.solve(
        SQUARE | {"medium": {"speed": 1 + x * y / 4}, "source": source, "receivers": {"points": points}}
    )
    np.testing.assert_allclose(arrays.solution, formulas.solution, atol=1e-6)
    np.testing.assert_allclose(arrays.receivers[0], arrays.solution[0, [7, 30], [9, 20]], atol=1e-10)


def test_a_file_with_two_frequencies_has_a_leading_axis(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text("""omega = [6.0, 7.7]
domain = { kind = "box", min = [0, 0], max = [1, 1] }
grid.cells = [48, 40]
source = [{ kind = "gaussian", at = [0.3, 0.6] }]""")
    result = wh_gpu.solve(path)
    assert result.report["converged"] and [each["omega"] for each in result.report["frequencies"]] == [6.0, 7.7]
    np.testing.assert_allclose(result.solution[1], wh_gpu.solve(SQUARE).solution, atol=1e-5)


def test_eigs_finds_the_bessel_modes_of_a_disk():
    disk = {
        "omega": 3.0,
        "domain": {"kind": "disk", "radius": 1.0},
        "grid": {"spacing": 0.04},
        "deflation": {"modes": 3},
    }
    modes = wh_gpu.eigs(disk)
    np.testing.assert_allclose(modes.eigenfrequencies, [2.404826, 3.831706, 3.831706], rtol=1e-4)
    assert all(modes.modes[mesh.name].shape == (3, *mesh.mask.shape) for mesh in modes.meshes)


def test_failures_raise_distinct_exceptions():
    with pytest.raises(wh_gpu.InputError, match="tolerence"):
        wh_gpu.solve(SQUARE | {"solver": {"tolerence": 1e-3}})
    with pytest.raises(wh_gpu.InputError, match="omega"):
        wh_gpu.solve(SQUARE | {"omega": float("nan")})
    with pytest.raises(wh_gpu.DeviceError):
        wh_gpu.solve(SQUARE, device="no such adapter")
    with pytest.raises(wh_gpu.NotConvergedError, match="max_wave_solves") as raised:
        wh_gpu.solve(SQUARE | {"solver": {"max_wave_solves": 3}, "deflation": {"modes": 0}})
    assert not raised.value.result.report["converged"]


def test_a_coarse_grid_warns():
    with pytest.warns(UserWarning, match="too coarse"):
        wh_gpu.Solver(SQUARE | {"omega": 70.0})


def test_ctrl_c_stops_a_solve_from_a_thread_that_needs_the_gil():
    endless = {"grid": {"cells": [500, 500]}, "solver": {"periods": 5000}, "deflation": {"modes": 0}}
    solver = wh_gpu.Solver(SQUARE | endless, device="cpu")
    # A process started in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solver.solve_sources()
    assert not solver.solve(np.zeros((501, 501))).solution.any()


def test_the_example_is_reciprocal():
    receivers = runpy.run_path(str(Path(__file__).parents[1] / "examples/lens.py"))["result"].receivers
    np.testing.assert_allclose(receivers, receivers.T, atol=1e-4 * np.abs(receivers).max())
