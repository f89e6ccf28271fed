"""Scans and gathers against nibabel and segyio, and what else a result holds."""

import nibabel
import numpy as np
import pytest
import segyio
from scipy.spatial.transform import Rotation
from scipy.special import hankel1

import wh_gpu


def voxels(shape, degrees):
    """Of 1 mm around the origin, with x running backward: their affine, and their places in metres."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("zx", degrees, degrees=True).as_matrix() @ np.diag([-1, 1, 1])
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    return affine, 1e-3 * nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


WATER = {
    "format": 2,
    "frequency": 2e5,
    "domain": {"min": [-0.008] * 3, "max": [0.008] * 3},
    "medium": {"equation": "acoustic", "speed": 1500, "density": 1000},
    "boundary": {"all": "absorbing"},
    "source": [{"kind": "point", "at": [-0.007, 0.001, 0]}],
}


@pytest.mark.parametrize("degrees", [(0, 0), (25, 10)])
def test_a_scan_lies_where_nibabel_puts_it_and_so_do_its_fields(tmp_path, degrees):
    path = tmp_path / "ct.nii.gz"
    affine, places = voxels((30, 28, 26), degrees)
    nibabel.save(nibabel.Nifti1Image(places @ [4e4, 1e4, -2e4], affine), path)
    common = WATER | {"receivers": {"points": [[0.006, 0.003, -0.004]]}, "grid": {"spacing": 0.001, "verify": False}}
    speed = {"file": path, "map": [[-1000, 1200], [1000, 1800]], "interpolation": "linear"}
    solver = wh_gpu.Solver(
        common | {"medium": WATER["medium"] | {"speed": speed}, "output": {"nifti": True, "quantities": ["intensity"]}},
        device="cpu",
    )
    result = solver.solve_all()
    inside = np.all(abs(places) < 0.008, -1)
    chosen = inside & (np.linalg.norm(places - [-0.007, 0.001, 0], axis=-1) > 0.009)
    formula = WATER["medium"] | {"speed": "1500 + 0.3*(4e4*x + 1e4*y - 2e4*z)"}
    points = np.r_[common["receivers"]["points"], places[chosen]]
    exact = wh_gpu.solve(common | {"medium": formula, "receivers": {"points": points}}, device="cpu").receivers[0]
    assert abs(result.receivers[0, 0] / exact[0] - 1) < 3e-3

    solver.save_nifti(tmp_path / "out.nii.gz", result.on_scan["intensity"][0])
    written = nibabel.load(tmp_path / "out.nii.gz")
    np.testing.assert_allclose(written.affine, nibabel.load(path).affine, atol=1e-6)
    intensity = abs(exact[1:]) ** 2 / (2000 * (1500 + 0.3 * places[chosen] @ [4e4, 1e4, -2e4]))
    np.testing.assert_allclose(written.get_fdata()[chosen], intensity, rtol=0.02)
    assert not written.get_fdata()[np.any(abs(places) > 0.0081, -1)].any()
    assert result.quantities["intensity"].shape == result.solution.shape


def test_gathers_from_segyio_give_a_survey_and_its_data(tmp_path):
    path, pairs = str(tmp_path / "shots.sgy"), [(200, 300), (200, 450), (600, 450), (600, 800)]
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 1, 4.0 * np.arange(100), len(pairs)
    traces = np.random.default_rng(0).standard_normal((len(pairs), 100)).astype(np.float32)
    with segyio.create(path, spec) as file:
        for number, (source, receiver) in enumerate(pairs):
            keys = segyio.su
            file.header[number] = {keys.sx: 10 * source, keys.gx: 10 * receiver, keys.scalco: -10, keys.dt: 4000}
            file.header[number].update({keys.sdepth: 20, keys.gelev: -30, keys.scalel: 1})
            file.trace[number] = traces[number].copy()
    problem = {
        "format": 2,
        "frequency": 8,
        "domain": {"min": [0, 0], "max": [1000, 300]},
        "medium": {"equation": "acoustic", "speed": np.full((5, 3), 1500.0)},
        "boundary": {"all": "absorbing"},
        "source": [{"kind": "point", "file": path}],
        "receivers": {"file": path},
    }
    solver = wh_gpu.Solver(problem, device="cpu")
    assert solver.receiver_positions.tolist() == [[300, 30], [450, 30], [800, 30]]
    assert [solver.receivers_of(source) for source in (0, 1)] == [[0, 1], [1, 2]]
    observed, (result, pullback) = solver.read_observed(path), solver.vjp(by=["speed"])
    is_known = ~np.isnan(observed)
    assert is_known.tolist() == (~np.isnan(result.receivers)).tolist() == [[1, 1, 0], [0, 1, 1]]
    np.testing.assert_allclose(observed[is_known], traces @ np.exp(16j * np.pi * 0.004 * np.arange(100)) * 0.004, 1e-4)
    factors = wh_gpu.fit_source(result.receivers, [[2j], [3]] * result.receivers)
    np.testing.assert_allclose(factors, [[2j], [3]])
    assert np.isfinite(pullback(result.receivers - observed)["speed"]).all()


def test_a_result_has_levels_a_far_field_and_phases():
    array = {"kind": "point", "at": [[-0.004, 0, 0], [0.002, 0, 0]], "focus": [0.007, 0, 0], "volume_velocity": 1e-9}
    keys = {"receivers": {"outside": True, "points": [[0, 3, 4]]}, "output": {"far_field": [[0, 3, 4]]}}
    result = wh_gpu.solve(WATER | keys | {"source": [array | {"focus_by": "time-reversal"}]}, device="cpu")
    k = 2 * np.pi * 2e5 / 1500
    turns = np.exp(1j * result.phases[0][0])
    assert abs(turns[1] / turns[0] - np.exp(0.006j * k)) < 0.02
    pattern = -1j * 1000 * 1500 * k * 1e-9 / (4 * np.pi) * turns.sum()
    np.testing.assert_allclose(result.far_field, [[pattern]], 0.01)
    np.testing.assert_allclose(result.levels, [[20 * np.log10(abs(pattern) / 5 / 2e-5 / 2**0.5)]], atol=0.1)


def test_a_mesh_is_a_room_and_an_array_an_obstacle(tmp_path):
    corners = np.moveaxis(np.indices((2, 2, 2)), 0, -1).reshape(8, 3) * [1.3, 1, 0.8]
    faces = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    path = tmp_path / "room.obj"
    path.write_text("".join([*(f"v {x} {y} {z}\n" for x, y, z in corners), *(f"f {face}\n" for face in faces)]))
    common = {
        "format": 2,
        "omega": 5,
        "medium": {"damping": 1},
        "boundary": {"all": "neumann"},
        "source": [{"kind": "point", "at": [0.3, 0.4, 0.3]}],
        "receivers": {"points": [[1, 0.7, 0.6]]},
    }
    ceiling = {"kind": "height", "values": np.full((2, 2), 0.8), "fill": "above"}
    rooms = [
        {"domain": {"min": [0, 0, 0], "max": [1.3, 1, 0.8]}},
        {"domain": {"kind": "mesh", "file": path}},
        {"domain": {"min": [0, 0, 0], "max": [1.3, 1, 1]}, "obstacle": [ceiling]},
    ]
    box, *others = (wh_gpu.solve(common | room, device="cpu").receivers for room in rooms)
    np.testing.assert_allclose(others, [box, box], 0.02)


def test_jax_forgets_earlier_calls_and_takes_amplitudes():
    import jax

    import wh_gpu.jax

    ones = np.ones((3, 3))
    problem = {
        "format": 2,
        "omega": 5.0,
        "domain": {"min": [0, 0], "max": [1, 1]},
        "medium": {"equation": "acoustic", "speed": ones, "density": ones, "damping": 1.0},
        "source": [{"kind": "point", "at": [0.3, 0.4]}],
        "receivers": {"points": [[0.8, 0.7]]},
    }
    receivers = wh_gpu.jax.differentiable(problem, device="cpu")
    first = receivers(speed=ones)
    np.testing.assert_allclose(receivers(density=2 * ones, amplitude=[3j]), 6j * first, 1e-3)
    np.testing.assert_allclose(receivers(speed=ones), first, 1e-6)
    slope = jax.grad(lambda amplitude: receivers(amplitude=amplitude).real.sum())(np.array([1 + 2j]))
    np.testing.assert_allclose(slope, first[0], 1e-2)
    with pytest.raises(wh_gpu.InputError, match="omega"):
        wh_gpu.solve(problem | {"omega": 2 + 0.1j})


def test_many_sources_are_answered_from_a_receiver_and_still_have_fields():
    shots = np.column_stack([np.linspace(0.1, 0.5, 6), np.full(6, 0.2)])
    problem = {
        "format": 2,
        "omega": 12,
        "domain": {"min": [0, 0], "max": [1, 1]},
        "boundary": {"all": "absorbing"},
        "source": [{"kind": "point", "at": shots}],
        "receivers": {"points": [[0.9, 0.8]]},
        "output": {"solution": False},
    }
    result = wh_gpu.solve(problem, device="cpu")
    exact = -0.25j * hankel1(0, 12 * np.linalg.norm(shots - [0.9, 0.8], axis=1))
    np.testing.assert_allclose(result.receivers[:, 0], exact, 0.01)
    assert all(each["from_receivers"] for each in result.report["frequencies"][0]["solves"])
    assert len(result.solution) == 6
