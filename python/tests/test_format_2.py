"""Format 2's grids and keys, the progress bar and pictures."""

import logging

import matplotlib
import numpy as np
import pytest
from scipy.special import hankel1

import wh_gpu

matplotlib.use("agg")

FREE = {
    "format": 2,
    "omega": 20.0,
    "domain": {"kind": "box", "min": [0, 0], "max": [1.5, 1]},
    "boundary": {"all": "absorbing"},
    "source": [{"kind": "point", "at": [0.4, 0.5]}],
    "receivers": {"points": [[1.2, 0.7]]},
}


def green(x, y):
    return -0.25j * hankel1(0, 20 * np.hypot(x - 0.4, y - 0.5))


def test_fields_come_at_the_output_spacing_with_an_estimated_error():
    result = wh_gpu.solve(FREE | {"output": {"spacing": 0.02}}, device="cpu")
    x, y = result.meshes[0].coordinates
    assert result.solution.shape == (1, 76, 51)
    np.testing.assert_allclose(result.solution[0][x > 1], green(x, y)[x > 1], rtol=1e-2)
    assert 0 < result.report["frequencies"][0]["estimated_error"] < 1e-2


def test_meshes_follow_a_grid_that_verifying_refines(caplog):
    ringing = {
        "medium": {"speed": "if((x - 0.9)^2 + (y - 0.5)^2 < 0.09, 0.5, 1)", "equation": "acoustic"},
        "omega": 21.811,
    }
    solver = wh_gpu.Solver(FREE | ringing, device="cpu")
    before = solver.meshes[0].coordinates[0].shape
    with caplog.at_level(logging.INFO, "wh_gpu"):
        result = solver.solve_sources()
    assert "refined" in caplog.text and result.report["frequencies"][0]["error_is_measured"]
    assert result.solution.shape[1:] == solver.meshes[0].coordinates[0].shape != before


def test_integer_labels_place_materials():
    labels = np.zeros((16, 11), np.uint8)
    labels[9:] = 3
    material = [{"name": "slow", "label": 3, "speed": 0.8}]
    placed = wh_gpu.solve(FREE | {"medium": {"labels": labels}, "material": material}, device="cpu")
    formula = wh_gpu.solve(FREE | {"medium": {"speed": "if(x > 0.85, 0.8, 1)"}}, device="cpu")
    np.testing.assert_allclose(placed.receivers, formula.receivers, rtol=2e-2)


def test_a_sweep_comes_back_in_the_order_of_its_frequencies():
    room = FREE | {"omega": None, "boundary": {"all": "neumann"}, "medium": {"damping": 0.5}}
    solver = wh_gpu.Solver(room | {"frequency": {"from": 1, "to": 1.5, "step": 0.02}}, device="cpu")
    result = solver.solve_all()
    assert [each["frequency"] for each in result.report["frequencies"]] == solver.frequencies
    alone = wh_gpu.solve(room | {"frequency": 1.14}, device="cpu")
    np.testing.assert_allclose(result.receivers[7], alone.receivers, rtol=2e-2)


def test_the_bar_is_shown_only_if_asked_for(capsys):
    wh_gpu.solve(FREE, device="cpu")
    assert capsys.readouterr().err == ""
    wh_gpu.solve(FREE, device="cpu", progress=True)
    shown = capsys.readouterr().err
    assert "residual" in shown and shown.endswith(" \r")


def test_a_picture_shows_the_field_between_coarse_nodes():
    axes = wh_gpu.solve(FREE | {"output": {"down": "+y"}}, device="cpu").plot(part="imag")
    (picture,) = axes.collections
    x, y = np.moveaxis(picture.get_coordinates(), -1, 0)
    away = (abs(x - 1.05) < 0.1) & (abs(y - 0.5) < 0.15)
    np.testing.assert_allclose(picture.get_array()[away], green(x, y).imag[away], atol=2e-3)
    assert axes.yaxis_inverted()


def test_pictures_of_a_cube_and_of_a_disk():
    cube = {"domain": {"kind": "box", "min": [0, 0, 0], "max": [1, 1, 2]}, "source": {"at": [0.4, 0.5, 0.6]}}
    result = wh_gpu.solve(cube | {"omega": [3.0, 4.0], "format": 2}, device="cpu")
    axes = result.plot(frequency=1, x=0.4)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("y", "z", "Source 0, ω = 4")
    with pytest.raises(wh_gpu.InputError, match="part"):
        result.plot(part="abs")
    disk = wh_gpu.solve({"omega": 3.0, "domain": {"kind": "disk", "radius": 1}, "source": {"at": [0.2, 0]}})
    assert len(disk.plot(part="magnitude").collections) == len(disk.meshes)
