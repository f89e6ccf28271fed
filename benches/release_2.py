"""This build beside release 2's, on the CPU: RELEASE_2=path/to/wh-gpu release_2.py [NAME ...]."""

import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import gradients
import open_cases
from harness import BINARY, Run, measure, run_chosen, wh_gpu

EXACT_FOCUS = 313.8e3
BENCHMARK_4 = (Path(__file__).parents[1] / "examples/transcranial.toml").read_text()
BARE = ("output.plots=false", "grid.verify=false")
ROUNDS = 3


def best_of(*runs: Callable[[], Run]) -> list[float]:
    """Each one's least seconds. They take turns, so that a busy host slows all alike."""
    rounds = [[run().seconds for run in runs] for _ in range(ROUNDS)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


def transcranial(folder: Path) -> None:
    """Benchmark 4, on the first grid whose focal error is no worse than release 2's."""

    def run(binary: str, accuracy: float) -> Run:
        return wh_gpu(folder, BENCHMARK_4, *BARE, f"grid.accuracy={accuracy}", binary=binary)

    def error(binary: str, accuracy: float) -> float:
        return abs(float(run(binary, accuracy).frequency["solves"][0]["beam"]["peak"]) / EXACT_FOCUS - 1)

    theirs = error(os.environ["RELEASE_2"], 0.045)
    errors = ((accuracy, error(BINARY, accuracy)) for accuracy in (n / 1000 for n in range(45, 29, -1)))
    accuracy, ours = next(pair for pair in errors if pair[1] <= theirs)
    before, now = best_of(lambda: run(os.environ["RELEASE_2"], 0.045), lambda: run(BINARY, accuracy))
    print(f"  release 2: {theirs:.2%} in {before:.1f} s; now, at an accuracy of {accuracy}: {ours:.2%} in {now:.1f} s")
    print(f"  {before / now:.1f}x as fast")


def print_host_times(name: str, run: Callable[[str, tuple[str, ...]], Run]) -> None:
    """Release 2 does not time its passes, so each build's time is extrapolated to passes of no length."""
    short, long = 2, 8

    def lasting(binary: str, periods: int) -> Callable[[], Run]:
        return lambda: run(binary, (*BARE, f"solver.periods={periods}", "solver.tolerance=0.99"))

    times = best_of(*(lasting(binary, n) for binary in (os.environ["RELEASE_2"], BINARY) for n in (short, long)))
    before, now = (first - short * (second - first) / (long - short) for first, second in (times[:2], times[2:]))
    print(f"  {name}: {before:.3f} s in release 2, {now:.3f} s now: {before / now:.1f}x less", flush=True)


def host(folder: Path) -> None:
    """All that lies outside the device's passes. SKULL names benchmark 7's mask."""
    salt = open_cases.SALT.toml()
    print_host_times("ball", lambda binary, keys: wh_gpu(folder, salt, *keys, "grid.accuracy=2e-2", binary=binary))

    _, sampled = gradients.write_problem(gradients.SURVEYS["volume"], folder)
    (folder / "sampled.toml").write_text(sampled + "grid.cells = [96, 96, 64]")

    def gradient(binary: str, keys: tuple[str, ...]) -> Run:
        shutil.rmtree(folder / "gradient", ignore_errors=True)
        command = [binary, "gradient", str(folder / "sampled.toml"), "--data", str(folder / "silence.csv")]
        command += ["--device", "cpu", "--quiet", "--out", str(folder / "gradient")]
        return measure(command + [word for key in keys for word in ("--set", key)], folder / "gradient")

    print_host_times("sampled speed and its gradient, on one stated grid", gradient)

    if "SKULL" not in os.environ:
        print("  benchmark 7 is skipped: SKULL is not set")
        return
    mask = f"{{ file = '{Path(os.environ['SKULL']).resolve()}', variable = 'skull_mask' }}"
    tissue = f"""[[material]]
name = "skull"
speed = 2800.0
density = 1850.0
attenuation = 4.0
[[region]]
material = "skull"
kind = "mask"
values = {mask}
"""
    head = re.sub(r"\[\[material]].*(?=\[boundary])", lambda _: tissue, BENCHMARK_4, flags=re.DOTALL)
    print_host_times(
        "benchmark 7", lambda binary, keys: wh_gpu(folder, head, *keys, "grid.accuracy=0.05", binary=binary)
    )


if __name__ == "__main__":
    run_chosen([transcranial, host], sys.argv[1:])
