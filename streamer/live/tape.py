"""Ring buffers indexed by scan number: the bounded state of the live stages.

The stages work on the unfolded trace. The neighbours of scan i in the first dimension are at
i ± stride, so nothing is resampled and the seam of the cylinder needs no special case.
"""

import math

import numpy as np

from ..jit import inner_kernel


def new_tape(scans: float, dtype: type = np.float64) -> np.ndarray:
    """The length is a power of two, so that wrapping an index is one AND."""
    return np.zeros(1 << math.ceil(math.log2(scans)), dtype)


def write(ring: np.ndarray, first: int, values: np.ndarray) -> None:
    start = first % len(ring)
    head = min(len(values), len(ring) - start)
    ring[start : start + head] = values[:head]
    if head < len(values):
        ring[: len(values) - head] = values[head:]


@inner_kernel
def slot(tape: np.ndarray, scan: int) -> np.uint64:
    # Unsigned, so that numba leaves out its test for negative indices.
    return np.uint64(scan & (tape.size - 1))


@inner_kernel
def at(tape: np.ndarray, scan: int) -> float:
    return tape[slot(tape, scan)]


@inner_kernel
def between(tape: np.ndarray, position: float) -> float:
    """The value at a fractional scan number."""
    scan = math.floor(position)
    before = at(tape, scan)
    return before + (position - scan) * (at(tape, scan + 1) - before)


@inner_kernel
def nearest(position: float) -> int:
    return math.floor(position + 0.5)


@inner_kernel
def quantile(values: np.ndarray, count: int, share: float) -> float:
    """A quantile of the first few values, which it sorts in place."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    rank = share * (count - 1)
    below = int(rank)
    return values[below] + (rank - below) * (values[min(below + 1, count - 1)] - values[below])


@inner_kernel
def running_median(history: np.ndarray, seen: int, value: float) -> float:
    """Add value number `seen` to a history of shape (2, n): in order of arrival, and sorted."""
    length = history.shape[1]
    place = min(seen, length - 1)
    if seen >= length:
        place = 0
        while place < length - 1 and history[1, place] != history[0, seen % length]:
            place += 1
    history[0, seen % length] = history[1, place] = value
    return quantile(history[1], min(seen + 1, length), 0.5)
