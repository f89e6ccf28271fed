"""Gradients against central differences of plain solves."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wh_gpu
import wh_gpu.jax

X, Y = np.meshgrid(np.linspace(0, 1, 31), np.linspace(0, 1, 25), indexing="ij")
BUMP = np.exp(-((X - 0.55) ** 2 + (Y - 0.5) ** 2) / 0.03)
MEDIUM = {"speed": 1 + 0.2 * Y + 0.1 * BUMP, "density": 2 - 0.5 * X * Y, "quality": 30 + 10 * X}
OPEN = {
    "format": 2,
    "omega": [11.0, 14.0],
    "domain": {"kind": "box", "min": [0, 0], "max": [1.2, 1]},
    "grid": {"accuracy": 1e-3},
    "boundary": {"all": "absorbing", "y_min": "dirichlet"},
    "source": [{"kind": "point", "at": [[0.2, 0.15], [0.9, 0.2]]}],
    "receivers": {"points": [[0.3, 0.9], [0.7, 0.85], [1.1, 0.5]]},
}
WEIGHTS = np.exp(1j * np.arange(12)).reshape(2, 2, 3)


def problem(**changes):
    return OPEN | {"medium": {"equation": "acoustic"} | MEDIUM | changes}


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_a_pullback_matches_central_differences(device):
    # An automatic grid may gain a cell between two nearby models, which a difference would show.
    stated = {"grid": {"accuracy": 1e-3, "cells": [14, 12]}}
    result, pullback = wh_gpu.vjp(problem() | stated, device=device)
    gradients = pullback(WEIGHTS)
    assert result.receivers.shape == WEIGHTS.shape and set(gradients) == {*MEDIUM, "amplitude"}
    for key, values in MEDIUM.items():
        step = 2e-3 * values * BUMP
        changed = (problem(**{key: values + sign * step}) | stated for sign in (1, -1))
        ahead, behind = (wh_gpu.solve(each, device="cpu") for each in changed)
        difference = np.vdot(WEIGHTS, ahead.receivers - behind.receivers).real / 2
        assert np.sum(gradients[key] * step) == pytest.approx(difference, rel=5e-3)
    np.testing.assert_allclose(gradients["amplitude"], np.sum(WEIGHTS * result.receivers.conj(), axis=(0, 2)))


def test_a_new_medium_is_solved_as_a_new_problem_would_be():
    solver, faster = wh_gpu.Solver(problem(), device="cpu"), 1.1 * MEDIUM["speed"]
    result, pullback = solver.vjp()
    shape = result.solution.shape
    wanted = wh_gpu.solve(problem(speed=faster), device="cpu")
    solver.set_medium(speed=faster)
    held = solver.solve_all()
    assert held.solution.shape == shape != wanted.solution.shape
    np.testing.assert_allclose(held.receivers, wanted.receivers, atol=2e-3 * np.abs(wanted.receivers).max())
    with pytest.raises(wh_gpu.InputError, match="has changed"):
        pullback(WEIGHTS)
    with pytest.raises(wh_gpu.InputError, match="shape"):
        solver.set_medium(speed=faster[1:])
    with pytest.raises(wh_gpu.InputError, match="medium.speed"):
        solver.set_medium(speed=-faster)
    solver.set_medium(speed=faster, keep_grid=False)
    fresh, _ = wh_gpu.vjp(problem(speed=faster), device="cpu")
    np.testing.assert_allclose(solver.vjp()[0].solution, fresh.solution, atol=1e-6)


def test_what_has_no_gradient_is_refused_by_name():
    with pytest.raises(wh_gpu.InputError, match="disk"):
        wh_gpu.vjp({"omega": 3, "domain": {"kind": "disk", "radius": 1}, "source": {"at": [0, 0]}})
    with pytest.raises(wh_gpu.InputError, match="formula"):
        wh_gpu.vjp(problem(speed="1 + x"), by=["speed"])
    with pytest.raises(wh_gpu.InputError, match="shape"):
        wh_gpu.vjp(problem(), device="cpu")[1](WEIGHTS[0])


def test_jax_differentiates_through_a_solve():
    receivers = wh_gpu.jax.differentiable(problem(), device="cpu")

    def loss(height):
        values = receivers(speed=MEDIUM["speed"] + height * BUMP, density=MEDIUM["density"] * (1 + height * BUMP))
        return jnp.sum(jnp.abs(values - 0.1 * WEIGHTS) ** 2)

    ahead, behind = jax.vmap(loss)(jnp.array([0.025, 0.015]))
    assert float(jax.jit(jax.grad(loss))(0.02)) == pytest.approx(float(ahead - behind) / 0.01, rel=5e-3)


def test_the_inversion_lowers_the_models_error():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/inversion.py"))
    survey = example["synthetic"]()
    survey.shots = 8
    start = example["smooth_start"](survey)
    found = example["improve"](survey, start, 4.0, 8, seed=0)
    assert example["error"](survey, found) < 0.9 * example["error"](survey, start)
