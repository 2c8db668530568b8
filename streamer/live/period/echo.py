"""Finding the lag at which a signal repeats: an autocorrelation for each octave of periods.

Lags and widths are in points of the octave, so a 2 s and a 60 s period are treated alike.
"""

from dataclasses import dataclass

import numpy as np

SHORTEST_S, LONGEST_S = 0.4, 150.0
OCTAVE_LAGS = (44, 104)
"""A little more than an octave, so that no period falls between two."""
SHORTEST_LAG = 14
FEWEST_MODULATIONS = 12
LEAST_SCORE = 4.5
"""Standard deviations above chance."""
RIVAL = 0.75
"""An echo this strong, relative to the strongest, is the fundamental if it comes earlier."""
WIDEST_ECHO = 0.25
"""At half height, in periods. A sine wave, such as a pump's or aliased mains hum, has a third."""
BANDS = 32


@dataclass(frozen=True)
class Echo:
    period_s: float
    upper_s: float
    """The spacing of the least skewed slices."""
    score: float
    peaks: np.ndarray
    """The signal as `even_peaks` leaves it, at `rate_hz`."""
    rate_hz: float


def find_echo(signal: np.ndarray, rate_hz: float) -> Echo | None:
    """The most significant repetition in any octave."""
    echoes = []
    shortest = max(SHORTEST_LAG, SHORTEST_S * rate_hz)
    while len(signal) >= FEWEST_MODULATIONS * OCTAVE_LAGS[0] and shortest <= LONGEST_S * rate_hz:
        if echo := _octave_echo(even_peaks(signal), rate_hz, shortest):
            echoes.append(echo)
        signal, rate_hz, shortest = _smooth(signal, 1.0)[::2], rate_hz / 2, OCTAVE_LAGS[0]
    return max(echoes, key=lambda echo: echo.score, default=None)


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    reach = int(3 * sigma + 0.5)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(np.pad(values, reach, mode="reflect"), window / window.sum(), mode="valid")


def even_peaks(signal: np.ndarray) -> np.ndarray:
    """Peak-sized detail, with all that is above the noise brought to one height: a solvent counts once."""
    signal = _smooth(signal, 0.8)
    detail = signal - _smooth(signal, 3.0)
    detail -= _smooth(detail, 6.0)
    power = np.pad(detail**2, (0, -len(detail) % 8)).reshape(-1, 8).mean(axis=1)
    power = _smooth(power, 1.5)
    quiet, loud = np.quantile(power, [0.2, 0.98])
    gain = (power + max(6 * quiet, 1e-8 * loud, 1e-20)) ** -0.5
    return detail * np.interp(np.arange(len(detail)), 8 * np.arange(len(gain)) + 3.5, gain)


def _without_tones(peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signal and its autocorrelation, with no band louder than its neighbours, as hum would be."""
    size = 1024 * (len(peaks) // 1024 + 2)
    size = min(n for n in (odd << (size // odd).bit_length() for odd in (1, 3, 5, 9, 15)))
    spectrum = np.fft.rfft(peaks, size)[:-1].reshape(BANDS, -1)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1) + 1e-30
    around = np.lib.stride_tricks.sliding_window_view(np.pad(power, 2, mode="reflect"), 5)
    ceiling = 1.5 * np.median(around, axis=1)
    spectrum = (spectrum * np.minimum(1, ceiling / power)[:, None]).ravel()
    correlation = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: 4 * OCTAVE_LAGS[1]]
    return np.fft.irfft(spectrum, size)[: len(peaks)], correlation


def vertex(values: np.ndarray, at: int) -> tuple[float, float]:
    """The place and height of the parabola's top through a local maximum."""
    left, middle, right = values[at - 1 : at + 2]
    bend = left - 2 * middle + right
    offset = 0.5 * (left - right) / bend if bend < 0 else 0.0
    return float(at + offset), float(middle - 0.25 * (left - right) * offset)


def _octave_echo(peaks: np.ndarray, rate_hz: float, shortest: float) -> Echo | None:
    peaks, correlation = _without_tones(peaks)
    inner = correlation[1:-1]
    tops = 1 + np.flatnonzero((inner > correlation[:-2]) & (inner >= correlation[2:]) & (inner > 0))
    if not len(tops):
        return None
    lags, heights = np.array([vertex(correlation, top) for top in tops]).T
    first = np.argmax(heights >= RIVAL * heights[lags >= min(SHORTEST_LAG, lags[-1])].max())
    lag = lags[first]
    if not shortest <= lag <= min(OCTAVE_LAGS[1], LONGEST_S * rate_hz, len(peaks) / FEWEST_MODULATIONS):
        return None
    low = np.flatnonzero(correlation < heights[first] / 2) - lag
    if not len(low) or np.sort(np.abs(low))[:1][0] * 2 > WIDEST_ECHO * lag + 2:
        return None
    score = _score(peaks, round(lag))
    if score < LEAST_SCORE:
        return None
    return Echo(lag / rate_hz, _upper_lag(peaks, lag) / rate_hz, score, peaks, rate_hz)


def _cell_products(peaks: np.ndarray, lag: int, cell: int, count: int) -> np.ndarray:
    return (peaks[: count * cell] * peaks[lag : lag + count * cell]).reshape(count, cell).sum(axis=1)


def _score(peaks: np.ndarray, lag: int) -> float:
    """A self-normalised sum: at most the root of the number of slices, however well two spikes match."""
    cell = 24
    products = _cell_products(peaks, lag, cell, (len(peaks) - lag) // cell)
    return float(products.sum() / np.sqrt((products**2).sum() + 1e-30))


def _upper_lag(peaks: np.ndarray, lag: float) -> float:
    """The upper quintile of the spacings between single slices."""
    cell, lags = 24, round(lag) + np.arange(-3, 4)
    count = (len(peaks) - lags[-1]) // cell
    products = np.array([_cell_products(peaks, each, cell, count) for each in lags])
    best = products.argmax(axis=0)
    height = products.max(axis=0)
    clear = np.flatnonzero((best > 0) & (best < len(lags) - 1) & (height > 0.5 * np.quantile(height, 0.98)))
    if not len(clear):
        return lag
    left, middle, right = (products[best[clear] + step, clear] for step in (-1, 0, 1))
    return float(np.quantile(lags[best[clear]] + 0.5 * (left - right) / (left - 2 * middle + right), 0.8))
