"""Seeds for compounds that stand out in one channel, though the total signal shows no peak."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .floor import floor_reach
from .regions import close_pairs
from .survey import Survey

LEAST_SNR = 8.0
STRIP_ROWS = 16


def _strips(blocks: Iterator[np.ndarray], reach: int) -> Iterator[tuple[int, np.ndarray]]:
    """(first row, rows) for strips that overlap by twice `reach`."""
    held, first = [], 0
    for block in blocks:
        held += list(block)
        while len(held) >= STRIP_ROWS + 2 * reach:
            yield first, np.array(held[: STRIP_ROWS + 2 * reach])
            held, first = held[STRIP_ROWS:], first + STRIP_ROWS
    if len(held) > 2 * reach:
        yield first, np.array(held)


def _maxima(strip: np.ndarray, reach: int, sigma2: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and S/N of the places where a channel tops all that it shows before and after."""
    rows, _, channels = strip.shape
    trace = uniform_filter1d(np.nan_to_num(strip).reshape(-1, channels), 2 * round(sigma2) + 1, axis=0)
    step = max(round(sigma2), 1)
    smooth = trace.reshape(strip.shape)[:, ::step]
    # Sparse counts have no median spread, so a channel's noise is never taken as less than a typical one's.
    sample = np.abs(smooth.reshape(-1, channels))
    spread = np.quantile(sample[:: 1 + len(sample) // 500], 0.8, axis=0) / 1.28
    if not spread.any():
        return np.zeros(0), np.zeros(0), np.zeros(0)
    noise = np.maximum(spread, np.quantile(spread[spread > 0], 0.75))
    # A streak, however it slants, is nearly as high some modulations away.
    wide = maximum_filter1d(smooth, 4 * reach + 1, axis=1, mode="wrap")
    beside = np.maximum(wide[: rows - 2 * reach], wide[2 * reach :])
    snr = ((smooth[reach:-reach] - 2 * np.maximum(beside, 0)) / noise).max(axis=2)
    around = maximum_filter1d(maximum_filter1d(snr, 3, axis=0), 7, axis=1, mode="wrap")
    row, column = np.nonzero((snr == around) & (snr > LEAST_SNR))
    return row + reach, column * step, snr[row, column]


def with_channel_seeds(live: np.ndarray, blocks: Iterator[np.ndarray], survey: Survey) -> np.ndarray:
    """The live seeds, followed by those that lie beyond their reach."""
    usual = survey.seeds_at(np.array([survey.size[0] / 2]), np.array([survey.size[1] / 2]))[0]
    reach, parts = floor_reach(usual["sigma1"]) * 2 // 3, [live]
    for first, strip in _strips(blocks, reach):
        rows, columns, snr = _maxima(strip, reach, usual["sigma2"])
        parts.append(survey.seeds_at(first + rows, columns))
        parts[-1]["snr"] = snr
    seeds = np.concatenate(parts)
    kept, strength = np.ones(len(seeds), bool), np.where(seeds["peak"] >= 0, np.inf, seeds["snr"])
    for _, one, other in close_pairs(seeds, survey.size[1], 3.0, "size"):
        weaker = one if strength[one] < strength[other] else other
        kept[weaker] &= seeds["peak"][weaker] >= 0
    return seeds[kept]
