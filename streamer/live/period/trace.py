"""A bounded copy of a run's total signal."""

import math

import numpy as np

CAPACITY = 1 << 19
FASTEST_HZ = 110.0
SLOWEST_HZ = 12.0


class Trace:
    """Means of `scans_per_point` scans. A full trace halves its rate, and at the slowest rate it stops."""

    def __init__(self, scan_rate_hz: float) -> None:
        self._scan_rate_hz = scan_rate_hz
        self._scans_per_point = math.ceil(scan_rate_hz / FASTEST_HZ)
        self._points = np.empty(CAPACITY)
        self._count = 0
        self._pending = np.empty(0)

    @property
    def rate_hz(self) -> float:
        return self._scan_rate_hz / self._scans_per_point

    def push(self, scans: np.ndarray) -> None:
        for first in range(0, len(scans), CAPACITY):
            self._pending = np.concatenate([self._pending, scans[first : first + CAPACITY]])
            self._store()
            while self._count == CAPACITY and self.rate_hz >= 2 * SLOWEST_HZ:
                self._count //= 2
                self._points[: self._count] = _means(self._points, 2)
                self._scans_per_point *= 2
                self._store()
            if self._count == CAPACITY:
                self._pending = np.empty(0)

    def _store(self) -> None:
        count = min(len(self._pending) // self._scans_per_point, CAPACITY - self._count)
        used = count * self._scans_per_point
        self._points[self._count : self._count + count] = _means(self._pending[:used], self._scans_per_point)
        self._count += count
        self._pending = self._pending[used:].copy()

    def signal(self) -> np.ndarray:
        """From the first known point to the last, gaps bridged, scaled into [-1, 1]."""
        known = np.flatnonzero(np.isfinite(self._points[: self._count]))
        values = self._points[known]
        if not values.any():
            return np.empty(0)
        values /= np.abs(values).max()
        if len(known) == self._count:
            return values
        return np.interp(np.arange(known[0], known[-1] + 1), known, values)

    def resolution(self, signal: np.ndarray) -> float:
        """The step to which the scans behind `signal` were rounded; next to nothing where they were not."""
        steps = np.abs(np.diff(signal))
        step = steps[steps > 1e-12].min(initial=np.inf) * self._scans_per_point
        return float(step) if len(steps) and np.ptp(signal) > 8 * step else 0.0


def _means(values: np.ndarray, width: int) -> np.ndarray:
    """Of the finite values in each group of `width`; NaN where there are none."""
    groups = values.reshape(-1, width)
    known = np.isfinite(groups)
    with np.errstate(invalid="ignore"):
        return np.where(known, groups, 0.0).sum(axis=1) / known.sum(axis=1)
