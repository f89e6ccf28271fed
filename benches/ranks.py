#!/usr/bin/env python3
"""Measures the parallel efficiency of MPI ranks, at one thread a rank, on an idle machine.

cargo build --release --features mpi && benches/ranks.py [NAME ...]
"""

import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

from harness import BINARY, CURVED, Run, gaussians, measure, run_chosen

RANKS = int(os.environ.get("RANKS", "2"))
REPEATS = int(os.environ.get("REPEATS", "3"))
MPIRUN = ["mpirun", "--use-hwthread-cpus"] + ["--allow-run-as-root"] * (os.geteuid() == 0)
CUBE = """
format = 2
frequency = 1
domain = { min = [0, 0, 0], max = [50, 50, 50] }
medium.equation = "acoustic"
boundary.all = "absorbing"
source = [{ kind = "point", at = [24.1, 21.6, 28.4] }]
receivers.points = [[1, 3, 48], [45, 40, 7], [30, 12, 20]]
solver.split = true
output = { solution = false, plots = false }
"""


def command(folder: Path, problem: str) -> list[str]:
    path, out = folder / "problem.toml", folder / "out"
    path.write_text(problem)
    return [BINARY, "run", str(path), "--out", str(out), "--device=cpu", "--threads=1", "--quiet"]


def efficiency(folder: Path, problem: str) -> None:
    run, out, seconds = command(folder, problem), folder / "out", {}
    for ranks in (1, RANKS):
        runs = [measure([*MPIRUN, "-n", str(ranks), *run], out) for _ in range(REPEATS)]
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


def split(folder: Path) -> None:
    """One source in 50 wavelengths cubed, on a grid that is whole and then split. They are timed in turn."""
    run, out = command(folder, CUBE), folder / "out"
    pairs = [[measure([*MPIRUN, "-n", str(ranks), *run], out) for ranks in (1, RANKS)] for _ in range(REPEATS)]
    for ranks, runs in zip((1, RANKS), zip(*pairs, strict=True), strict=True):
        seconds, peak = statistics.median(run.seconds for run in runs), max(run.peak_bytes for run in runs)
        print(f"  {ranks} ranks: {seconds:.1f} s, and {peak / 1e6:.0f} MB on the largest")
    ratios = sorted(whole.seconds / parts.seconds / RANKS for whole, parts in pairs)
    print(f"  efficiency: {statistics.median(ratios):.0%}, from {ratios[0]:.0%} to {ratios[-1]:.0%}")


def model(folder: Path) -> None:
    """The bytes that Open MPI counts across that cut, and from them a model of 500 million unknowns on GPUs."""
    counting = ["--mca", "pml_monitoring_enable", "2", "--mca", "pml_monitoring_enable_output", "1"]
    counts = subprocess.check_output([*MPIRUN, *counting, "-n", "2", *command(folder, CUBE)], text=True)
    sent, run = int(re.findall(r"^E\t0\t1\t(\d+) bytes", counts, re.MULTILINE)[0]), Run(0, 0, folder / "out")
    a_node = sent / run.steps() / run.report["unknowns"] ** (2 / 3)
    print(f"  {sent / run.steps() / 1e6:.2f} MB a step each way: {a_node:.0f} bytes for each unknown of the cut")
    unknowns, reach, updates, bus = 5e8, 6, 2e10, 25e9
    halo = a_node * unknowns ** (2 / 3)
    for gpus in (8, 16, 32, 64):
        work = unknowns / gpus / updates
        edges = min(work, 2 * reach * unknowns ** (2 / 3) / updates)
        steps = [4 * halo / bus + max(work - edges, 2 * halo / link) + edges for link in (25e9, 3.1e9)]
        shown = " and ".join(f"{step * 1e3:.1f} ms ({work / step:.0%})" for step in steps)
        print(f"  {gpus} GPUs: {work * 1e3:.1f} ms of work; a step takes {shown} at 200 and 25 Gbit/s")


if __name__ == "__main__":
    run_chosen([sources, frequencies, split, model], sys.argv[1:])
