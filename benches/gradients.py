"""A single-frequency gradient beside Devito's, on the CPU: gradients.py [NAME ...].

Devito steps a pulse in time and transforms it on the fly, so it stores no history either. Its
time is that of its loops alone, and wh-gpu's that of the whole command.
"""

import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from harness import BINARY, Run, measure, run_chosen, wh_gpu

# Lengths are in shortest wavelengths, and times in periods.
OMEGA = 2 * math.pi
SPACING, ORDER, PULSE = 0.25, 16, 0.4


@dataclass
class Survey:
    """A smooth medium with one sample a wavelength, sources above it and receivers below."""

    size: tuple[int, ...]
    shots: int
    sponge: float
    """The depth of Devito's absorbing layer. Waves that graze a long side need more."""

    def speed(self) -> Any:
        axes = np.meshgrid(*(np.linspace(0, 1, length + 1) for length in self.size), indexing="ij")
        return 1 + 0.3 * axes[-1] + 0.2 * np.exp(-sum((axis - 0.5) ** 2 for axis in axes) / 0.03)

    def sources(self) -> Any:
        middle = [length // 2 for length in self.size[1:-1]]
        return np.array([[self.size[0] * (2 * n + 1) // (2 * self.shots), *middle, 1.0] for n in range(self.shots)])

    def receivers(self) -> Any:
        lines = [np.arange(1.0, length) for length in self.size[:-1]] + [np.array([self.size[-1] - 1.0])]
        return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(self.size))


SURVEYS = {"section": Survey((120, 40), 4, 8.0), "volume": Survey((24, 24, 16), 1, 3.0)}


def along_axes(matrices: list[Any], array: Any) -> Any:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def devito_gradient(survey: Survey, out: Path) -> None:
    """Of half the receivers' squares. Runs in a process of its own, so that its peak memory is its own."""
    os.environ.update(DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="WARNING")
    import devito

    dim, sponge = len(survey.size), survey.sponge
    lines = [np.arange(-sponge, length + sponge + SPACING / 2, SPACING) for length in survey.size]
    gaps = [np.clip(x, 0, n)[:, None] - np.arange(n + 1) for x, n in zip(lines, survey.size, strict=True)]
    hats = [np.maximum(1 - np.abs(gap), 0) for gap in gaps]
    speed = along_axes(hats, survey.speed()).astype(np.float32)
    grid = devito.Grid(speed.shape, tuple(x[-1] - x[0] for x in lines), (-sponge,) * dim, dtype=np.float32)

    dt = 0.72 * SPACING / (float(speed.max()) * math.sqrt(dim))
    path = max(np.linalg.norm(survey.receivers() - source, axis=1).max() for source in survey.sources())
    times = np.arange(0, 8 * PULSE + 1.1 * path / float(speed.mean()), dt)
    # At this frequency the steps solve the Helmholtz equation of OMEGA exactly.
    turns = np.exp(2j / dt * math.asin(OMEGA * dt / 2) * times)
    envelope = np.exp(-(((times - 4 * PULSE) / PULSE) ** 2) / 2)
    stride = int(0.2 / dt)

    u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=ORDER)
    square, loss, real, imag = (devito.Function(name=name, grid=grid, space_order=1) for name in "qlab")
    cos, sin = (devito.Function(name=name, shape=times.shape, dimensions=(grid.time_dim,)) for name in "cs")
    square.data[:], cos.data[:], sin.data[:] = (speed * dt) ** 2, turns.real, turns.imag
    depths = np.ix_(*(np.maximum(np.maximum(-x, x - n), 0) / sponge for x, n in zip(lines, survey.size, strict=True)))
    loss.data[:] = 2 / sponge * OMEGA * dt * sum(depth**3 for depth in depths)
    now = devito.ConditionalDimension("now", parent=grid.time_dim, factor=stride)
    step = devito.Eq(u.forward, (2 * u - (1 - loss) * u.backward + square * u.laplace) / (1 + loss))
    sums = [devito.Inc(total, wave * u, implicit_dims=now) for total, wave in ((real, cos), (imag, sin))]
    seconds = 0.0

    def solver(count: int) -> Any:
        points = devito.SparseTimeFunction(name="f", grid=grid, npoint=count, nt=len(times))
        equations = [step, points.inject(u.forward, -square * points / SPACING**dim), *sums]
        operator = devito.Operator(equations, opt=("advanced", {"par-dynamic-work": 1000}))

        def solve(places: Any, amplitudes: Any) -> Any:
            nonlocal seconds
            points.coordinates.data[:] = places
            points.data[:] = envelope[:, None] * (turns.conj()[:, None] * amplitudes).real
            u.data[:] = real.data[:] = imag.data[:] = 0
            seconds += sum(section.time for section in operator.apply(time_m=0, time_M=len(times) - 1).values())
            return (np.asarray(real.data) + 1j * np.asarray(imag.data)) * float(2 * stride / envelope.sum())

        return solve

    forward, adjoint = solver(1), solver(len(survey.receivers()))
    nodes, product = tuple(np.rint((survey.receivers() + sponge) / SPACING).astype(int).T), np.zeros_like(speed)
    for source in survey.sources():
        field = forward(source, np.ones(1))
        product += (field * adjoint(survey.receivers(), field[nodes].conj())).real
    gradient = along_axes([hat.T for hat in hats], 2 * OMEGA**2 * SPACING**dim * product / speed**3)
    np.savez(out / "devito.npz", gradient=gradient, seconds=seconds)


def write_problem(survey: Survey, folder: Path) -> tuple[Run, str]:
    """With observed data of silence in `silence.csv`. Returns a forward run too."""
    dim = len(survey.size)
    np.save(folder / "speed.npy", survey.speed())
    problem = f"""
format = 2
omega = {OMEGA}
domain = {{ kind = "box", min = {[0] * dim}, max = {list(survey.size)} }}
medium = {{ equation = "acoustic", speed.file = "speed.npy" }}
boundary.all = "absorbing"
source = [{", ".join(f'{{ kind = "point", at = {at} }}' for at in survey.sources().tolist())}]
receivers.points = {survey.receivers().tolist()}
output = {{ solution = false, plots = false }}
"""
    forward = wh_gpu(folder, problem)
    header, *rows = (forward.out / "receivers.csv").read_text().splitlines()
    real = header.split(",").index("real")
    silence = [",".join([*row.split(",")[:real], "0", "0"]) for row in rows]
    (folder / "silence.csv").write_text("\n".join([",".join(header.split(",")[: real + 2]), *silence]))
    return forward, problem


def compare(name: str, folder: Path) -> None:
    survey = SURVEYS[name]
    dim, (forward, _) = len(survey.size), write_problem(survey, folder)
    command = [BINARY, "gradient", str(folder / "problem.toml"), "--data", str(folder / "silence.csv")]
    command += ["--device", "cpu", "--quiet"]
    ours = measure([*command, "--out", str(folder / "ours")], folder / "ours")
    exact = measure([*command, "--out", str(folder / "exact"), "--set", "grid.accuracy=1e-3"], folder / "exact")
    theirs = measure([sys.executable, __file__, "--devito", name, str(folder)], folder)
    found = np.load(folder / "devito.npz")

    # Samples on the sides also stand for what lies beyond them, which the two absorb differently.
    # Devito has no near field, so the samples beside sources and receivers are left out too.
    inside = (*[slice(1, -1)] * (dim - 1), slice(3, -3))
    wanted = np.load(exact.out / "gradient-speed.npy")[inside]
    print(f"  forward alone: {forward.seconds:.2f} s; the gradient takes {ours.seconds / forward.seconds:.2f}x that")
    for who, gradient, seconds, run in (
        ("wh-gpu", np.load(ours.out / "gradient-speed.npy"), ours.seconds, ours),
        ("Devito", found["gradient"], float(found["seconds"]), theirs),
    ):
        error = np.linalg.norm(gradient[inside] - wanted) / np.linalg.norm(wanted)
        print(f"  {who}: {seconds:.2f} s, {run.peak_bytes / 1e6:.0f} MB, off by {error:.1e}")
        if not error < 0.1:
            sys.exit("the gradients do not agree")


def section(folder: Path) -> None:
    """120 x 40 wavelengths and four sources. Errors are against wh-gpu at an accuracy of 1e-3."""
    compare("section", folder)


def volume(folder: Path) -> None:
    """24 x 24 x 16 wavelengths and one source."""
    compare("volume", folder)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--devito"]:
        devito_gradient(SURVEYS[sys.argv[2]], Path(sys.argv[3]))
    else:
        run_chosen([section, volume], sys.argv[1:])
