#!/usr/bin/env python3
"""Measures the error at jumps in the medium and at walls, on stated grids.

benches/jumps.py [laws] [walls] [bodies] [table]
"""

import csv
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from exact import Array, Body
from harness import run_chosen, wh_gpu

# A first grid that misses costs a second solve, so laws lie this far above the mean.
CAUTION = 2
OMEGA, SOURCE = 2 * np.pi, -2.6
ANGLES = 2 * np.pi * (np.arange(60) + 0.5) / 60
RECEIVERS = 2.1 * np.array([np.cos(ANGLES), np.sin(ANGLES)])
SQUARE = f"""
omega = {OMEGA}
domain = {{ kind = "box", min = [-3, -3], max = [3, 3] }}
medium.equation = "acoustic"
boundary.all = "absorbing"
source = [{{ kind = "point", at = [{SOURCE}, 0] }}]
receivers.points = {RECEIVERS.T.tolist()}
output = {{ plots = false, solution = false }}
"""


def at_receivers(folder: Path, problem: str, *settings: str) -> Array:
    with (wh_gpu(folder, problem, *settings).out / "receivers.csv").open() as file:
        return np.array([complex(float(row["real"]), float(row["imag"])) for row in csv.DictReader(file)])


def solve(folder: Path, speed: str, density: str, spacing: float, version: int = 2) -> Array:
    settings = [f"format={version}", f"medium.speed='{speed}'", f"medium.density='{density}'"]
    settings += [f"grid.spacing={spacing}", "grid.accuracy=3e-4", "solver.tolerance=1e-6"]
    return at_receivers(folder, SQUARE, *settings, "grid.verify=false" if version == 2 else "grid.order=4")


def gap(found: Array, exact: Array) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def error(folder: Path, body: Body, points: float, version: int = 2) -> float:
    found = solve(folder, body.formula(body.speed), body.formula(body.density), min(body.speed, 1) / points, version)
    return gap(found, body.around(OMEGA, RECEIVERS[0], RECEIVERS[1], SOURCE))


def flat_error(folder: Path, body: Body, points: float) -> float:
    """Of a plane wave behind layers across a duct."""
    duct = f"""
    format = 2
    omega = {OMEGA}
    domain = {{ min = [-2, 0], max = [2, 0.3] }}
    medium = {{ equation = "acoustic", speed = "{body.formula(body.speed)}", density = "{body.formula(body.density)}" }}
    boundary = {{ all = "neumann", x_min = "absorbing", x_max = "absorbing" }}
    grid = {{ spacing = {min(body.speed, 1) / points}, verify = false, accuracy = 3e-4 }}
    source = [{{ kind = "plane", direction = [1, 0] }}]
    receivers.points = [[-1.6, 0], [-1.35, 0], [1.6, 0]]
    output = {{ plots = false, solution = false }}
    """
    x = np.array([-1.6, -1.35, 1.6])
    exact = body.through(OMEGA, x, 0 * x)
    incident = np.linalg.solve(np.exp(1j * OMEGA * np.outer(x[:2], [1, -1])), exact[:2])[0]
    misses = at_receivers(folder, duct) * incident - exact
    return float(max(*abs(misses[:2] / incident), abs(misses[2] / exact[2])))


def law(name: str, points: Sequence[float], fitted: Sequence[list[float]], held_out: Sequence[list[float]]) -> None:
    """Fits factor·points^−order to rows of errors."""
    slope, offset = np.polyfit(np.tile(np.log(points), len(fitted)), np.log(fitted).ravel(), 1)
    # At a jump in density the error scatters more with the face's place between the nodes.
    factor = CAUTION * (2.5 if name == "FILTERED_DENSITY" else 1) * np.exp(offset)
    ratios = np.array(held_out) / (factor * np.array(points, float) ** slope)
    print(f"{name}: factor {factor:.1f}, order {-slope:.1f}")
    print(f"  held out: {ratios.min():.1f} to {ratios.max():.1f} of that")


def laws(folder: Path) -> None:
    """The laws in design/error.rs. They are fitted on disks and one wall, and tried on rings and stacks."""
    points = [5, 7, 10, 14]
    for name, materials in [
        ("FILTERED_MASS", [(1.87, 1.0), (1.3, 1.0), (0.8, 1.0)]),
        ("FILTERED_DENSITY", [(1.87, 1.85), (1.0, 2.5), (1.0, 0.6)]),
    ]:
        rows = [
            [
                [error(folder, Body(speed, density, faces), it) / contrast for it in points]
                for speed, density in materials
                for contrast in [abs(np.log(speed**2 if density == 1 else density))]
            ]
            for faces in [(1.53,), (0.9, 1.27)]
        ]
        law(name, points, *rows)
    points = [8, 12, 18, 27]
    rows = [
        [[flat_error(folder, Body(*material, faces, 0), it) for it in points] for material in [(4.4, 830), (10, 2000)]]
        for faces in [(-0.31, 0.42), (-0.83, -0.6, 0.17, 0.52)]
    ]
    law("SHARED", points, *rows)


def walls(folder: Path) -> None:
    """OFF_ANGLE in design/walls.rs, from the worst receiver in rooms, against a grid of 20 points a wavelength."""
    points = [3.5, 4.5, 6]

    def factors(impedance: complex, size: Sequence[float]) -> list[float]:
        room = f"""
        format = 2
        omega = {OMEGA}
        domain = {{ min = [0, 0], max = {list(size)} }}
        boundary.all = {{ impedance = [{impedance.real}, {impedance.imag}] }}
        grid = {{ verify = false, accuracy = 1e-5 }}
        source = [{{ kind = "point", at = [0.31, 0.22] }}]
        receivers.points = {(np.random.default_rng(1).uniform(0, 1, (40, 2)) * size).tolist()}
        output = {{ plots = false, solution = false }}
        """
        *coarse, fine = (at_receivers(folder, room, f"grid.spacing={1 / it}") for it in [*points, 20])
        felt = min(1 / abs(impedance), 1)
        worst = [max(abs(found - fine)) / np.sqrt(np.mean(abs(fine) ** 2)) for found in coarse]
        return [error / felt / (OMEGA / it) ** 3 for error, it in zip(worst, points, strict=True)]

    rooms: list[tuple[str, list[complex], tuple[float, float]]]
    rooms = [("fitted", [1, 3, 10], (3.1, 2.3)), ("held out", [0.7, 2 - 2j, 5 + 1j], (4.4, 1.7))]
    for name, impedances, size in rooms:
        print(f"{name}: {CAUTION * np.exp(np.mean(np.log([factors(complex(it), size) for it in impedances]))):.4f}")


def bodies(folder: Path) -> None:
    """CUT_CELLS in design/walls.rs, from the error in round rooms, against 40 points a wavelength."""
    points = [8, 12, 16]

    def factors(wall: str, outside: str) -> list[float]:
        room = f"""
        format = 2
        omega = {OMEGA}
        domain = {{ min = [-2.03, -2.11], max = [2.07, 2.01] }}
        medium.quality = 50
        obstacle = [{{ kind = "formula", inside = "{outside}", wall = {wall} }}]
        grid = {{ verify = false, accuracy = 1e-3 }}
        source = [{{ kind = "point", at = [0.31, 0.22] }}]
        receivers.points = {np.random.default_rng(1).uniform(-0.9, 0.9, (40, 2)).tolist()}
        output = {{ plots = false, solution = false }}
        """
        *coarse, fine = (at_receivers(folder, room, f"grid.spacing={1 / it}") for it in [*points, 40])
        return [gap(found, fine) / (OMEGA / it) ** 2 for found, it in zip(coarse, points, strict=True)]

    for name, outside in [("fitted", "hypot(x, y) > 1.93"), ("held out", "hypot(x + 0.2*y, 1.3*y) > 1.8")]:
        rows = [
            factors(wall, outside) for wall in ('"neumann"', '"dirichlet"', "{ impedance = 10 }", "{ impedance = 1 }")
        ]
        print(f"{name}: {CAUTION * np.exp(np.mean(np.log(rows))):.3f}")


def table(folder: Path) -> None:
    """The table in docs/accuracy.md."""
    columns = [(2, 4), (2, 6), (2, 8), (2, 12), (2, 24), (1, 8), (1, 12), (1, 24)]
    lens = "1 + exp(-x*x - y*y)/2"
    finest = solve(folder, lens, "1", 1 / 16)
    rows = {"Lens": [gap(solve(folder, lens, "1", 1 / points, version), finest) for version, points in columns]}
    for name, material in [("Salt", (1.87, 1)), ("Bone", (1.87, 1.85)), ("Water in air", (4.4, 830))]:
        rows[name] = [error(folder, Body(*material, (1.53,)), points, version) for version, points in columns]
    for name, row in rows.items():
        print(f"| {name} | " + " | ".join(f"{it:.0e}".replace("e-0", "e-") for it in row) + " |")


if __name__ == "__main__":
    run_chosen([laws, walls, bodies, table], sys.argv[1:])
