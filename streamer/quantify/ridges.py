"""The streak or unresolved band beneath a window of the image, from the modulations on both sides of it."""

import numpy as np

from ..live.background import STREAK_SLOPES_PERIODS

FLANK_ROWS = 6
"""Modulations on each side. More are steadier among crowded peaks, but miss a streak that bends."""
FLANK_RANK = 5
"""Of their values, so many lie below the ridge's level. Raising it takes neighbouring peaks for a ridge."""
SLOPE_STEP_PERIODS = 0.0005


def ridge_beneath(trace: np.ndarray, pixels: np.ndarray, points: int) -> np.ndarray:
    """Its level at `pixels`: a window, as (rows, columns) places in the flat image."""
    reach = len(pixels) // 2
    after = reach + 1 + np.arange(FLANK_ROWS)
    flanks = np.append(-after, after)

    def levels(places: np.ndarray, steps: np.ndarray) -> np.ndarray:
        values = trace.take(places[..., None] + np.rint(steps).astype(int)[:, None], mode="clip")
        return np.sort(np.nan_to_num(values), axis=-1)[..., FLANK_RANK]

    slopes = points * np.arange(*STREAK_SLOPES_PERIODS, SLOPE_STEP_PERIODS)
    by_slope = levels(pixels[reach], np.outer(points + slopes, flanks))
    slope = slopes[(np.maximum(by_slope, 0) ** 2).sum(axis=1).argmax()]
    rows = np.arange(len(pixels)) - reach
    return levels(pixels, (points + slope) * (flanks - rows[:, None]))


def stretch_around(pixels: np.ndarray, points: int) -> np.ndarray:
    """All places in the flat image that `ridge_beneath` reads for a window."""
    margin = (FLANK_ROWS + 1 + len(pixels) // 4) * points
    return np.arange(pixels.min() - margin, pixels.max() + margin)
