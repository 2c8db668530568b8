"""Finding the peaks at given places."""

import numpy as np

from ..timing import shortest

WINDOW1_PERIODS = 1.5
WINDOW2_PERIODS = 0.012


def peaks_at(rt1_s: np.ndarray, rt2_s: np.ndarray, peaks: np.ndarray, period_s: float) -> np.ndarray:
    """For each place, the index of the nearest peak within its window, or -1."""
    if not len(peaks) or not len(rt1_s):
        return np.full(len(rt1_s), -1)
    along_s, across_s = shortest(peaks["rt1_s"] - rt1_s[:, None], peaks["rt2_s"] - rt2_s[:, None], period_s)
    window1_s = np.fmax(WINDOW1_PERIODS * period_s, 0.5 * peaks["width1_s"])
    window2_s = np.fmax(WINDOW2_PERIODS * period_s, 0.75 * peaks["width2_s"])
    distances = np.nan_to_num(np.hypot(along_s / window1_s, across_s / window2_s), nan=np.inf)
    return np.where(distances.min(axis=1) <= 1, distances.argmin(axis=1), -1)
