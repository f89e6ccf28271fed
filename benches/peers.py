"""wh-gpu's CPU back end beside other solvers, at the same error: peers.py [NAME ...]."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import open_cases
import scipy.io
import scipy.sparse as sparse
import scipy.sparse.linalg as linalg
import section_lu
from harness import BINARY, CURVED, Run, gaussians, measure, run_chosen, unit_box, wh_gpu

NO_FILES = ("output.plots=false", "output.solution=false")
MINRES_SOURCES = int(os.environ.get("MINRES_SOURCES", "2"))


def check_agreement(ours: Any, theirs: Any, tolerance: float) -> None:
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    print(f"  the answers differ by {difference:.1e}")
    if not difference < tolerance:
        sys.exit("the answers do not agree")


def devito_wave_solve(
    shape: tuple[int, ...], omega: float, steps: int, forcing: Any, order: int = 4
) -> tuple[Any, float]:
    """One period of the filtered wave-solve on the unit box, and the seconds of its time loop."""
    os.environ.update(DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="WARNING")
    import devito

    grid = devito.Grid(shape=shape, extent=(1.0,) * len(shape), dtype=np.float32)
    u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=order)
    total = devito.Function(name="total", grid=grid, space_order=0)
    weight, push = (devito.Function(name=name, shape=(steps,), dimensions=(grid.time_dim,)) for name in ("w", "p"))
    theta = 2 * math.pi / steps
    dt, cosines = 2 * math.sin(theta / 2) / omega, np.cos(theta * np.arange(steps + 1))
    weight.data[:] = 2 / steps * (cosines[1:] - math.tan(theta / 2) / math.tan(theta) / 2)
    weight.data[-1] /= 2
    update = 2 * u - u.backward + dt**2 * u.laplace
    if forcing is None:
        u.data[:] = np.random.default_rng(0).random(shape)
    else:
        f = devito.Function(name="f", grid=grid, space_order=0)
        f.data[:], push.data[:] = forcing, -(dt**2) * cosines[:-1]
        push.data[0] /= 2
        update += push * f
    equations = [devito.Eq(u.forward, update), devito.Eq(total, total + weight * u.forward)]
    # Devito's default OpenMP schedule is dynamic, which can be far slower. It gets its best.
    schedules = [{"par-dynamic-work": 1000}, {}] if forcing is None else [{}]
    tuning = {"autotune": "aggressive"} if forcing is None and len(shape) == 3 else {}
    best = math.inf
    for schedule in schedules:
        operator = devito.Operator(equations, opt=("advanced", schedule))
        for _ in range(5 if forcing is None else 1):
            summary = operator.apply(time_m=0, time_M=steps - 1, **tuning)
            best = min(best, sum(section.time for section in summary.values()))
    return np.array(total.data), best


def devito(folder: Path) -> None:
    """Explicit stepping fused with the filter, at radius 2 and 5 in f32, against Devito with OpenMP."""
    for name, dim, nodes, order in (("box-2d", 2, 1024, 4), ("box-3d", 3, 160, 4), ("wide-3d", 3, 160, 10)):
        shape, omega, steps = (nodes,) * dim, nodes / 4, 96
        theirs = nodes**dim * steps / devito_wave_solve(shape, omega, steps, None, order)[1] / 1e9
        command = [BINARY, "bench", "--json", "--device", "cpu", name]
        ours = json.loads(subprocess.check_output(command))["kernels"][0]["gpoints_per_second"]
        print(f"  {name}: wh-gpu {ours:.2f}, Devito {theirs:.2f} Gpoints/s: {ours / theirs:.2f}x")
        if order > 4:
            continue  # The work is the same, but Devito's weights are Taylor's.

        # One fixed-point step from zero is one wave-solve, which ends before it reaches the walls.
        problem = unit_box(dim, nodes - 1, omega) + f'source = [{{ kind = "gaussian", at = {[0.5] * dim} }}]'
        settings = ["solver.method=fpi", "solver.periods=1", f"solver.steps_per_period={steps}"]
        run = wh_gpu(folder, problem, *settings, "solver.max_wave_solves=2", "deflation.modes=0", statuses=[3])
        squares = sum((axis - 0.5) ** 2 for axis in np.ix_(*[np.linspace(0, 1, nodes)] * dim))
        filtered = devito_wave_solve(shape, omega, steps, omega**2 * np.exp(-(omega**2) * squares))[0]
        check_agreement(np.load(run.out / "solution.npy")[0], filtered, 1e-3)


def solve_exported(method: str, folder: Path) -> None:
    """Runs in a process of its own, so that its peak memory is its own."""
    matrix, rhs = sparse.load_npz(folder / "matrix.npz"), np.load(folder / "rhs.npy")
    start, figures = time.perf_counter(), {}
    if method == "lu":
        factors = linalg.splu(matrix.tocsc())
        figures["factor_seconds"] = time.perf_counter() - start
        solutions = np.array([factors.solve(b) for b in rhs])
    else:
        solved = [minres_to_residual(matrix, b, 1e-8) for b in rhs[:MINRES_SOURCES]]
        solutions = np.array([x for x, _ in solved])
        figures["products"] = sum(products for _, products in solved) / len(solved)
    figures["seconds"] = time.perf_counter() - start
    np.savez(folder / "peer.npz", solutions=solutions, figures=json.dumps(figures))


def minres_to_residual(matrix: Any, b: Any, tolerance: float) -> tuple[Any, int]:
    """SciPy's own test is relative to the matrix norm, so the true residual is checked here."""
    products = 0

    def stop_when_done(x: Any) -> None:
        nonlocal products
        products += 1
        if products % 100 == 0 and np.linalg.norm(b - matrix @ x) <= tolerance * np.linalg.norm(b):
            raise StopIteration(x)

    try:
        return linalg.minres(matrix, b, rtol=0.0, maxiter=10**6, callback=stop_when_done)[0], products
    except StopIteration as done:
        return done.value, products


def peer(method: str, folder: Path, problem: str, *settings: str) -> tuple[Run, Any, dict[str, float]]:
    out = wh_gpu(folder, problem, *settings, command="export").out
    sparse.save_npz(out / "matrix.npz", sparse.csr_matrix(scipy.io.mmread(out / "matrix.mtx")), compressed=False)
    run = measure([sys.executable, __file__, "--solve", method, str(out)], out)
    result = np.load(out / "peer.npz")
    return run, result["solutions"], json.loads(str(result["figures"]))


def inside_walls(run: Run, count: int) -> Any:
    solution = np.load(run.out / "solution.npy")[:count]
    return solution[(slice(None), *[slice(1, -1)] * (solution.ndim - 1))].reshape(count, -1)


def open_peer(folder: Path, *arguments: object) -> tuple[Run, Any]:
    script = Path(__file__).with_name("open_peers.py")
    run = measure([sys.executable, str(script), str(folder), *map(str, arguments)], folder)
    return run, json.loads((folder / "peer.json").read_text())


def wavesim(folder: Path) -> None:
    """The whole command, with no pictures or second grid, against WaveSim's iterations."""
    # The error to reach, our accuracy, and its points a wavelength, layer and absorption.
    for name, error, accuracy, settings in (("FAR", 1.4e-3, 1e-2, (3, 5, 0.8)), ("SALT", 7e-3, 2e-2, (4, 4, 1))):
        case = getattr(open_cases, name)
        keys = ("output.plots=false", "grid.verify=false", f"grid.accuracy={accuracy}")
        ours = min((wh_gpu(folder, case.toml(), *keys) for _ in range(3)), key=lambda run: run.seconds)
        our_error = open_cases.relative_error(open_cases.first_source(ours.out), case.exact())
        peers = [open_peer(folder, "wavesim", name, *settings, error) for _ in range(2)]
        theirs, figures = min(peers, key=lambda peer: peer[1]["seconds"])
        print(f"  {name}: wh-gpu {ours.seconds:.2f} s, {ours.peak_bytes / 1e6:.0f} MB, error {our_error:.1e}")
        print(f"  WaveSim {figures['seconds']:.2f} s, {theirs.peak_bytes / 1e6:.0f} MB, error {figures['error']:.1e}")
        speed, memory = figures["seconds"] / ours.seconds, ours.peak_bytes / theirs.peak_bytes
        print(f"  {speed:.1f}x faster in {memory:.2f} of the memory")
        if max(our_error, figures["error"]) > error:
            sys.exit(f"the error of {error} was not reached")


def print_break_even(ours: Run, count: int, name: str, factoring: float, theirs_each: float) -> None:
    each = ours.report["seconds"]["solve"] / count
    first = ours.seconds - count * each
    print(f"  wh-gpu {first:.2f} s + {each:.3f} s a source; {name} {factoring:.2f} s + {theirs_each:.3f} s a source")
    if each > theirs_each:
        print(f"  {name} wins from {max(1, math.ceil((factoring - first) / (each - theirs_each)))} sources on")


def pardiso(folder: Path) -> None:
    """The fast ball with 64 sources, against complex PARDISO in f32 on a 27-point stencil."""
    case, line = open_cases.SALT, np.linspace(-5, 5, 8)
    sources = [case.source, *[(-4.9, y, z) for y in line for z in line][1:]]
    keys, exact = ("output.plots=false", "grid.verify=false", "grid.accuracy=2e-2"), case.exact()
    theirs, figures = open_peer(folder, "pardiso", "SALT", 64)
    whole = figures["factor_seconds"] + 64 * figures["source_seconds"]
    print(f"  PARDISO {whole:.1f} s, {theirs.peak_bytes / 1e6:.0f} MB, error {figures['error']:.1e}")
    few = wh_gpu(folder, case.toml(sources), *keys, *NO_FILES, f"receivers.points={case.receivers[:8].tolist()}")
    error = open_cases.relative_error(open_cases.first_source(few.out), exact[:8])
    print(f"  wh-gpu for 8 receivers {few.seconds:.1f} s, {few.peak_bytes / 1e6:.0f} MB, error {error:.1e}")
    ours = wh_gpu(folder, case.toml(sources[:8]), *keys, *NO_FILES)
    error = open_cases.relative_error(open_cases.first_source(ours.out), exact)
    print(f"  wh-gpu source by source, {ours.peak_bytes / 1e6:.0f} MB, error {error:.1e}")
    print_break_even(ours, 8, "PARDISO", figures["factor_seconds"], figures["source_seconds"])


def curved(folder: Path) -> None:
    """The paper's first example with 64 sources to 1e-8, against SciPy's MINRES and sparse LU."""
    problem = CURVED + gaussians(64, [-0.6] * 2, [0.6] * 2) + "solver.tolerance = 1e-8"
    ours = wh_gpu(folder, problem, 'solver.method="cg"', "solver.periods=3", "deflation.modes=50")
    _, solutions, figures = peer("minres", folder, problem)
    seconds = figures["seconds"] * 64 / len(solutions)
    print(f"  wh-gpu {ours.seconds:.1f} s, modes included; {ours.steps() / 64:.0f} operator applications a source")
    print(f"  MINRES {seconds:.0f} s, scaled from {len(solutions)} sources; {figures['products']:.0f} a source")
    print(f"  {seconds / ours.seconds:.0f}x faster")
    check_agreement(inside_walls(ours, len(solutions)), solutions, 1e-5)

    _, solutions, figures = peer("lu", folder, problem)
    print_break_even(ours, 64, "LU", figures["factor_seconds"], (figures["seconds"] - figures["factor_seconds"]) / 64)
    check_agreement(inside_walls(ours, 64), solutions, 1e-5)


def marmousi(folder: Path) -> None:
    """Marmousi at 4 Hz to 1%, against SciPy's LU at 75 m. MARMOUSI names the 1601 x 401 f32 file, in km/s."""
    if "MARMOUSI" not in os.environ:
        print("  skipped: MARMOUSI is not set")
        return
    path, size = Path(os.environ["MARMOUSI"]).resolve(), [12000, 3000]
    sources = [[6000 + 250 * shot, 90] for shot in range(16)]
    receivers = [[x, y] for x in range(1250, 11000, 1500) for y in (90, 1200, 2400)]
    problem = f"""
format = 2
frequency = 4.0
domain = {{ min = [0, 0], max = {size} }}
grid.verify = false
medium.equation = "acoustic"
medium.speed = {{ file = '{path}', shape = [1601, 401], scale = 1000 }}
boundary = {{ all = "absorbing", y_min = "dirichlet" }}
source = [{", ".join(f'{{ kind = "point", at = {at} }}' for at in sources)}]
receivers.points = {receivers}
"""
    first_only = f'source=[{{ kind = "point", at = {sources[0]} }}]'
    finer = open_cases.first_source(wh_gpu(folder, problem, *NO_FILES, first_only, "grid.accuracy=1e-3").out)
    ours = wh_gpu(folder, problem, *NO_FILES)
    speed = 1000 * np.fromfile(path, np.float32).reshape(1601, 401).astype(float)
    values, factoring, each = section_lu.solve(speed, size, 8 * math.pi, 75, sources, receivers)
    errors = [open_cases.relative_error(found, finer) for found in (open_cases.first_source(ours.out), values)]
    print(f"  against our solution to 1e-3, wh-gpu errs by {errors[0]:.1e} and LU by {errors[1]:.1e}")
    print_break_even(ours, len(sources), "LU", factoring, each)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve_exported(sys.argv[2], Path(sys.argv[3]))
    else:
        run_chosen([wavesim, pardiso, devito, curved, marmousi], sys.argv[1:])
