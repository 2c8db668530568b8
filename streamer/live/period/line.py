"""A straight line late in the folded run: bleed at the final temperature, or the modulator's ripple."""

from dataclasses import dataclass

import numpy as np

from .echo import Echo, vertex

LATE_SHARE = 0.3
MODULATIONS = (45, 300)
"""The fewest and the most that are looked at."""
SEARCH = (0.995, 1.025)
"""Around the echo, which skew pulls short."""
LEAST_SHARE = 0.1
"""Of the power of the late signal."""
HARMONICS = 20
TILT = 0.0015
"""Bleed at a constant temperature may still slope by this share of a period in each modulation."""


@dataclass(frozen=True)
class Line:
    period_s: float
    """The period at which it is level."""
    bend_s: float
    """How much that differs between its thirds. A streak flattens as it goes; a level line does not."""

    def overrules(self, period_s: float) -> bool:
        """Whether folding at `period_s` would tilt it too much for bleed, and too evenly for a streak."""
        return abs(self.period_s - period_s) > max(TILT * period_s, 20 * self.bend_s)


def find_late_line(echo: Echo) -> Line | None:
    lag = echo.period_s * echo.rate_hz
    modulations = len(echo.peaks) / lag
    if modulations < MODULATIONS[0]:
        return None
    # Bleed is level only at the end; ripple is level throughout, and the longer stretch measures it better.
    counts = np.unique(np.clip([LATE_SHARE * modulations, modulations], *MODULATIONS))
    lines = (_line_in(echo.peaks[-int(lag * count) :], lag, echo.rate_hz) for count in counts)
    return min(filter(None, lines), key=lambda line: line.bend_s, default=None)


def _line_in(late: np.ndarray, lag: float, rate_hz: float) -> Line | None:
    whole, share = _steadiest_lag(late, lag)
    if share < LEAST_SHARE or whole < 0.999 * lag:  # what falls faster than the peaks do is a streak
        return None
    thirds = [_steadiest_lag(third, lag)[0] for third in np.array_split(late, 3)]
    return Line(whole / rate_hz, float(np.ptp([whole, *thirds])) / rate_hz)


def _steadiest_lag(peaks: np.ndarray, near: float) -> tuple[float, float]:
    """The lag whose harmonics hold the most power, and their share: that of the folded run's mean row."""
    size = 8 << len(peaks).bit_length()
    power = np.abs(np.fft.rfft(peaks, size)) ** 2
    lags = near * np.arange(*SEARCH, 0.1 * near / (HARMONICS * len(peaks)))
    bins = size * np.arange(1, HARMONICS + 1)[:, None] / lags
    comb = _cubic(power, bins[bins.max(axis=1) < len(power) - 2]).sum(axis=0)
    best = int(comb.argmax())
    if best in (0, len(lags) - 1):
        return float(lags[best]), 0.0
    place, height = vertex(comb, best)
    return float(lags[0] + place * (lags[1] - lags[0])), 2 * height / (len(peaks) * (peaks @ peaks))


def _cubic(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Lagrange interpolation. A linear one would pull every maximum onto a bin."""
    index = places.astype(int)
    x = places - index
    outer = (x + 1) * values[index + 2] - (x - 2) * values[index - 1]
    inner = (x - 1) * values[index] - x * values[index + 1]
    return x * (x - 1) * outer / 6 + (x + 1) * (x - 2) * inner / 2
