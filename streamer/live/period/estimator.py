"""From the measured repetition to the period that was set."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import SettingsError
from .echo import SURE_SCORE, find_echo
from .line import find_late_line
from .trace import Trace

ROUNDINGS = (
    (10.0, 0.994, 1.015),
    (5.0, 0.994, 1.015),
    (1.0, 0.994, 1.015),
    (0.5, 0.994, 1.015),
    (0.1, 0.996, 1.02),
    (0.05, 0.996, 1.015),
)
"""Steps in seconds, roundest first, each with its reach in measured periods. Skew pulls those short."""
USUAL_PULL = 0.003
COMPATIBLE = (0.99, 1.025)
"""The periods that a measurement does not rule out, in measured periods."""
COMPATIBLE_WITH_LINE = (0.995, 1.025)
"""A straight streak may fall, but nothing rises so fast."""
ANY_PERIOD = (0.0, math.inf)


@dataclass(frozen=True)
class Period:
    period_s: float
    """The period to fold with."""
    measured_s: float
    """What the signal showed, before snapping."""
    snapped: bool
    """Whether `period_s` is a round value or a whole number of scans, rather than `measured_s`."""


class PeriodEstimator:
    """Collects a run's total signal in bounded memory. How it is cut into chunks makes no difference."""

    def __init__(self, rate_hz: float) -> None:
        if not 0 < rate_hz < math.inf:
            raise SettingsError(f"rate_hz must be a positive number, not {rate_hz}")
        self._rate_hz = rate_hz
        self._trace = Trace(rate_hz)

    def push(self, total: np.ndarray) -> None:
        """Add scans, shape (count,). NaN marks a missing one."""
        self._trace.push(total)

    def estimate(self) -> Period | None:
        """The period of the scans so far, or None where they show none."""
        return self._measure()[0]

    def contradicts(self, period_s: float) -> Period | None:
        """The signal's own period where it rules out `period_s`, otherwise None."""
        period, (lowest, highest) = self._measure()
        return None if period is None or lowest <= period_s / period.measured_s <= highest else period

    def _measure(self) -> tuple[Period | None, tuple[float, float]]:
        """The period, and the range of those that the signal leaves possible."""
        signal = self._trace.signal()
        echo = find_echo(signal, self._trace.rate_hz, self._trace.resolution(signal))
        if echo is None:
            return None, ANY_PERIOD
        round_s = _roundest(echo.period_s)
        line = find_late_line(echo)
        if line and line.overrules(round_s):
            return _from_line(line.period_s, self._rate_hz), COMPATIBLE_WITH_LINE
        compatible = COMPATIBLE if echo.score >= SURE_SCORE else ANY_PERIOD
        return Period(round_s, echo.period_s, snapped=True), compatible


def _from_line(measured_s: float, rate_hz: float) -> Period:
    """A level line is exact enough to tell a twentieth of a second, or a whole number of scans."""
    for step_s, slack_s in ((0.05, 2e-4 * measured_s), (1 / rate_hz, 0.06 / rate_hz)):
        nearest_s = round(round(measured_s / step_s) * step_s, 9)
        if abs(nearest_s - measured_s) < slack_s:
            return Period(nearest_s, measured_s, snapped=True)
    return Period(measured_s, measured_s, snapped=False)


def _roundest(measured_s: float) -> float:
    likely_s = measured_s * (1 + USUAL_PULL)
    for step_s, lowest, highest in ROUNDINGS:
        steps = measured_s / step_s
        if counts := range(math.ceil(lowest * steps), math.floor(highest * steps) + 1):
            return round(step_s * min(counts, key=lambda count: abs(count * step_s - likely_s)), 2)
    return round(likely_s, 2)
