"""A band from one pulse, against single frequencies: bands.py [NAME ...], after `cargo build --release`."""

import sys
from pathlib import Path

import numpy as np
from harness import BINARY, Run, measure, run_chosen, wh_gpu

QUIET = ("output.plots=false", "output.solution=false")

SALT = """
format = 2
frequency = { from = 0.1, to = 1.0, step = 0.02 }
domain = { min = [-6, -6, -6], max = [6, 6, 6] }
medium = { equation = "acoustic", speed = "if(x^2 + y^2 + z^2 < 3.3^2, 1.87, 1)" }
boundary.all = "absorbing"
source = [{ kind = "point", at = [-4.9, 0.4, 0.7] }]
receivers.points = [[4.4, 4.3, 3.7], [-2.9, -5.1, 5.4], [-1.1, 0.2, -4.6], [3.8, 0, -3]]
"""

ROOM = """
format = 2
frequency = { from = 20, to = 500, step = 1 }
domain = { min = [0, 0, 0], max = [5.0, 4.0, 2.6] }
medium = { equation = "acoustic", speed = 343, density = 1.2 }
boundary.all = { absorption = 0.15 }
source = [{ kind = "point", at = [0.4, 0.5, 0.3] }]
receivers.points = [[4.2, 0.6, 1.5], [1.8, 2.9, 1.0]]
"""

SECTION = f"""
format = 2
frequency = {{ from = 0.55, to = 1.0, step = 0.05 }}
domain = {{ min = [0, 0], max = [120, 40] }}
medium = {{ equation = "acoustic", speed = {{ file = "speed.npy" }} }}
boundary.all = "absorbing"
source = [{{ kind = "point", at = {[[15 + 30 * n, 2] for n in range(4)]} }}]
receivers.points = {[[2.5 + 5 * n, 38] for n in range(24)]}
"""


def compare(name: str, band: Run, other: Run) -> None:
    print(f"  the pulse {band.seconds:.2f} s, {name} {other.seconds:.2f} s: {band.seconds / other.seconds:.3g}x")


def salt(folder: Path) -> None:
    """46 frequencies around a fast ball, against the highest alone."""
    compare("the highest", wh_gpu(folder, SALT, *QUIET), wh_gpu(folder, SALT, "frequency=1", *QUIET))


def room(folder: Path) -> None:
    """481 frequencies in a room, against projection."""
    compare("projection", wh_gpu(folder, ROOM, *QUIET), wh_gpu(folder, ROOM, "solver.sweep=projection", *QUIET))


def gradient(folder: Path) -> None:
    """A gradient over 10 frequencies, against the highest alone."""
    x, y = np.meshgrid(np.linspace(0, 1, 241), np.linspace(0, 1, 81), indexing="ij")
    runs = []
    for settings in ([], ["frequency=1"]):
        np.save(folder / "speed.npy", 1 + 0.5 * y + 0.05 * np.sin(9 * x) * np.sin(7 * y))
        data = wh_gpu(folder, SECTION, *settings, *QUIET).out / "receivers.csv"
        np.save(folder / "speed.npy", 1 + 0.5 * y)
        command = [BINARY, "gradient", str(folder / "problem.toml"), f"--data={data}", f"--out={folder / 'gradient'}"]
        command += ["--device=cpu", "--quiet", *(f"--set={setting}" for setting in [*settings, *QUIET])]
        runs.append(measure(command, folder / "gradient"))
    compare("the highest", *runs)


if __name__ == "__main__":
    run_chosen([salt, room, gradient], sys.argv[1:])
