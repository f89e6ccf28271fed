"""A turned room against P2 finite elements and a sparse LU at the same error. It needs `pip install scikit-fem`.

The room is a box, so its modes give the answer. The elements get the box as it is and a regular mesh, and are
refined until they meet wh-gpu's error. Their time is scaled from a few frequencies, and leaves out the assembly.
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

SIZE, SPEED, DAMPING = np.array([5.0, 4.0, 2.7]), 343.0, 15.0
SOURCE, RECEIVERS = np.array([1.1, 0.9, 1.2]), np.array([[3.9, 2.8, 1.5], [2.2, 3.4, 0.7], [4.5, 0.6, 2.1]])
FREQUENCIES = np.arange(20, 200.1, 0.5)
SAMPLED = [40, 200, 280, 360]
TURN = Rotation.from_euler("zyx", [27, 11, 7], degrees=True)


def exact(frequency: float) -> Array:
    """Modes across x, each an exact line of length SIZE[0]."""
    omega = 2 * np.pi * frequency
    ky, kz = np.meshgrid(*(np.pi * np.arange(150) / side for side in SIZE[1:]), indexing="ij")
    kx = np.sqrt((omega**2 + 1j * omega * DAMPING) / SPEED**2 - ky**2 - kz**2)
    norm = (2 - (ky == 0)) * (2 - (kz == 0)) / (SIZE[1] * SIZE[2])

    def at(point: Array) -> complex:
        shapes = np.prod([np.cos(ky * it[1]) * np.cos(kz * it[2]) for it in (point, SOURCE)], axis=0)
        direct, mirrored = abs(point[0] - SOURCE[0]), point[0] + SOURCE[0]
        waves = sum(np.exp(1j * kx * way) for way in (direct, mirrored, 2 * SIZE[0] - direct, 2 * SIZE[0] - mirrored))
        return complex(np.sum(norm * shapes * waves / (2j * kx * (1 - np.exp(2j * kx * SIZE[0])))))

    return np.array([at(point) for point in RECEIVERS])


def error(values: Array) -> float:
    """In L2, over the sampled frequencies and the receivers."""
    answers = np.array([exact(frequency) for frequency in FREQUENCIES[SAMPLED]])
    return float(np.linalg.norm(values - answers) / np.linalg.norm(answers))


def elements(spacing: float) -> tuple[int, float, float]:
    """The unknowns, the error, and the seconds a frequency."""
    fem, models = importlib.import_module("skfem"), importlib.import_module("skfem.models")
    mesh = fem.MeshTet.init_tensor(*(np.linspace(0, side, round(side / spacing) + 1) for side in SIZE))
    basis = fem.Basis(mesh, fem.ElementTetP2())
    stiffness, mass = models.laplace.assemble(basis), models.mass.assemble(basis)
    load, probes, start = basis.point_source(SOURCE), basis.probes(RECEIVERS.T), time.perf_counter()
    values = []
    for omega in 2 * np.pi * FREQUENCIES[SAMPLED]:
        matrix = (omega**2 + 1j * omega * DAMPING) / SPEED**2 * mass - stiffness
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        values.append(probes @ factors.solve(load.astype(complex)))
    return basis.N, error(np.array(values)), (time.perf_counter() - start) / len(SAMPLED)


def turned_room(folder: Path) -> None:
    """5 x 4 x 2.7 m, rigid, at 361 frequencies from 20 to 200 Hz."""
    corners = TURN.apply(np.array(list(itertools.product(*[(0, side) for side in SIZE]))))
    faces = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    lines = [*(f"v {x} {y} {z}" for x, y, z in corners), *(f"f {face}" for face in faces)]
    (folder / "room.obj").write_text("\n".join(lines))
    problem = f"""
format = 2
frequency = {FREQUENCIES.tolist()}
domain = {{ kind = "mesh", file = "room.obj" }}
medium = {{ equation = "acoustic", speed = {SPEED}, damping = {DAMPING} }}
boundary.all = "neumann"
source = [{{ kind = "point", at = {TURN.apply(SOURCE).tolist()} }}]
receivers.points = {TURN.apply(RECEIVERS).tolist()}
output = {{ solution = false, plots = false }}
"""
    run = wh_gpu(folder, problem)
    rows = np.loadtxt(run.out / "receivers.csv", delimiter=",", skiprows=1)
    ours = error((rows[:, 6] + 1j * rows[:, 7]).reshape(-1, len(RECEIVERS))[SAMPLED])
    print(f"  wh-gpu, second grid included: {ours:.1e} in {run.seconds:.1f} s", flush=True)
    for spacing in (0.45, 0.36, 0.3, 0.25):
        unknowns, theirs, seconds = elements(spacing)
        whole = seconds * len(FREQUENCIES)
        print(f"  P2, {unknowns} unknowns: {theirs:.1e} in {whole:.0f} s ({whole / run.seconds:.0f} times)", flush=True)
        if theirs <= ours:
            break


if __name__ == "__main__":
    run_chosen([turned_room], sys.argv[1:])
