"""The streaks and humps that peaks stand on: whatever stays level along a line over many modulations."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..jit import inner_kernel, kernel

SLANTS = np.r_[0.3:-1.2:-0.15, -1.2:-3.3:-0.2]
"""The lines tried, in second-dimension sigmas a modulation."""
LEVEL_SHARE = 0.4
"""A chain of peaks dips to its lowest only briefly; a streak is level for this share of the line."""


def floor_reach(sigma1: float) -> int:
    """How many modulations are looked at on either side."""
    return min(round(3 + 5 * sigma1), 30)


@inner_kernel
def level_along(
    image: np.ndarray, row: int, column: int, slope: float, least: float, line: np.ndarray
) -> float:
    """The level of a line through a pixel; 0 if it has none, or if it ever falls to `least`."""
    reach, count, lowest = len(line) // 2, 0, np.inf
    for turn in range(len(line)):
        # From the ends inwards, since most lines fail there.
        step = (reach - turn // 2) * (1 - 2 * (turn % 2))
        position = column + slope * step
        if 0 <= row + step < image.shape[0] and 0 <= position < image.shape[1] - 1:
            left = int(position)
            value = image[row + step, left]
            value += (position - left) * (image[row + step, left + 1] - value)
            if value <= least:
                return 0.0
            line[count], lowest = value, min(lowest, value)
            count += 1
    level = total = 0.0
    for index in range(count):
        if line[index] < 1.5 * lowest + 1.5:
            level, total = level + 1, total + line[index]
    return total / level if count > reach and level >= LEVEL_SHARE * count else 0.0


@kernel
def fill_floor(image: np.ndarray, slopes: np.ndarray, line: np.ndarray, floor: np.ndarray) -> None:
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            best = 0.0
            if image[row, column] > 0.5:
                for slope in slopes:
                    best = max(
                        best, level_along(image, row, column, slope, max(0.3, 0.75 * best - 0.5), line)
                    )
            floor[row, column] = min(best, max(image[row, column], 0.0) + 0.5)


def floor_of(image: np.ndarray, sigma1: float, sigma2: float) -> np.ndarray:
    """The background of an image that is in noise levels, for peaks of these widths in pixels."""
    smooth = gaussian_filter1d(np.asarray(image, float), 0.3 * sigma2, axis=1, mode="nearest")
    floor, line = np.empty(image.shape), np.empty(2 * floor_reach(sigma1) + 1)
    fill_floor(np.ascontiguousarray(smooth), SLANTS * sigma2 / max(1.0, math.sqrt(sigma1)), line, floor)
    return floor
