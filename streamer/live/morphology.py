"""Erosion and dilation along the trace (Serra, Image Analysis and Mathematical Morphology, 1982).

An erosion followed by a dilation is an opening: it keeps all that a window fits under, and cuts off what is
narrower. No result moves by more than the signal does, and none depends on anything outside the window.
"""

from typing import Any

import numpy as np

from ..jit import inner_kernel


@inner_kernel
def packed(level: float) -> np.uint16:
    """A level that is not negative, to 0.2 % in 16 bits. They keep its order, and compare twice as fast."""
    return np.uint16((np.float32(level).view(np.uint32) + np.uint32(1 << 14)) >> np.uint32(15))


@inner_kernel
def unpacked(bits: int) -> np.float32:
    return np.uint32(np.uint32(bits) << np.uint32(15)).view(np.float32)


@inner_kernel
def lesser(one: Any, other: Any) -> Any:
    """One instruction, where `min` takes several to care for NaN."""
    return one if one < other else other


@inner_kernel
def greater(one: Any, other: Any) -> Any:
    return one if one > other else other


@inner_kernel
def lower_to(values: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> None:
    """Four limits at a time, since storing a value costs more than comparing it."""
    for i in range(len(values)):
        values[i] = lesser(values[i], lesser(lesser(a[i], b[i]), lesser(c[i], d[i])))


@inner_kernel
def raise_to(values: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = greater(values[i], greater(greater(a[i], b[i]), greater(c[i], d[i])))


@inner_kernel
def copy(values: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = source[i]


@inner_kernel
def _extremes(first: np.ndarray, second: np.ndarray, sign: int, result: np.ndarray) -> None:
    if sign > 0:
        for i in range(len(result)):
            result[i] = greater(first[i], second[i])
    else:
        for i in range(len(result)):
            result[i] = lesser(first[i], second[i])


@inner_kernel
def _sweep(values: np.ndarray, sign: int, spare: np.ndarray, result: np.ndarray) -> None:
    """The window doubles with each pass. `spare` has two rows as long as the values."""
    window = len(values) - len(result) + 1
    covered = 1
    turn = 0
    while 2 * covered < window:
        doubled = spare[turn][: len(values) - covered]
        _extremes(values, values[covered:], sign, doubled)
        values = doubled
        covered *= 2
        turn = 1 - turn
    _extremes(values, values[window - covered :], sign, result)


@inner_kernel
def erode(values: np.ndarray, spare: np.ndarray, result: np.ndarray) -> None:
    """The least value in each window. `result` is shorter than `values` by the window's length less one."""
    _sweep(values, -1, spare, result)


@inner_kernel
def dilate(values: np.ndarray, spare: np.ndarray, result: np.ndarray) -> None:
    """The same with the greatest value."""
    _sweep(values, 1, spare, result)
