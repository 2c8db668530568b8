"""A correction to the landmarks' map, on the reference's axes: a pass along rt1, then one along rt2."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ..timing import Timing, wrap

BISECTIONS = 32


@dataclass(frozen=True)
class Shifts:
    """How much later the run is than the reference in one dimension, bilinear between nodes."""

    timing: Timing
    row_step: float
    """Modulations from node to node. Along rt2 the nodes go evenly round the cylinder."""
    nodes_s: np.ndarray

    def at(self, rt1_s: np.ndarray, rt2_s: np.ndarray) -> np.ndarray:
        (count1, count2), period_s = self.nodes_s.shape, self.timing.period_s
        # Counting rows by arrival time makes the shifts continuous across the seam.
        rows = ((rt1_s + rt2_s - self.timing.origin_s) / period_s - 0.5) / self.row_step
        nodes = np.broadcast_arrays(np.clip(rows, 0, count1 - 1), rt2_s / period_s * count2)
        return map_coordinates(self.nodes_s, nodes, order=1, mode="grid-wrap")

    @property
    def largest_s(self) -> float:
        return float(np.abs(self.nodes_s).max())

    @classmethod
    def none(cls, timing: Timing) -> "Shifts":
        return cls(timing, 1.0, np.zeros((1, 1)))


@dataclass(frozen=True)
class Correction:
    first: Shifts
    second: Shifts

    @property
    def margin(self) -> int:
        """How many modulations away a pixel can come from."""
        return math.ceil((self.first.largest_s + self.second.largest_s) / self.first.timing.period_s) + 2

    def backward(self, rt1_s: np.ndarray, rt2_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rt2_s = rt2_s + self.second.at(rt1_s, rt2_s)
        return wrap(rt1_s + self.first.at(rt1_s, rt2_s), rt2_s, self.first.timing.period_s)

    def forward(self, rt1_s: np.ndarray, rt2_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new1_s = _undone(rt1_s, lambda at_s: self.first.at(at_s, rt2_s), self.first.largest_s)
        new2_s = _undone(rt2_s, lambda at_s: self.second.at(new1_s, at_s), self.second.largest_s)
        return wrap(new1_s, new2_s, self.first.timing.period_s)

    def applied(self, image: np.ndarray, first_row: int = 0) -> np.ndarray:
        """Rows of an image, of any number of columns, corrected with every volume preserved."""
        timing, (count, points) = self.first.timing, image.shape
        period_s, pixel_s = timing.period_s, timing.period_s / points
        rows, columns = np.arange(count + 1.0)[:, None], np.arange(points)
        rt1_s, rt2_s = timing.origin_s + (first_row + rows) * period_s, columns * pixel_s
        if self.first.largest_s:
            edges = rows + self.first.at(rt1_s - period_s / 2, rt2_s) / period_s
            image = np.column_stack([_between(*each) for each in zip(image.T, edges.T, strict=True)])
        if self.second.largest_s:
            # As one long signal, so that what leaves a modulation enters the next.
            edges = rows * points + columns + self.second.at(rt1_s, rt2_s - pixel_s / 2) / pixel_s
            image = _between(image.ravel(), edges.ravel()[: image.size + 1]).reshape(count, points)
        return image


def _between(line: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The content between each two edges, where pixel i covers i to i + 1."""
    totals = np.append(0.0, np.cumsum(line, dtype=float))
    return np.diff(np.interp(np.maximum.accumulate(edges), np.arange(len(totals)), totals))


def _undone(moved_s: np.ndarray, shift_s: Callable[[np.ndarray], np.ndarray], largest_s: float) -> np.ndarray:
    """The t with t + shift(t) = moved."""
    at_s = moved_s
    for halving in range(1, BISECTIONS):
        at_s = at_s - np.sign(at_s + shift_s(at_s) - moved_s) * largest_s / 2**halving
    return at_s
