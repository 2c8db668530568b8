"""Cutting the trace into modulations by time, and folding it into image rows."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from ..timing import EDGE, Timing
from .tape import between


class Grid(NamedTuple):
    """A `Timing` in scans. Row 0 is the modulation that holds the first scan."""

    origin: float
    stride: float

    @classmethod
    def of(cls, timing: Timing) -> "Grid":
        return cls((timing.origin_s - timing.start_s) * timing.rate_hz, timing.stride)

    def rows_complete(self, scans: int) -> int:
        return math.floor((scans + EDGE - self.origin) / self.stride)

    def rows_begun(self, scans: int) -> int:
        return self.rows_complete(scans - 1) + 1 if scans else 0


@inner_kernel
def row_start(grid: Grid, row: int) -> int:
    """The first scan at or after the start of a modulation."""
    return max(0, math.ceil(grid.origin + row * grid.stride - EDGE))


@inner_kernel
def pixel_position(grid: Grid, row: int, column: int, points: int, scans: int) -> float:
    """The fractional scan at which a pixel lies, or -1 outside the run."""
    position = grid.origin + (row + column / points) * grid.stride
    return min(max(position, 0.0), scans - 1.0) if -EDGE <= position <= scans - 1 + EDGE else -1.0


@kernel
def fold(tape: np.ndarray, grid: Grid, first_row: int, scans: int, image: np.ndarray) -> None:
    """Fill image rows from `first_row` on, interpolating linearly in time."""
    rows, points = image.shape
    for row in range(rows):
        for column in range(points):
            position = pixel_position(grid, first_row + row, column, points, scans)
            image[row, column] = between(tape, position) if position >= 0 else 0.0
