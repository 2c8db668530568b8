"""Comparing peak tables with the simulator's truth."""

import numpy as np

from streamer.timing import shortest


def offsets(a, b, period_s):
    return shortest(a["rt1_s"][:, None] - b["rt1_s"], a["rt2_s"][:, None] - b["rt2_s"], period_s)


def isolated(truth, period_s, least_snr=50):
    """The strong compounds with no neighbour within seven sigmas."""
    along, across = offsets(truth, truth, period_s)
    gaps = np.hypot(along / truth["sigma1_s"], across / truth["sigma2_s"])
    np.fill_diagonal(gaps, np.inf)
    return truth[(gaps.min(axis=1) > 7) & (truth["snr"] > least_snr)]


def nearest(truth, peaks, period_s):
    """For each compound, the index of the peak within a period and two sigmas, or -1."""
    along, across = offsets(truth, peaks, period_s)
    distance = np.maximum(abs(along) / period_s, abs(across) / (2 * truth["sigma2_s"][:, None]))
    return np.where(distance.min(axis=1) <= 1, distance.argmin(axis=1), -1)


def unexplained(truth, peaks, period_s):
    """The peaks that lie near no compound."""
    along, across = offsets(truth, peaks, period_s)
    return peaks[
        ~((abs(along) <= 1.5 * period_s) & (abs(across) <= 3 * truth["sigma2_s"][:, None])).any(axis=0)
    ]
