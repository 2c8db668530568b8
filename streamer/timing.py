"""A run's time axis, and the cylinder that folding makes of it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .errors import SettingsError

MIN_POINTS = 8
MAX_POINTS = 200_000
MAX_VALUES = 16_000_000
"""In one modulation. The live stages hold about thirty."""

# In scans or periods: absorbs rounding where a scan falls exactly on a modulation's start.
EDGE = 1e-6


@dataclass(frozen=True)
class Timing:
    """Scan i is taken at `start_s + i / rate_hz`; modulation k starts at `phase_s + k * period_s`."""

    rate_hz: float
    period_s: float
    start_s: float = 0.0
    phase_s: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not math.isfinite(value):
                raise SettingsError(f"{name} must be a finite number, not {value}")
            object.__setattr__(self, name, float(value))
        if self.rate_hz <= 0 or self.period_s <= 0:
            raise SettingsError(
                f"rate_hz ({self.rate_hz:g}) and period_s ({self.period_s:g}) must be above 0"
            )
        if not self.allows(self.rate_hz, self.period_s):
            raise SettingsError(
                f"a period of {self.period_s:g} s at {self.rate_hz:g} Hz holds {self.stride:.3g} scans; "
                f"it must hold {MIN_POINTS} to {MAX_POINTS:,}"
            )

    def check_size(self, channels: int) -> None:
        if self.points * channels > MAX_VALUES:
            raise SettingsError(
                f"a modulation of {self.points:,} scans and {channels:,} channels is over the limit "
                f"of {MAX_VALUES:,} values"
            )

    @staticmethod
    def allows(rate_hz: float, period_s: float) -> bool:
        return MIN_POINTS <= rate_hz * period_s <= MAX_POINTS

    @property
    def stride(self) -> float:
        """Scans in one modulation: seldom a whole number."""
        return self.rate_hz * self.period_s

    @property
    def points(self) -> int:
        """Columns of the folded image. Column j lies at `rt2_s = j * pixel_s`."""
        return round(self.stride)

    @property
    def pixel_s(self) -> float:
        return self.period_s / self.points

    @property
    def first_modulation(self) -> int:
        return math.floor((self.start_s - self.phase_s) / self.period_s + EDGE / self.stride)

    @property
    def origin_s(self) -> float:
        """The start of the modulation that holds the first scan. Image row r starts r periods later."""
        return self.phase_s + self.first_modulation * self.period_s

    def time_s(self, scan: float) -> float:
        return self.start_s + scan / self.rate_hz


def within(times_s: np.ndarray, spans_s: ArrayLike) -> np.ndarray:
    """Whether each time lies in any of some (start, end) spans."""
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    return np.asarray(((times_s[:, None] >= starts_s) & (times_s[:, None] < ends_s)).any(axis=1))


def wrap(rt1_s: np.ndarray, rt2_s: np.ndarray, period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The same places on the cylinder, with rt2 in [0, period)."""
    turns = np.floor(rt2_s / period_s)
    inside_s = np.clip(rt2_s - turns * period_s, 0.0, np.nextafter(period_s, 0.0))
    return rt1_s + turns * period_s, inside_s


def shortest(shift1_s: np.ndarray, shift2_s: np.ndarray, period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The same displacements, taken the short way round the cylinder."""
    turns = np.round(shift2_s / period_s)
    return shift1_s + turns * period_s, shift2_s - turns * period_s
