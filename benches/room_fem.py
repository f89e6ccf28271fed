"""A turned room against P2 finite elements and a sparse LU at the same error. It needs `pip install scikit-fem`.

The room is a box, so our own run on it unturned, with no cut cells, gives the answer. The elements get that box and a
regular mesh, and are refined towards wh-gpu's error. Their time is scaled from a few frequencies, with no assembly.
"""

import importlib
import itertools
import sys
import time
from pathlib import Path

import numpy as np
from exact import Array
from harness import run_chosen, wh_gpu
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

SIZE, SPEED, IMPEDANCE = np.array([5.0, 4.0, 2.7]), 343.0, 25.0
SOURCE, RECEIVERS = np.array([1.1, 0.9, 1.2]), np.array([[3.9, 2.8, 1.5], [2.2, 3.4, 0.7], [4.5, 0.6, 2.1]])
FREQUENCIES = np.arange(30, 251, 2.0)
SAMPLED = [20, 65, 110]


def ours(folder: Path, domain: str, turn: Rotation, *settings: str) -> tuple[Array, float]:
    problem = f"""
format = 2
frequency = {FREQUENCIES.tolist()}
domain = {domain}
medium = {{ equation = "acoustic", speed = {SPEED} }}
boundary.all.impedance = {IMPEDANCE}
source = [{{ kind = "point", at = {turn.apply(SOURCE).tolist()} }}]
receivers.points = {turn.apply(RECEIVERS).tolist()}
output = {{ solution = false, plots = false }}
"""
    run = wh_gpu(folder, problem, *settings)
    rows = np.loadtxt(run.out / "receivers.csv", delimiter=",", skiprows=1)
    return (rows[:, 6] + 1j * rows[:, 7]).reshape(-1, len(RECEIVERS))[SAMPLED], run.seconds


def elements(spacing: float) -> tuple[int, Array, float]:
    """The unknowns, the receivers, and the seconds a frequency."""
    fem, models = importlib.import_module("skfem"), importlib.import_module("skfem.models")
    mesh = fem.MeshTet.init_tensor(*(np.linspace(0, side, round(side / spacing) + 1) for side in SIZE))
    basis = fem.Basis(mesh, fem.ElementTetP2())
    stiffness, mass = models.laplace.assemble(basis), models.mass.assemble(basis)
    walls = models.mass.assemble(basis.boundary())
    load, probes, start = basis.point_source(SOURCE), basis.probes(RECEIVERS.T), time.perf_counter()
    values = []
    for k in 2 * np.pi * FREQUENCIES[SAMPLED] / SPEED:
        matrix = k**2 * mass - stiffness + 1j * k / IMPEDANCE * walls
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        values.append(probes @ factors.solve(load.astype(complex)))
    return basis.N, np.array(values), (time.perf_counter() - start) / len(SAMPLED)


def turned_room(folder: Path) -> None:
    """5 x 4 x 2.7 m with absorbing walls, at 111 frequencies from 30 to 250 Hz."""
    turn = Rotation.from_euler("zyx", [27, 11, 7], degrees=True)
    corners = turn.apply(np.array(list(itertools.product(*[(0, side) for side in SIZE]))))
    faces = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    lines = [*(f"v {x} {y} {z}" for x, y, z in corners), *(f"f {face}" for face in faces)]
    (folder / "room.obj").write_text("\n".join(lines))
    box = f"{{ min = [0, 0, 0], max = {SIZE.tolist()} }}"
    answer, _ = ours(folder, box, Rotation.identity(), "grid.accuracy=1e-3", "grid.verify=false")

    def error(values: Array) -> float:
        return float(np.linalg.norm(values - answer) / np.linalg.norm(answer))

    turned, seconds = ours(folder, '{ kind = "mesh", file = "room.obj" }', turn)
    print(f"  wh-gpu, second grid included: {error(turned):.1e} in {seconds:.1f} s", flush=True)
    for spacing in (0.45, 0.33, 0.27):
        unknowns, values, each = elements(spacing)
        whole = each * len(FREQUENCIES)
        print(f"  P2, {unknowns} unknowns: {error(values):.1e} in {whole:.0f} s, {whole / seconds:.0f}x", flush=True)
        if error(values) <= error(turned):
            break


if __name__ == "__main__":
    run_chosen([turned_room], sys.argv[1:])
