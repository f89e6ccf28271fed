"""Runs the release build of wh-gpu on a problem, and measures its time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BINARY = os.environ.get("WH_GPU", str(Path(__file__).parents[1] / "target/release/wh-gpu"))

CURVED = """
omega = 20.0
domain = { kind = "mapped", x = "r + 0.1*sin(2*s)", y = "s - 0.3*sin(2*r)" }
grid.cells = [320, 320]
"""


@dataclass
class Run:
    seconds: float
    peak_bytes: int
    out: Path

    @property
    def report(self) -> Any:
        return json.loads((self.out / "report.json").read_text())

    @property
    def frequency(self) -> Any:
        return self.report["frequencies"][0]

    def steps(self) -> int:
        """The time steps of all solves."""
        frequency = self.frequency
        wave_solves = sum(solve["wave_solves"] for solve in frequency["solves"])
        return int(wave_solves * frequency["periods"] * frequency["steps_per_period"])


def watch(limit: float, command: Sequence[str]) -> None:
    """Prints a command's exit status, seconds and peak bytes."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=sys.stderr)
    timer = threading.Timer(limit, process.kill)
    timer.start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    finally:
        timer.cancel()
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps([os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_maxrss * unit]))


def measure(command: Sequence[str], out: Path, statuses: Sequence[int] = (0,), limit: float = 1e6) -> Run:
    """Raises TimeoutError after `limit` seconds."""
    # A child's peak memory starts from its parent's, so a small process stands between.
    watcher = subprocess.run([sys.executable, __file__, str(limit), *command], capture_output=True, text=True)
    status, seconds, peak_bytes = json.loads(watcher.stdout or "[null, 0, 0]")
    if seconds > limit:
        raise TimeoutError
    if status not in statuses:
        raise RuntimeError(f"{command} failed:\n{watcher.stderr}")
    return Run(seconds, peak_bytes, out)


def wh_gpu(
    folder: Path,
    problem: str,
    *settings: str,
    command: str = "run",
    device: str = "cpu",
    statuses: Sequence[int] = (0,),
    limit: float = 1e6,
    binary: str = BINARY,
) -> Run:
    path, out = folder / "problem.toml", folder / command
    path.write_text(problem)
    arguments = [binary, command, str(path), "--out", str(out), "--device", device, "--quiet"]
    arguments += ["--overwrite"] * (command == "run")
    arguments += [word for setting in settings for word in ("--set", setting)]
    return measure(arguments, out, statuses, limit)


def gaussians(count: int, low: Sequence[float], high: Sequence[float]) -> str:
    """A `source` key that spreads sources evenly over a box."""
    strides = (0.8191725, 0.6710436, 0.5497005)
    places = [
        [a + (b - a) * ((0.37 + (k + 1) * stride) % 1) for a, b, stride in zip(low, high, strides, strict=False)]
        for k in range(count)
    ]
    return "source = [" + ", ".join(f'{{ kind = "gaussian", at = {at} }}' for at in places) + "]\n"


def unit_box(dim: int, cells: int, omega: float) -> str:
    return f"""
omega = {omega}
domain = {{ kind = "box", min = {[0] * dim}, max = {[1] * dim} }}
grid.cells = {[cells] * dim}
"""


def run_chosen(benchmarks: Sequence[Callable[[Path], None]], names: Sequence[str]) -> None:
    """Runs the named benchmarks, or all, each in a scratch folder."""
    known = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if not set(names) <= set(known):
        sys.exit("\n".join(f"{name:10} {benchmark.__doc__}" for name, benchmark in known.items()))
    for name in names or known:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            known[name](Path(folder))


if __name__ == "__main__":
    watch(float(sys.argv[1]), sys.argv[2:])
