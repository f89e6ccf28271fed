"""Eight shots over a slow lens in an open domain, with a check of reciprocity."""

import numpy as np

import wh_gpu

x, depth = np.meshgrid(np.linspace(0, 2000, 201), np.linspace(0, 1000, 101), indexing="ij")
speed = 1800 + 0.8 * depth - 500 * np.exp(-((x - 1000) ** 2 + (depth - 500) ** 2) / 150**2)
stations = np.column_stack([np.linspace(200, 1800, 8), np.full(8, 40.0)])

result = wh_gpu.solve(
    {
        "format": 2,
        "frequency": 8.0,
        "domain": {"kind": "box", "min": [0, 0], "max": [2000, 1000]},
        "medium": {"equation": "acoustic", "speed": speed},
        "boundary": {"all": "absorbing", "y_min": "dirichlet"},
        "source": [{"kind": "point", "at": station} for station in stations],
        "receivers": {"points": stations},
    }
)

print("fields:", result.solution.shape, result.solution.dtype)
print("wave-solves:", [solve["wave_solves"] for solve in result.report["frequencies"][0]["solves"]])
# Swapping a source and a receiver must not change what is recorded.
print("reciprocity:", np.abs(result.receivers - result.receivers.T).max() / np.abs(result.receivers).max())
