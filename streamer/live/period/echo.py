"""Finding the lag at which a signal repeats: an autocorrelation for each octave of periods.

Lags and widths are in points of the octave, so a 2 s and a 60 s period are treated alike.
"""

from dataclasses import dataclass

import numpy as np

SHORTEST_S, LONGEST_S = 0.4, 150.0
OCTAVE_LAGS = (20, 104)
"""Every period is tried at two resolutions at least: one suits sharp peaks, one smooth ripple."""
SHORTEST_LAG = 14
FEWEST_MODULATIONS = 12
LEAST_SCORE = 4.5
"""Standard deviations above chance."""
SURE_SCORE = 6.0
COARSE_LAG = 44
"""Below it there are few harmonics to tell an echo by, so it must be a sure one."""
RIVAL = 0.75
"""An echo this strong, relative to the strongest, is the fundamental if it comes earlier."""
SHARPNESS = 0.12
"""The share of a period within which an echo must have fallen away."""
BANDS = 32
FEWEST_BANDS = 3.5


@dataclass(frozen=True)
class Echo:
    period_s: float
    score: float
    peaks: np.ndarray
    """The signal as `_even_peaks` leaves it, at `rate_hz`."""
    rate_hz: float


def find_echo(signal: np.ndarray, rate_hz: float, resolution: float) -> Echo | None:
    """The most significant repetition in any octave. `resolution` is the step of a rounded signal."""
    echoes = []
    shortest = max(SHORTEST_LAG, SHORTEST_S * rate_hz)
    while len(signal) >= FEWEST_MODULATIONS * OCTAVE_LAGS[0] and shortest <= LONGEST_S * rate_hz:
        if echo := _octave_echo(_even_peaks(signal, resolution), rate_hz, shortest):
            echoes.append(echo)
        signal, rate_hz, shortest = _smooth(signal, 1.0)[::2], rate_hz / 2, OCTAVE_LAGS[0]
    if not echoes:
        return None
    best = max(echoes, key=lambda echo: echo.score)
    # The finest octave that agrees measures it best.
    return next(echo for echo in echoes if abs(echo.period_s / best.period_s - 1) < 0.03)


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    reach = int(3 * sigma + 0.5)
    window = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.convolve(np.pad(values, reach, mode="reflect"), window / window.sum(), mode="valid")


def _even_peaks(signal: np.ndarray, resolution: float) -> np.ndarray:
    """Peak-sized detail, with all that is above the noise brought to one height: a solvent counts once."""
    signal = _smooth(signal, 0.8)
    detail = signal - _smooth(signal, 3.0)
    detail -= _smooth(detail, 6.0)
    power = np.pad(detail**2, (0, -len(detail) % 8)).reshape(-1, 8).mean(axis=1)
    power = _smooth(power, 1.5)
    quiet, loud = np.quantile(power, [0.2, 0.98])
    gain = (power + max(4 * quiet, 1e-14 * loud, 1e-20)) ** -0.5
    gain[power < (0.2 * resolution) ** 2] = 0  # a rounded drift is a staircase, which repeats too
    return detail * np.interp(np.arange(len(detail)), 8 * np.arange(len(gain)) + 3.5, gain)


def _spectrum_without_tones(peaks: np.ndarray) -> np.ndarray:
    """Bands much louder than their neighbours, as hum makes them, are turned down."""
    padded = len(peaks) + 1024
    size = min(odd << (padded // odd).bit_length() for odd in (1, 3, 5, 9, 15))  # quick to transform
    spectrum = np.fft.rfft(peaks, size)[:-1].reshape(BANDS, -1)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1) + 1e-30
    around = np.lib.stride_tricks.sliding_window_view(np.pad(power, 2, mode="reflect"), 5)
    ceiling = 1.5 * np.median(around, axis=1)
    return (spectrum * np.minimum(1, ceiling / power)[:, None]).ravel()


def vertex(values: np.ndarray, at: int) -> tuple[float, float]:
    """The place and height of the parabola's top through a local maximum."""
    left, middle, right = values[at - 1 : at + 2]
    bend = left - 2 * middle + right
    offset = 0.5 * (left - right) / bend if bend < 0 else 0.0
    return float(at + offset), float(middle - 0.25 * (left - right) * offset)


def _octave_echo(peaks: np.ndarray, rate_hz: float, shortest: float) -> Echo | None:
    spectrum = _spectrum_without_tones(peaks)
    power = spectrum.real**2 + spectrum.imag**2
    farthest = min(len(peaks) // 4, int(LONGEST_S * rate_hz))
    correlation = np.fft.irfft(power, 2 * len(power))[: max(farthest, 2 * OCTAVE_LAGS[1])]
    # Far lags are rivals too: two parallel streaks repeat at their distance, but better at the period.
    strong = RIVAL * correlation[SHORTEST_LAG:].max()
    left, middle, right = (correlation[shift : shift + OCTAVE_LAGS[1]] for shift in range(3))
    tops = 1 + np.flatnonzero((middle > left) & (middle >= right) & (middle > 0))
    top = next((top for top in tops.tolist() if vertex(correlation, top)[1] >= strong), None)
    if top is None:
        return None
    lag = vertex(correlation, top)[0]
    if not shortest <= lag <= min(OCTAVE_LAGS[1], LONGEST_S * rate_hz, len(peaks) / FEWEST_MODULATIONS):
        return None
    peaks = np.fft.irfft(spectrum, 2 * len(spectrum))[: len(peaks)]
    score = _score(peaks, round(lag))
    if score < (SURE_SCORE if lag < COARSE_LAG else LEAST_SCORE):
        return None
    if not _is_sharp(correlation, top) or _breadth(power, lag) < FEWEST_BANDS:
        return None
    return Echo(float(lag / rate_hz), score, peaks, rate_hz)


def _is_sharp(correlation: np.ndarray, top: int) -> bool:
    """Whether it falls away on both sides as peaks do. A sine wave, such as aliased hum, is too wide."""
    reach = max(3, round(SHARPNESS * top))
    sides = correlation[top - reach : top], correlation[top + 1 : top + 1 + reach]
    return all(side.min() < 0.3 * correlation[top] for side in sides)


def _breadth(power: np.ndarray, lag: float) -> float:
    """The effective number of bands that make the echo. Peaks have many harmonics; hum has few."""
    shares = (power * np.cos(np.pi * lag / len(power) * np.arange(len(power)))).reshape(BANDS, -1).sum(axis=1)
    shares /= np.sqrt(power.reshape(BANDS, -1).sum(axis=1) + 1e-30)  # amplitudes, so faint harmonics count
    return float(shares.sum() ** 2 / (shares @ shares))


def _score(peaks: np.ndarray, lag: int) -> float:
    """How much better `lag` matches than its neighbours, in standard deviations of chance.

    The sum is self-normalised, so it is at most the root of the number of slices: two spikes prove nothing.
    """
    cell, aside = 12, 5
    used = (len(peaks) - lag - aside) // cell * cell
    before, at, after = (peaks[shift : shift + used] for shift in (lag - aside, lag, lag + aside))
    products = (peaks[:used] * (at - 0.5 * (before + after))).reshape(-1, cell).sum(axis=1)
    return float(products.sum() / np.sqrt(products @ products + 1e-30))
