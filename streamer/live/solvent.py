"""Recognising the solvent front: the first large thing in a run, and too much for the modulator.

An analyte, however tall, leaves most of its modulation at the baseline. The solvent lifts all of it.
Modulations are counted from the first scan, so the phase changes nothing.
"""

import math

import numpy as np

from ..timing import Timing
from .baseline import KEPT_ROWS, Baseline

AHEAD_ROWS = 7
"""Looked at before a modulation is judged. With `LEAD_ROWS`, it must stay below the delay of a peak."""
LEAD_ROWS = 2
"""The front's foot, before it floods a modulation. Raising it flags what elutes just ahead of it."""
BEFORE_ROWS = 6
"""The level before the front is the lowest of so many. Raising it takes slower rises for a front."""
FLOOD_SIGMAS = 1000.0
"""How far a front lifts a modulation's lower quartile. Lowering it flags overloaded analytes."""
TAIL_SHARE = 0.05
"""The front ends at this share of its crest. Lowering it flags the analytes on its tail."""
MOVING_SHARE = 0.1
"""A front changes by this share within `AHEAD_ROWS`. Lowering it flags peaks after a step in the baseline."""
EARLIER_SIGMAS = 100.0
MOST_EARLIER_PEAKS = 4
"""Air and impurities of that height may precede a solvent. Raising it flags large analytes further in."""
LATEST_S = 900.0
"""No solvent is looked for after this time."""
SECOND_ROWS = 12
"""A second solvent follows the front within so many modulations. Raising it flags early main components."""
SECOND_SHARE = 0.01
SECOND_SIGMAS = 1e5
SECOND_LIFT_SIGMAS = 20.0
"""It is as tall as this share of the front and as so many sigmas, and lifts its modulation by so many."""


class SolventFront:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._levels: list[float] = []
        """Each modulation's lower quartile; NaN before the detector is on, and where scans are missing."""
        self._tops: list[float] = []
        self._is_on = False
        self._is_over = False
        self._earlier_peaks = 0
        self._last_row: int | None = None
        """The latest modulation of the front itself."""
        self._base = 0.0
        self._crest = 0.0
        self._spans: list[list[int]] = []

    @property
    def spans_s(self) -> np.ndarray:
        """(spans, 2): from when to when solvent has eluted so far."""
        return self._timing.start_s + self._timing.period_s * np.array(self._spans, float).reshape(-1, 2)

    def advance(self, baseline: Baseline, steps: int, scans: int) -> None:
        """Take in the modulations up to `steps`, which the baseline has been through."""
        while len(self._levels) < steps and not self._is_over:
            latest = len(self._levels)
            first = math.ceil(latest * self._timing.stride)
            # The last two scans may yet prove to be spikes.
            end = min(math.ceil((latest + 1) * self._timing.stride) - 2, scans)
            self._take(baseline.raw.take(np.arange(first, end), mode="wrap"))
            if latest > AHEAD_ROWS:
                recorded = min(latest, int((scans - 1) / self._timing.stride))
                self._judge(latest - AHEAD_ROWS, float(baseline.knots["noise"][recorded % KEPT_ROWS]))

    def _take(self, values: np.ndarray) -> None:
        values = np.sort(values[np.isfinite(values)])
        self._is_on = self._is_on or int(np.count_nonzero(values)) > 0.75 * len(values)
        is_known = self._is_on and len(values) > 0
        self._levels.append(float(values[len(values) // 4]) if is_known else math.nan)
        self._tops.append(float(values[-1] - values[len(values) // 4]) if len(values) else math.nan)

    def _judge(self, row: int, noise: float) -> None:
        lift = self._levels[row] - self._base
        if self._last_row is None:
            self._await_front(row, noise)
        elif row == self._last_row + 1 and lift >= TAIL_SHARE * self._crest:
            self._follow_front(row, 0)
        elif row > self._last_row + SECOND_ROWS:
            self._is_over = True
        elif self._is_second_solvent(row, noise):
            self._mark(row - 1, row + 2)
        if self._timing.start_s + row * self._timing.period_s > LATEST_S:
            self._is_over = True

    def _await_front(self, row: int, noise: float) -> None:
        self._base = _lowest(self._levels[max(row - BEFORE_ROWS, 0) : row])
        if self._levels[row] - self._base > FLOOD_SIGMAS * noise > 0:
            self._follow_front(row, LEAD_ROWS)
            return
        before, top, after = self._tops[row - 1 : row + 2]
        prominence = top - _lowest(self._tops[max(row - BEFORE_ROWS, 0) : row])
        self._earlier_peaks += before < top >= after and prominence > EARLIER_SIGMAS * noise
        self._is_over = self._earlier_peaks > MOST_EARLIER_PEAKS

    def _follow_front(self, row: int, lead_rows: int) -> None:
        lift = self._levels[row] - self._base
        self._last_row = row
        self._crest = max(self._crest, lift)
        if any(abs(level - self._levels[row]) > MOVING_SHARE * lift for level in self._levels[row + 1 :]):
            self._mark(row - lead_rows, row + 2)

    def _is_second_solvent(self, row: int, noise: float) -> bool:
        least = max(SECOND_SHARE * float(np.nanmax(self._tops[:row])), SECOND_SIGMAS * noise)
        lift = self._levels[row] - _lowest(self._levels[max(row - BEFORE_ROWS, 0) : row])
        return self._tops[row] > least and lift > SECOND_LIFT_SIGMAS * noise

    def _mark(self, first_row: int, end_row: int) -> None:
        if self._spans and first_row <= self._spans[-1][1]:
            self._spans[-1][1] = end_row
        else:
            self._spans.append([max(first_row, 0), end_row])


def _lowest(values: list[float]) -> float:
    return min((value for value in values if not math.isnan(value)), default=math.nan)
