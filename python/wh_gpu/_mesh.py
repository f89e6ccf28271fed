"""The nodes that fields are given on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Mesh:
    """The nodes of one patch. A single grid is one patch."""

    name: str
    coordinates: tuple[NDArray[np.float64], ...]
    """x, y and in 3D z, each of the patch's shape."""
    mask: NDArray[np.uint8] | None
    """On overset grids: 1 where the equation is solved, 2 where interpolated, 0 where unused."""
