"""wh-gpu against itself: targets.py [NAME ...], after `cargo build --release`."""

import contextlib
import math
import re
import subprocess
import sys
from pathlib import Path

import open_cases
from harness import BINARY, CURVED, Run, gaussians, run_chosen, unit_box, wh_gpu

NO_FILES = ("output.plots=false", "output.solution=false", "output.basis=false")


def batch(folder: Path) -> None:
    """16 sources on a mapped grid, together and one at a time."""
    problem = CURVED + gaussians(16, [-0.6] * 2, [0.6] * 2)
    modes = wh_gpu(folder, problem, "deflation.modes=50", command="eigs").out / "basis.npz"
    settings = (f"deflation.basis={modes}", "solver.periods=3", "solver.tolerance=1e-3", *NO_FILES)
    for device in ("cpu", "gpu"):
        alone, together = (
            wh_gpu(folder, problem, *settings, f"solver.batch={width}", device=device).report["seconds"]["solve"] / 16
            for width in (1, 16)
        )
        print(f"  {device}: {alone:.3f} s a source alone, {together:.3f} s together: {alone / together:.2f}x")


def large(folder: Path) -> None:
    """128^3 and 256^3 with no deflation, for six wave-solves of four periods."""
    settings = ("deflation.modes=0", "solver.periods=4", "solver.max_wave_solves=6")
    for device in ("cpu", "gpu"):
        for nodes in (128, 256):
            problem = unit_box(3, nodes + 1, nodes * math.pi / 6) + gaussians(1, [0.2] * 3, [0.8] * 3)
            run = wh_gpu(folder, problem, *settings, device=device, statuses=[3])
            nanoseconds = run.report["seconds"]["solve"] / run.steps() / nodes**3 * 1e9
            print(
                f"  {device} {nodes}^3: {run.peak_bytes / nodes**3:.0f} bytes an unknown, {nanoseconds:.2f} ns a point"
            )


def hundred(folder: Path) -> None:
    """Free space, 100 wavelengths cubed, at the default accuracy."""
    case = open_cases.Case((100, 100, 100), (3.3, -7.1, 5.4))
    run = wh_gpu(folder, case.toml(), "output.plots=false")
    error, unknowns = open_cases.relative_error(open_cases.first_source(run.out), case.exact()), run.report["unknowns"]
    print(f"  {unknowns} unknowns, {run.seconds:.0f} s, error {error:.1e}")
    print(f"  {run.peak_bytes / 1e9:.2f} GB, {run.peak_bytes / unknowns:.0f} bytes an unknown")
    seconds = run.report["seconds"]
    on_host = seconds["setup"] + seconds["solve"] - seconds["passes"]
    print(f"  the host takes {on_host / unknowns * 1e9:.0f} ns an unknown")


def stiff(folder: Path) -> None:
    """The knives to 1e-6 with and without ballast: small and undeflated, then whole."""
    knives = subprocess.check_output([BINARY, "example", "knives"], text=True)
    common = (
        "solver.stepping=",
        "solver.periods=",
        "solver.tolerance=1e-6",
        "grid.order=4",
        "grid.verify=false",
        *NO_FILES,
    )
    small = ("grid.spacing=0.00625", "omega=45")
    for name, settings in (("undeflated", (*small, "deflation.modes=0")), ("whole", ())):
        for version in (2, 1):
            run = wh_gpu(folder, knives, f"format={version}", *common, *settings)
            steps = f"{run.frequency['steps_per_period']} steps a period, {run.steps()} in the solve"
            print(f"  {name}, format {version}: {run.seconds:.1f} s, {steps}", flush=True)


def multigrid(folder: Path) -> None:
    """Inner iterations of an implicit step, as the grid is refined."""
    settings = ("solver.stepping=implicit", "solver.periods=1", "solver.max_wave_solves=2", "deflation.modes=0")
    problems = [(CURVED + gaussians(1, [0] * 2, [0.5] * 2), [cells] * 2) for cells in (160, 320, 640, 1280)]
    problems += [(unit_box(3, 1, 8) + gaussians(1, [0.2] * 3, [0.8] * 3), [cells] * 3) for cells in (32, 64, 128)]
    for problem, cells in problems:
        run = wh_gpu(folder, problem, *settings, f"grid.cells={cells}", *NO_FILES, statuses=[3])
        print(f"  {cells}: {run.frequency['inner_iterations_per_step']:.0f}")


def free_space(folder: Path) -> None:
    """Wave-solves and periods against the frequency in 2D free space."""
    problem = """
domain = { kind = "box", min = [-1, -1], max = [1, 1] }
medium.equation = "acoustic"
boundary.all = "absorbing"
source = [{ kind = "point", at = [0.12, -0.21] }]
"""
    for omega in (10, 20, 40, 80):
        frequency = wh_gpu(folder, problem, f"omega={omega}", *NO_FILES).frequency
        print(f"  omega {omega}: {frequency['solves'][0]['wave_solves']} wave-solves of {frequency['periods']} periods")


def memory(folder: Path) -> None:
    """The estimate of `check` over the measured peak."""
    cube = unit_box(3, 100, 20) + gaussians(1, [0.2] * 3, [0.8] * 3)
    curved = CURVED + gaussians(8, [-0.6] * 2, [0.6] * 2)
    disk = 'omega = 8\ndomain = { kind = "disk", radius = 1 }\ngrid.spacing = 0.008\n' + gaussians(
        1, [0] * 2, [0.5] * 2
    )
    # A software adapter takes memory only when it is first written.
    whole_basis = ["solver.restart=8", "solver.max_wave_solves=10"]
    cases = [
        ("cube", cube, ["deflation.modes=0"]),
        ("cube, modes", cube, ["deflation.modes=40", "grid.cells=[56,50,46]", "omega=9"]),
        ("cube, absorbing", cube, ["boundary.all=absorbing", "grid.cells=[48,48,48]"]),
        ("curved, modes", curved, ["deflation.modes=50", "omega=6"]),
        ("curved, gmres", curved, ["deflation.modes=0", "solver.method=gmres", *whole_basis]),
        ("curved, implicit", curved, ["deflation.modes=0", "solver.stepping=implicit"]),
        ("disk, modes", disk, ["deflation.modes=60"]),
    ]
    for device in ("cpu", "gpu"):
        for name, problem, settings in cases:
            settings = ["solver.max_wave_solves=2", "solver.periods=1", *settings]
            run = wh_gpu(folder, problem, *settings, device=device, statuses=[0, 3])
            command = [BINARY, "check", str(folder / "problem.toml"), "--device", device]
            plan = subprocess.check_output(command + [f"--set={setting}" for setting in settings], text=True)
            number, unit = re.findall(r"([\d.]+) ([MG])B", plan)[0]
            estimate = float(number) * {"M": 1e6, "G": 1e9}[unit]
            print(f"  {device} {name}: {estimate / run.peak_bytes:.2f} of {run.peak_bytes / 1e6:.0f} MB", flush=True)


def describe(run: Run) -> str:
    frequency = run.frequency
    modes = (frequency["deflation"] or {"modes": 0})["modes"]
    return f"{run.seconds:.2f} s ({modes} modes, {frequency['periods']} periods, {frequency['method']})"


def best_manual(folder: Path, problem: str, limit: float) -> float:
    """The least time of the manual settings, or `limit`. A run stops once it cannot be the best."""
    best = (limit, (0, 12))

    def attempt(modes: int, periods: int, method: str) -> None:
        nonlocal best
        settings = (f"deflation.modes={modes}", f"solver.periods={periods}", f"solver.method={method}")
        with contextlib.suppress(TimeoutError):
            run = wh_gpu(folder, problem, *settings, *NO_FILES, limit=best[0])
            best = (run.seconds, (modes, periods))
            print(f"    manual {describe(run)}", flush=True)

    for modes, periods in [(0, 4), (0, 12), (0, 36), (16, 3), (16, 8), (50, 1), (50, 3), (120, 1), (120, 2), (250, 1)]:
        attempt(modes, periods, "cg")
    for method in ("gmres", "bicgstab"):
        attempt(*best[1], method)
    return best[0]


def auto(folder: Path) -> None:
    """The automatic modes, periods and method against manual ones."""
    room = 'omega = 8.0\ndomain = { kind = "box", min = [0, 0, 0], max = [2.6, 2.1, 1.7] }\ngrid.cells = [40, 32, 26]\n'
    problems = {"2D": (CURVED.replace("320", "160"), [-0.6] * 2, [0.6] * 2), "3D": (room, [0.3] * 3, [1.4] * 3)}
    for name, (problem, low, high) in problems.items():
        for sources in (1, 64):
            text = problem + gaussians(sources, low, high)
            chosen = wh_gpu(folder, text, *NO_FILES)
            print(f"  {name}, {sources} sources: auto {describe(chosen)}", flush=True)
            print(f"    {chosen.seconds / best_manual(folder, text, 1.25 * chosen.seconds):.2f}x the best manual time")


if __name__ == "__main__":
    run_chosen([batch, large, hundred, stiff, multigrid, free_space, memory, auto], sys.argv[1:])
