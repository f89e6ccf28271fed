#!/usr/bin/env python3
"""Measures the parallel efficiency of MPI ranks, at one thread a rank, on an idle machine.

cargo build --release --features mpi && benches/ranks.py [sources] [frequencies]
"""

import os
import sys
from pathlib import Path

from harness import BINARY, CURVED, gaussians, measure, run_chosen

RANKS = int(os.environ.get("RANKS", "2"))
REPEATS = int(os.environ.get("REPEATS", "3"))


def efficiency(folder: Path, problem: str) -> None:
    path, out = folder / "problem.toml", folder / "out"
    path.write_text(problem)
    run = [BINARY, "run", str(path), "--out", str(out), "--device=cpu", "--threads=1", "--quiet"]
    mpirun = ["mpirun", "--use-hwthread-cpus"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
    seconds = {}
    for ranks in (1, RANKS):
        runs = [measure([*mpirun, "-n", str(ranks), *run], out) for _ in range(REPEATS)]
        seconds[ranks] = min(run.seconds for run in runs)
        modes = runs[-1].report["seconds"]["eigs"]
        print(f"  {ranks} ranks: {seconds[ranks]:.1f} s; the modes took {modes:.1f} s in all")
    print(f"  efficiency: {seconds[1] / seconds[RANKS] / RANKS:.0%}")


def sources(folder: Path) -> None:
    """256 sources at one frequency; the other ranks wait while one finds the modes."""
    efficiency(folder, CURVED + gaussians(256, (-0.6, -0.6), (0.6, 0.6)))


def frequencies(folder: Path) -> None:
    """8 frequencies of 16 sources."""
    problem = CURVED.replace("20.0", str([float(omega) for omega in range(20, 12, -1)]))
    efficiency(folder, problem + gaussians(16, (-0.6, -0.6), (0.6, 0.6)))


if __name__ == "__main__":
    run_chosen([sources, frequencies], sys.argv[1:])
