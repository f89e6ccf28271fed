"""Bands and signals from one pulse."""

import numpy as np
import pytest
from scipy.special import hankel1

import wh_gpu

OMEGAS = np.linspace(6, 14, 9)
BAND = {
    "format": 2,
    "omega": list(OMEGAS),
    "domain": {"min": [0, 0], "max": [3, 2]},
    "medium": {"equation": "acoustic"},
    "boundary": {"all": "absorbing"},
    "source": [{"kind": "point", "at": [[0.5, 1], [0.7, 0.4]]}],
    "receivers": {"points": [[2.5, 1.5], [2, 0.3]]},
    "solver": {"sweep": "pulse"},
}


@pytest.mark.parametrize("solution", [True, False])
def test_a_band_has_greens_function_at_receivers_and_in_fields(solution):
    result = wh_gpu.solve(BAND | {"output": {"solution": solution}}, device="cpu")
    assert {each["answered_by"] for each in result.report["frequencies"]} == {"pulse"}
    exact = -0.25j * hankel1(0, OMEGAS * np.hypot(2, 0.5))
    np.testing.assert_allclose(result.receivers[:, 0, 0], exact, rtol=1e-2)
    x, y = result.meshes[0].coordinates
    exact = -0.25j * hankel1(0, OMEGAS[4] * np.hypot(x - 0.7, y - 0.4))
    np.testing.assert_allclose(result.solution[4, 1][x > 2], exact[x > 2], rtol=2e-2)


def test_a_trace_is_the_wavelet_delayed():
    problem = {
        "format": 2,
        "domain": {"min": [0, 0, 0], "max": [3, 1, 1]},
        "medium": {"equation": "acoustic"},
        "boundary": {"all": "absorbing"},
        "source": [{"kind": "point", "at": [0.5, 0.5, 0.5]}],
        "receivers": {"points": [[2.5, 0.5, 0.5]]},
        "signal": {"wavelet": "ricker", "frequency": 0.6, "delay": 2.5, "duration": 7, "step": 0.1},
    }
    result = wh_gpu.solve(problem, device="cpu")
    square = (np.pi * 0.6 * (result.times - 4.5)) ** 2
    exact = -(1 - 2 * square) * np.exp(-square) / (8 * np.pi)
    assert result.signals.shape == (1, 1, 70)
    assert np.linalg.norm(result.signals[0, 0] - exact) < 1e-2 * np.linalg.norm(exact)


def test_an_impulse_response_fades_as_the_damping_says():
    problem = {
        "format": 2,
        "frequency": [40, 200],
        "domain": {"min": [0, 0], "max": [14, 9]},
        "medium": {"equation": "acoustic", "speed": 343, "damping": 23},
        "boundary": {"all": "neumann"},
        "source": [{"kind": "point", "at": [1, 2]}],
        "receivers": {"points": [[11, 5]]},
        "signal": {"wavelet": "impulse", "duration": 0.9},
    }
    solver = wh_gpu.Solver(problem, device="cpu")
    times = solver.decay_times(solver.solve_all().signals[0, 0])
    assert times[125] == pytest.approx(6 * np.log(10) / 23, rel=0.15)


def test_a_pulses_gradient_is_that_of_single_solves():
    x, y = np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 1, 9), indexing="ij")
    medium = {"equation": "acoustic", "speed": 1 + 0.2 * y + 0.1 * np.sin(5 * x)}
    weights = np.exp(1j * np.arange(36)).reshape(9, 2, 2)
    pulsed, solved = (
        wh_gpu.vjp(BAND | {"medium": medium, "solver": {"sweep": sweep}}, device="cpu")[1](weights)
        for sweep in ("pulse", False)
    )
    for key in ("speed", "amplitude"):
        assert np.linalg.norm(pulsed[key] - solved[key]) < 2e-2 * np.linalg.norm(solved[key])
