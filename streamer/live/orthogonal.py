"""Orthogonal background correction for LC×LC (Filgueira et al., 2012).

Fast gradients leave the same ridges in every modulation. They are estimated along the first
dimension, by a running median for each second-dimension time and each channel.
"""

import math

import numpy as np

from ..jit import kernel
from .tape import quantile, write

HALF_WINDOW_ROWS = 10


@kernel
def subtract_median(
    ring: np.ndarray, first: int, received: int, stride: float, window: np.ndarray, result: np.ndarray
) -> None:
    for i in range(len(result)):
        for channel in range(ring.shape[1]):
            count = 0
            for row in range(-HALF_WINDOW_ROWS, HALF_WINDOW_ROWS + 1):
                position = first + i + row * stride
                if 0 <= position <= received - 1:
                    scan = math.floor(position)
                    before = ring[scan % len(ring), channel]
                    after = ring[min(scan + 1, received - 1) % len(ring), channel]
                    window[count] = before + (position - scan) * (after - before)
                    count += not math.isnan(window[count])
            background = quantile(window, count, 0.5) if count else 0.0
            result[i, channel] = ring[(first + i) % len(ring), channel] - background


class OrthogonalCorrection:
    """Gives scans back `HALF_WINDOW_ROWS` modulations late. Takes at most `batch` scans at a time."""

    def __init__(self, stride: float, channels: int, batch: int) -> None:
        self._stride, self._lag = stride, math.ceil(HALF_WINDOW_ROWS * stride) + 2
        self._ring = np.zeros((2 * self._lag + batch, channels))
        self._window = np.zeros(2 * HALF_WINDOW_ROWS + 1)
        self._received = self._given = 0

    def push(self, scans: np.ndarray) -> np.ndarray:
        write(self._ring, self._received, scans)
        self._received += len(scans)
        return self._give(self._received - self._lag)

    def finish(self) -> np.ndarray:
        return self._give(self._received)

    def _give(self, end: int) -> np.ndarray:
        result = np.empty((max(end - self._given, 0), self._ring.shape[1]))
        subtract_median(self._ring, self._given, self._received, self._stride, self._window, result)
        self._given += len(result)
        return result
