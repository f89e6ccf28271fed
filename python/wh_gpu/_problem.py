"""Splits a problem dict into JSON text and the arrays that go beside it."""

import json
import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import InputError

# Here an array is a field of samples. Anywhere else it is a list, such as of positions.
_SAMPLED = re.compile(
    r"((medium|material(\[\d+\])?)\.\w+|(source|region|obstacle)(\[\d+\])?\.(values|imag))(\.values)?|domain\.(file|nodes)"
)


# Anywhere else a pair of numbers would mean something else.
_COMPLEX = re.compile(r".*\.(amplitude|pressure|velocity|volume_velocity|impedance)(\.values\[\d+\])?")


def real_array(key: str, values: ArrayLike) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{key}: an array must be real, not {array.dtype}")
    return array.astype(np.float64)


def encode(problem: Mapping[str, Any]) -> tuple[str, list[tuple[str, NDArray[Any]]]]:
    arrays: list[tuple[str, NDArray[Any]]] = []

    def plain(key: str, value: Any) -> Any:
        if hasattr(value, "__array__") and not isinstance(value, np.generic):
            value = np.asarray(value)
        if isinstance(value, np.ndarray) and value.ndim > 1 and _SAMPLED.fullmatch(key):
            arrays.append((key, real_array(key, value)))
            return 0
        if isinstance(value, np.ndarray | np.generic):
            return plain(key, value.tolist())
        if isinstance(value, Mapping):
            return {name: plain(f"{key}.{name}".lstrip("."), item) for name, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [plain(f"{key}[{index}]", item) for index, item in enumerate(value)]
        if isinstance(value, complex) and _COMPLEX.fullmatch(key):
            return plain(key, [value.real, value.imag])
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if not isinstance(value, str | int | float) or isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key}: cannot use {value!r}")
        return value

    return json.dumps(plain("", problem)), arrays
