"""A seismic section by sparse LU, on as coarse a grid and as narrow a stencil as a factorisation would like."""

import math
import time
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse import linalg

LAYER, RADIUS, SINC_REACH = 10, 3, 5


def taps(band: float) -> Any:
    """A second difference that is fitted to waves of up to `band` radians a cell."""
    turns, distances = band * np.cos(np.linspace(0, 1.5, 50))[:, None], np.arange(1, RADIUS + 1)
    return np.linalg.lstsq(4 * np.sin(distances * turns / 2) ** 2 / turns**2, np.ones(len(turns)))[0]


def second_difference(weights: Any, depth: Any) -> Any:
    """Stretched in the layer, into which `depth` goes from 0 to 1."""
    stretch, size = 1 + 12j * depth**3, (len(depth),) * 2
    offsets = np.arange(-RADIUS, RADIUS + 1)
    even = np.concatenate([weights[::-1], [-2 * weights.sum()], weights])
    second, first = (sparse.diags(values, offsets, size) for values in (even, even * offsets / 2))
    return sparse.diags(stretch**-2) @ second - sparse.diags(np.gradient(stretch) / stretch**3) @ first


def solve(
    speed: Any, size: Any, omega: float, spacing: float, sources: Any, receivers: Any
) -> tuple[Any, float, float]:
    """With a Dirichlet top. Returns the first source's receivers, and the seconds to factorise and for each source."""
    nx, ny = (round(side / spacing) + 1 for side in size)
    margin = round(LAYER * (len(speed) - 1) / (nx - 1))
    samples = np.pad(speed**-2.0, ((margin, margin), (0, margin)), "edge")
    # Cutting the cosine series filters the medium.
    series = fft.dctn(samples, 1, norm="forward")[: nx + 2 * LAYER, : ny + LAYER]
    slowness = fft.idctn(series, 1, norm="forward")[:, 1:]
    x, y = np.arange(-LAYER, nx + LAYER), np.arange(1 - ny - LAYER, ny + LAYER)
    # A few very slow samples are not worth fitting.
    band = omega * spacing / np.percentile(speed, 2)
    weights = taps(band)
    along = second_difference(weights, np.maximum(np.maximum(-x, x - nx + 1), 0) / LAYER)
    # The nodes above the top mirror those below it.
    below = sparse.eye(len(y), format="csr")[y > 0]
    odd = below - below[:, ::-1]
    down = below @ second_difference(weights, np.maximum(abs(y) - ny + 1, 0) / LAYER) @ odd.T
    matrix = sparse.kronsum(down, along) + sparse.diags((omega * spacing) ** 2 * slowness.ravel())

    def spread(point: Any) -> Any:
        gaps = [nodes - at / spacing for nodes, at in zip((x, y), point, strict=True)]
        shape = SINC_REACH * (math.pi - band)
        inside = [np.maximum(1 - (gap / SINC_REACH) ** 2, 0) for gap in gaps]
        across, deep = (
            np.sinc(g) * (i > 0) * np.i0(shape * i**0.5) / np.i0(shape) for g, i in zip(gaps, inside, strict=True)
        )
        return np.outer(across, odd @ deep).ravel()

    loads = np.array([spread(source) for source in sources], complex).T
    start = time.perf_counter()
    factors = linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    factored = time.perf_counter()
    fields = factors.solve(loads)
    each = (time.perf_counter() - factored) / len(sources)
    return np.array([spread(point) @ fields[:, 0] for point in receivers]), factored - start, each
