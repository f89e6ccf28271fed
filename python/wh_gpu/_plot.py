"""A field in its true geometry, drawn with Matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._mesh import Mesh
from ._native import InputError

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("plot() needs Matplotlib: pip install matplotlib") from error

_NAMES = "xyz"
# What is drawn, its label and its colours.
_PARTS: dict[str, tuple[Callable[[NDArray[Any]], NDArray[Any]], str, str]] = {
    "real": (np.real, "Re u", "RdBu_r"),
    "imag": (np.imag, "Im u", "RdBu_r"),
    "magnitude": (np.abs, "|u|", "magma"),
    "phase": (np.angle, "arg u", "twilight"),
}
# The field at a point source would take the whole scale.
_PERCENTILE = 99.5
# A single grid is interpolated to about this many points across.
_PIXELS = 600
_REACH = 6


def draw(
    meshes: Sequence[Mesh],
    values: Sequence[NDArray[Any]],
    part: str,
    cut: Mapping[str, float],
    down: Sequence[int],
    title: str,
    axes: Axes | None,
) -> Axes:
    if part not in _PARTS:
        raise InputError(f"part must be one of {', '.join(_PARTS)}, not {part!r}")
    take, label, colours = _PARTS[part]
    index, shown = _plane(meshes[0], cut)
    if down[shown[0]]:
        shown.reverse()
    panels = []
    for mesh, field in zip(meshes, values, strict=True):
        across, up, field = (array[index] for array in (*(mesh.coordinates[k] for k in shown), field))
        for axis in (0, 1) if mesh.mask is None else ():
            across, up, field = _refined(across, up, field, axis)
        panels.append((across, up, np.ma.masked_where(mesh.mask is not None and mesh.mask[index] == 0, take(field))))

    sizes = np.abs(np.concatenate([panel[2].compressed() for panel in panels]))
    most = np.pi if part == "phase" else float(np.percentile(sizes, _PERCENTILE) or sizes.max() or 1.0)
    axes = axes or pyplot.subplots(layout="constrained")[1]
    for panel in panels:
        least = 0.0 if part == "magnitude" else -most
        picture = axes.pcolormesh(*panel, cmap=colours, vmin=least, vmax=most, shading="gouraud", rasterized=True)
    axes.set(title=title, xlabel=_NAMES[shown[0]], ylabel=_NAMES[shown[1]], aspect="equal")
    axes.yaxis.set_inverted(down[shown[1]] > 0)
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label=label)
    return axes


def _plane(mesh: Mesh, cut: Mapping[str, float]) -> tuple[tuple[int | slice, ...], list[int]]:
    """The index of the nodes to draw, and the two coordinates that vary over them."""
    shape = mesh.coordinates[0].shape
    if len(cut) > len(shape) - 2 or not set(cut) <= set(_NAMES):
        raise InputError(f"a {len(shape)}D field cannot be cut at {dict(cut)}: a 3D one takes one of x, y and z")
    if sum(length > 1 for length in shape) < 2:
        raise InputError(f"a field of shape {shape} has no plane to draw")
    if len(shape) == 2:
        return (), [0, 1]
    axis = shape.index(1) if 1 in shape else 2
    node = shape[axis] // 2
    for name, place in cut.items():
        axis = _NAMES.index(name)
        line = mesh.coordinates[axis].mean(axis=tuple(k for k in range(3) if k != axis))
        node = int(np.abs(line - place).argmin())
    return tuple(node if k == axis else slice(None) for k in range(3)), [k for k in range(3) if k != axis]


def _refined(
    across: NDArray[Any], up: NDArray[Any], field: NDArray[Any], axis: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """With more points along an axis, by Lanczos's kernel: a grid may have only three a wavelength."""
    count = field.shape[axis]
    factor = _PIXELS // count
    if factor < 2 or count <= _REACH:
        return across, up, field
    places = np.arange((count - 1) * factor + 1) / factor
    gaps = places[:, None] - np.arange(-_REACH, count + _REACH)
    smooth = np.sinc(gaps) * np.sinc(gaps / _REACH) * (np.abs(gaps) < _REACH)
    smooth /= smooth.sum(axis=1, keepdims=True)
    linear = np.maximum(1 - np.abs(gaps), 0)

    def spread(array: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
        padded = np.pad(np.moveaxis(array, axis, 0), [(_REACH, _REACH), (0, 0)], "reflect", reflect_type="odd")
        return np.asarray(np.moveaxis(weights @ padded, 0, axis))

    return spread(across, linear), spread(up, linear), spread(field, smooth)
