"""Local window shifting: a window round each of the reference's peaks slides to the highest correlation."""

import numpy as np
from scipy.signal import correlate

from ..timing import Timing
from .correction import Correction, Shifts
from .landmarks import short_way

WINDOW_WIDTHS = 6.0
LEAST_CORRELATION = 0.7
FAR_COST = 0.1
"""The correlation that a window gives up to stay near the whole image's shift, at a distance of one reach."""
MAX_NODES = (200, 32)


def window_correction(
    ours: np.ndarray,
    theirs: np.ndarray,
    timing: Timing,
    targets_s: np.ndarray,
    window_s: np.ndarray,
    reach_s: np.ndarray,
) -> Correction:
    """The correction from our image to theirs: the windows' shifts, smoothed."""
    pixel_s = np.array([timing.period_s, timing.period_s / theirs.shape[1]])
    limit = np.array(theirs.shape) // 2
    half, reach = (np.clip(np.ceil(each / pixel_s), 2, limit).astype(int) for each in (window_s / 2, reach_s))
    everything = _cut(ours, -reach, np.array(theirs.shape) + reach)
    overall, _ = _slid(everything, theirs, np.zeros(2))
    shifts, alike = np.zeros((len(targets_s), 2)), np.zeros(len(targets_s))
    for index, centre in enumerate(np.round((targets_s - (timing.origin_s, 0)) / pixel_s).astype(int)):
        low, high = centre - half, centre + half + 1
        shifts[index], alike[index] = _slid(
            _cut(ours, low - reach, high + reach), _cut(theirs, low, high), overall
        )
    good = alike > LEAST_CORRELATION
    if not good.any():
        return Correction(Shifts.none(timing), Shifts.none(timing))

    scale_s = np.maximum(2 * half * pixel_s, np.array([len(theirs), 1]) * timing.period_s / MAX_NODES)
    row_step, columns = scale_s[0] / timing.period_s, int(np.ceil(timing.period_s / scale_s[1]))
    rt2_s = np.arange(columns) * timing.period_s / columns
    arrivals_s = timing.origin_s + (np.arange(len(theirs) / row_step + 1) * row_step + 0.5) * timing.period_s
    nodes_s = np.stack(np.broadcast_arrays(arrivals_s[:, None] - rt2_s, rt2_s), axis=-1)
    targets_s, shifts, trust = targets_s[good], shifts[good], alike[good] - LEAST_CORRELATION

    def nearness(places_s: np.ndarray) -> np.ndarray:
        apart = short_way(places_s[:, None] - targets_s, timing.period_s) / scale_s
        return (1 + (apart**2).sum(axis=-1)) ** -2

    # A window that has slid onto the wrong peak disagrees with its neighbours.
    neighbours, weights = nearness(targets_s) * (1 - np.eye(len(trust))) + 1e-12, trust
    for _ in range(4):
        errors = shifts - _mean(neighbours * weights, shifts)
        usual = np.maximum(3 * np.median(np.abs(errors), axis=0), 0.3)
        weights = trust / (1 + ((errors / usual) ** 2).sum(axis=1)) ** 2
    field_s = np.array([_mean(nearness(row_s) * weights, shifts) for row_s in nodes_s]) * pixel_s
    return Correction(*(Shifts(timing, row_step, field_s[..., each]) for each in (0, 1)))


def _mean(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    return weights @ values / weights.sum(axis=1, keepdims=True)


def _cut(image: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A rectangle that may cross the seam; 0 outside the run."""
    pixels = np.arange(low[0], high[0])[:, None] * image.shape[1] + np.arange(low[1], high[1])
    return np.where((pixels >= 0) & (pixels < image.size), image.take(pixels, mode="clip"), 0.0)


def _slid(field: np.ndarray, window: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """The window's best shift from the middle of the field, in fractions of pixels, and its correlation."""
    products = correlate(field, window, "valid", "fft")
    energies = correlate(field**2, np.ones_like(window), "valid", "fft")
    own = float(np.vdot(window, window))
    if not own:
        return expected, 0.0
    alike = products / np.sqrt(own * np.maximum(energies, 0.01 * own))
    reach = np.array(alike.shape) // 2
    far = (((np.moveaxis(np.indices(alike.shape), 0, -1) - reach - expected) / reach) ** 2).sum(axis=-1)
    row, column = divmod(int((alike - FAR_COST * far).argmax()), alike.shape[1])
    shift = np.array([_summit(alike[:, column], row), _summit(alike[row], column)]) - reach
    return shift, float(alike[row, column])


def _summit(values: np.ndarray, at: int) -> float:
    """The top of the parabola through three points."""
    if not 0 < at < len(values) - 1:
        return at
    left, top, right = values[at - 1 : at + 2]
    return at + float(np.clip((right - left) / max(2 * (2 * top - left - right), 1e-12), -1, 1))
