"""The first pass over a run's spectra: compounds that stand out in one channel only, and lone peaks."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..chromatogram import Chromatogram
from .purity import Purity, purity_of, turning
from .regions import close_pairs
from .survey import clearest, live_seeds, seeds_at

LEAST_SNR = 8.0
STRIP_ROWS = 16
STREAK_SIGMAS = 5.0
"""What lasts this long in the first dimension is a streak. Raising it lets wider peaks be seeds."""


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


def _maxima(
    strip: np.ndarray, reach: int, sigma2: float, least_noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    noise = np.maximum(spread, max(np.quantile(spread[spread > 0], 0.75), least_noise))
    # A streak, however it slants, is nearly as high some modulations away.
    wide = maximum_filter1d(smooth, 4 * reach + 1, axis=1, mode="wrap")
    beside = np.maximum(wide[: rows - 2 * reach], wide[2 * reach :])
    snr = ((smooth[reach:-reach] - 2 * np.maximum(beside, 0)) / noise).max(axis=2)
    around = maximum_filter1d(maximum_filter1d(snr, 3, axis=0), 7, axis=1, mode="wrap")
    row, column = np.nonzero((snr == around) & (snr > LEAST_SNR))
    return row + reach, column * step, snr[row, column]


def _turnings(strip: np.ndarray, first: int, reach: int, lone: np.ndarray) -> Iterator[float]:
    """Of the lone peaks in a strip's own rows."""
    points, channels = strip.shape[1:]
    for seed in lone[(lone["row"] >= first + reach) & (lone["row"] < first + len(strip) - reach)]:
        rows = round(seed["row"]) + np.arange(-1, 2)[:, None]
        middles = np.rint(seed["column"] + seed["skew"] * (rows - seed["row"])).astype(int)
        half = round(4.5 * seed["size2"])
        places = (rows - first) * points + middles + np.arange(-half, half + 1)
        yield turning(np.nan_to_num(strip.reshape(-1, channels).take(places, axis=0, mode="clip")))


def first_pass(chromatogram: Chromatogram, blocks: Iterator[np.ndarray]) -> tuple[np.ndarray, Purity]:
    """The live seeds, followed by those that lie beyond their reach; and the lone peaks' purity."""
    points = chromatogram.timing.points
    live = live_seeds(chromatogram)
    lone = live[clearest(chromatogram.peaks)]
    usual = seeds_at(chromatogram, np.array([chromatogram.modulations / 2]), np.array([points / 2]))[0]
    reach = max(round(STREAK_SIGMAS * usual["sigma1"]), 3)
    parts = [live]
    turnings: list[float] = []
    for first, strip in _strips(blocks, reach):
        total_noise = np.median(np.nan_to_num(chromatogram.noise[first : first + len(strip)]))
        rows, columns, snr = _maxima(strip, reach, usual["sigma2"], total_noise / np.sqrt(strip.shape[2]))
        parts.append(seeds_at(chromatogram, first + rows, columns))
        parts[-1]["snr"] = snr
        turnings += _turnings(strip, first, reach, lone)
    seeds = np.concatenate(parts)
    kept = np.ones(len(seeds), bool)
    strength = np.where(seeds["peak"] >= 0, np.inf, seeds["snr"])
    for _, one, other in close_pairs(seeds, points, 3.0, "size"):
        weaker = one if strength[one] < strength[other] else other
        kept[weaker] &= seeds["peak"][weaker] >= 0
    spectra = np.asarray(chromatogram.spectra)[lone["peak"]]
    return seeds[kept], purity_of(np.array(turnings), spectra)
