"""From the measured repetition to the period that was set."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import SettingsError
from .echo import Echo, find_echo
from .line import Line, find_late_line
from .trace import Trace

ROUND_STEPS_S = (10.0, 5.0, 1.0, 0.5, 0.1, 0.05, 0.01)
LINE_TILT = 0.0015
"""Bleed at a constant temperature may still slope by this share of a period in each modulation."""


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
        echo = find_echo(self._trace.signal(), self._trace.rate_hz)
        return self._choose(echo)[0] if echo else None

    def contradicts(self, period_s: float) -> Period | None:
        """The signal's own period where it rules out `period_s`, otherwise None."""
        echo = find_echo(self._trace.signal(), self._trace.rate_hz)
        if echo is None:
            return None
        period, _ = self._choose(echo)
        lowest_s = 0.992 * min(echo.period_s, period.period_s)
        highest_s = max(1.025 * echo.period_s, 1.012 * echo.upper_s, 1.005 * period.period_s)
        return None if lowest_s <= period_s <= highest_s else period

    def _choose(self, echo: Echo) -> tuple[Period, bool]:
        highest_s = max(1.012 * echo.period_s, 1.008 * echo.upper_s)
        round_s = _roundest(0.997 * echo.period_s, highest_s, echo.upper_s)
        line = find_late_line(echo)
        if line and line.bend_s < 0.1 * abs(line.period_s - round_s):
            return self._from_line(line, round_s), True
        return Period(round_s, echo.period_s, snapped=True), False

    def _from_line(self, line: Line, round_s: float) -> Period:
        measured_s = line.period_s
        if abs(measured_s - round_s) < LINE_TILT * round_s:
            return Period(round_s, measured_s, snapped=True)
        for step_s, slack_s in ((0.05, 2e-4 * measured_s), (1 / self._rate_hz, 0.02 / self._rate_hz)):
            nearest_s = round(round(measured_s / step_s) * step_s, 9)
            if abs(nearest_s - measured_s) < slack_s:
                return Period(nearest_s, measured_s, snapped=True)
        return Period(measured_s, measured_s, snapped=False)


def _roundest(lowest_s: float, highest_s: float, near_s: float) -> float:
    for step_s in ROUND_STEPS_S:
        multiples = range(math.ceil(lowest_s / step_s), math.floor(highest_s / step_s) + 1)
        if multiples:
            return round(step_s * min(multiples, key=lambda count: abs(count * step_s - near_s)), 2)
    return round(near_s, 2)
