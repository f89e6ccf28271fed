"""The command's files, read back by NumPy, SciPy, meshio and VTK."""

import os
import subprocess
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
import scipy.sparse.linalg
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLMultiBlockDataReader

import wh_gpu

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
BOX = 'domain = {kind = "box", min = [0, 0], max = [1, 1.5]}\ngrid.cells = [20, 27]\n'
MAPPED = """
domain = {kind = "mapped", x = "r + 0.1*s*t", y = "s + 0.1*r^2", z = "t"}
grid.cells = [12, 13, 14]
"""
DISK = 'domain = {kind = "disk", radius = 1}\ngrid.spacing = 0.06\n'


def command(name, folder, domain, omega="2.0", more=""):
    points = "[[0.3, 0.4, 0.1], [0.5, 0.2, 0]]" if "z =" in domain else "[[0.3, 0.4], [0.5, 0.2]]"
    problem = folder / "problem.toml"
    problem.write_text(f"omega = {omega}\n{domain}output.vtk = true\nsource.at = {points}\n{more}")
    binary = TARGET / "release" / "wh-gpu"
    subprocess.run([binary, name, problem, "--out", folder, "--quiet"], check=True)
    return problem


def vtk_arrays(grid):
    points = np.array([grid.GetPoint(node) for node in range(grid.GetNumberOfPoints())])
    data = grid.GetPointData()
    count = data.GetNumberOfArrays()
    return points, {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(count)}


def assert_holds(points, arrays, axes, u):
    """VTK lists the nodes with the first axis fastest."""
    for axis, values in enumerate(np.broadcast_arrays(*axes)):
        np.testing.assert_array_equal(points[:, axis], values.ravel("F"))
    found = arrays["real"].ravel() + 1j * np.ravel(arrays.get("imag", 0))
    np.testing.assert_array_equal(found, u.ravel("F"))


@pytest.mark.parametrize(("domain", "more"), [(BOX, "medium.damping = 0.5"), (MAPPED, "")])
def test_a_single_grid_reads_back(tmp_path, domain, more):
    problem = command("run", tmp_path, domain, more=more)
    u = np.load(tmp_path / "solution.npy")
    np.testing.assert_allclose(u, wh_gpu.solve(problem).solution, atol=1e-5 * np.abs(u).max())
    axes = list(np.load(tmp_path / "coordinates.npz").values())
    mesh = meshio.read(tmp_path / "solution-1.vtk")
    assert_holds(mesh.points, mesh.point_data, axes, u[1])
    reader = vtkDataSetReader()
    reader.SetFileName(str(tmp_path / "solution-1.vtk"))
    reader.Update()
    assert_holds(*vtk_arrays(reader.GetOutput()), axes, u[1])


def test_an_overset_grid_reads_back(tmp_path):
    problem = command("run", tmp_path, DISK, omega="[2.0, 3.0]")
    stored, wanted = np.load(tmp_path / "solution.npz"), wh_gpu.solve(problem)
    reader = vtkXMLMultiBlockDataReader()
    reader.SetFileName(str(tmp_path / "solution-1-0.vtm"))
    reader.Update()
    assert list(stored["names"]) == [mesh.name for mesh in wanted.meshes]
    assert reader.GetOutput().GetNumberOfBlocks() == len(wanted.meshes)
    for patch, solution in enumerate(wanted.solution.values()):
        u, x, y, mask = (stored[f"{name}{patch}"] for name in ("u", "x", "y", "mask"))
        np.testing.assert_allclose(u, solution, atol=1e-4 * np.abs(solution).max())
        assert_holds(*vtk_arrays(reader.GetOutput().GetBlock(patch)), (x, y), u[1, 0])
        mesh = meshio.read(tmp_path / f"solution-1-0-patch{patch}.vtu")
        assert_holds(mesh.points, mesh.point_data, (x, y), u[1, 0])
        assert mask.ravel("F")[mesh.cells_dict["quad"]].all()


def test_the_exported_system_gives_the_solution(tmp_path):
    for name in ("run", "export"):
        command(name, tmp_path, BOX, more='boundary.all = "neumann"\nsolver.tolerance = 1e-10')
    matrix = scipy.sparse.csc_array(scipy.io.mmread(tmp_path / "matrix.mtx"))
    direct = scipy.sparse.linalg.spsolve(matrix, np.load(tmp_path / "rhs.npy").T).T
    u = np.load(tmp_path / "solution.npy").reshape(2, -1)
    np.testing.assert_allclose(u, direct, atol=1e-8 * np.abs(direct).max())
