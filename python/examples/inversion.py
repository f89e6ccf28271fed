"""Waveform inversion with SciPy's L-BFGS, from a smooth start and one band at a time.

Many shots are fired at once with random signs, so a gradient takes only a few pulses.

inversion.py [--marmousi VP.f32] [--picture FILE.png]
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from scipy.optimize import Bounds, minimize

import wh_gpu

Array = NDArray[Any]

BLENDS = 4
"""The sums of shots that are solved for."""
BAND = np.array([0.7, 0.8, 0.9, 1])
"""A band's frequencies, over its highest."""


@dataclass
class Survey:
    """A section under water, with shots and receivers along its top."""

    speed: Array
    step: float
    """The metres between samples."""
    water: int
    """The samples of each column that are known."""
    shots: int
    frequencies: list[float]
    """The highest of each band."""

    def line(self, count: int) -> Array:
        """Stations at the middles of equal stretches."""
        return np.column_stack([(np.arange(count) + 0.5) / count * self.size()[0], np.full(count, 50.0)])

    def size(self) -> Array:
        return np.asarray(self.step * (np.array(self.speed.shape) - 1))

    def problem(self, speed: Array, frequency: float, points_per_wavelength: float, signs: Array) -> dict[str, Any]:
        shots = self.line(self.shots)
        return {
            "format": 2,
            "frequency": frequency * BAND,
            "domain": {"kind": "box", "min": [0, 0], "max": self.size()},
            "grid": {"spacing": 1500 / frequency / points_per_wavelength, "accuracy": 0.05, "verify": False},
            "medium": {"equation": "acoustic", "speed": speed},
            "boundary": {"all": "absorbing"},
            "source": [
                {"kind": "point", "at": shots[n::BLENDS], "weight": signs[n::BLENDS], "combine": True}
                for n in range(BLENDS)
            ],
            "receivers": {"points": self.line(4 * self.shots)},
            "solver": {"sweep": "pulse"},
            "output": {"solution": False},
        }


def synthetic() -> Survey:
    """Folded, faulted layers with a slow lens."""
    x, depth = np.meshgrid(np.linspace(0, 4000, 161), np.linspace(0, 1200, 49), indexing="ij")
    folded = depth + 90 * np.exp(-(((x - 1400) / 600) ** 2)) - 110 * (x > 2500 + 0.6 * depth)
    speed = np.array([1750.0, 2100, 1950, 2450, 2800])[np.digitize(folded, [300, 500, 700, 950])]
    speed -= 350 * (((x - 1400) / 330) ** 2 + ((depth - 330) / 70) ** 2 < 1)
    return Survey(np.where(depth < 100, 1500, speed), 25.0, 4, 16, [4.0, 6.0, 9.0])


def marmousi(path: str) -> Survey:
    """From 1601 x 401 samples in km/s, 7.5 m apart."""
    speed = 1000 * np.fromfile(path, "<f4").reshape(1601, 401).astype(float)
    return Survey(gaussian_filter(speed, 1.5)[::4, ::4], 30.0, 7, 32, [2.5, 3.5, 4.7, 6.0, 7.5])


def improve(survey: Survey, start: Array, frequency: float, iterations: int, seed: int) -> Array:
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], survey.shots)
    # Recorded gathers would be summed with these signs. Here they come from a finer grid than the inversion's.
    observed = wh_gpu.solve(survey.problem(survey.speed, frequency, 6.5, signs)).receivers
    solver = wh_gpu.Solver(survey.problem(start, frequency, 5, signs))
    weights = 1 / np.sum(np.abs(observed) ** 2)
    # The data say less of what is deep and fast, so that is scaled up.
    depth = np.linspace(0.1, 1, start.shape[1]) * (np.arange(start.shape[1]) >= survey.water)
    scale = 20000 * np.sqrt(depth) * (start.mean(0) / 3000) ** 2

    def model(x: Array) -> Array:
        return np.asarray(start + scale * x.reshape(start.shape))

    def misfit(x: Array) -> tuple[float, Array]:
        solver.set_medium(speed=model(x))
        result, pullback = solver.vjp(by=["speed"])
        residual = result.receivers - observed
        return np.sum(weights * np.abs(residual) ** 2) / 2, (scale * pullback(weights * residual)["speed"]).ravel()

    bounds = Bounds(*(((limit - start) / np.maximum(scale, 1)).ravel() for limit in (1400, 5500)))
    options = {"maxiter": iterations, "ftol": 0, "gtol": 0}
    found = minimize(misfit, np.zeros(start.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    print(
        f"{frequency} Hz: {np.sqrt(2 * found.fun):.1%} of the data unexplained after {found.nfev} gradients,",
        f"and the model off by {error(survey, model(found.x)):.0f} m/s",
    )
    return model(found.x)


def error(survey: Survey, speed: Array) -> float:
    """The root mean square, in m/s."""
    return float(np.sqrt(np.mean((speed - survey.speed) ** 2)))


def smooth_start(survey: Survey) -> Array:
    start: Array = 1 / gaussian_filter(1 / survey.speed, [600 / survey.step, 200 / survey.step], mode="nearest")
    start[:, : survey.water] = survey.speed[:, : survey.water]
    return start


def draw(path: str, survey: Survey, start: Array, found: Array) -> None:
    from matplotlib import pyplot

    width, depth = survey.size() / 1000
    figure, rows = pyplot.subplots(3, figsize=(8, 1.2 + 20 * depth / width), sharex=True, layout="constrained")
    titles = [f"{name}: off by {error(survey, it):.0f} m/s" for name, it in (("Start", start), ("Inverted", found))]
    for axes, speed, title in zip(rows, (survey.speed, start, found), ["True", *titles], strict=True):
        picture = axes.imshow(speed.T, extent=(0, width, depth, 0), vmin=1400, vmax=survey.speed.max())
        axes.set(title=title, ylabel="depth (km)")
    rows[-1].set_xlabel("x (km)")
    figure.colorbar(picture, ax=rows, label="speed (m/s)", shrink=0.6)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--marmousi", metavar="VP.f32", help="invert this in place of the synthetic section")
    parser.add_argument("--picture", metavar="FILE.png", help="draw the models; needs Matplotlib")
    parser.add_argument("--draws", type=int, default=4, help="of the signs, for each band")
    parser.add_argument("--iterations", type=int, default=9, help="for each draw")
    args = parser.parse_args()
    # The warning goes by the slowest medium, which is the water. The grid carries the echoes from rock.
    warnings.filterwarnings("ignore", "this grid loses")
    survey, began = marmousi(args.marmousi) if args.marmousi else synthetic(), time.perf_counter()
    speed = start = smooth_start(survey)
    for seed, frequency in enumerate(np.repeat(survey.frequencies, args.draws)):
        speed = improve(survey, speed, frequency, args.iterations, seed)
    seconds = time.perf_counter() - began
    print(f"the error fell from {error(survey, start):.0f} to {error(survey, speed):.0f} m/s in {seconds:.0f} s")
    if args.picture:
        draw(args.picture, survey, start, speed)


if __name__ == "__main__":
    main()
