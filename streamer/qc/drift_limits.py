"""The limits of `retention_drift`, and the series' own scatter, to which the default one widens."""

import math
from collections.abc import Sequence

import numpy as np

from .case import Earlier
from .settings import RetentionDrift

LEAST_LIMIT1_S = 6.0
"""The default limit in the first dimension where the period is shorter. Raising it hides more drift."""
SCATTERS = 3.0
"""The default limit widens to so many times the scatter. Raising it gives fewer and later alerts."""
MOST_WIDENING = 3.0
"""And by this factor at most. Raising it lets an unsteady instrument go further unremarked."""
LEAST_STEPS = 4
"""From run to run, before the scatter is known. Raising it makes the first estimate later and surer."""
LAST_STEPS = 30
"""Raising it makes the limit slower to follow the instrument."""


def _plain_limits_s(period_s: float, rule: RetentionDrift) -> np.ndarray:
    first_s = max(period_s, LEAST_LIMIT1_S) if rule.rt1_periods is None else rule.rt1_periods * period_s
    return np.array([first_s, rule.rt2_percent / 100 * period_s])


def _steps_s(period_s: float, rule: RetentionDrift, history: Sequence[Earlier], dimension: int) -> np.ndarray:
    """From the reference on, between the runs that kept their limit: one that broke it teaches nothing."""
    plain_s = _plain_limits_s(period_s, rule)[dimension]
    shifts_s = [0.0]
    for run in history:
        shift_s = run.metrics.get(f"shift{dimension + 1}_s", math.nan)
        if abs(shift_s) <= run.metrics.get(f"limit{dimension + 1}_s", plain_s):
            shifts_s.append(shift_s)
    return np.diff(shifts_s)[-LAST_STEPS:]


def scatter_s(period_s: float, rule: RetentionDrift, history: Sequence[Earlier]) -> np.ndarray:
    """The standard deviation of the steps by dimension, NaN until known. A steady creep adds nothing."""
    each = [_steps_s(period_s, rule, history, dimension) for dimension in range(2)]
    return np.array([steps_s.std(ddof=1) if len(steps_s) >= LEAST_STEPS else math.nan for steps_s in each])


def _widened_s(period_s: float, rule: RetentionDrift, scatter1_s: float) -> np.ndarray:
    limits = _plain_limits_s(period_s, rule)
    if rule.rt1_periods is None and math.isfinite(scatter1_s):
        limits[0] = np.clip(SCATTERS * scatter1_s, limits[0], MOST_WIDENING * limits[0])
    return limits


def limits_s(period_s: float, rule: RetentionDrift, history: Sequence[Earlier] = ()) -> np.ndarray:
    return _widened_s(period_s, rule, scatter_s(period_s, rule, history)[0])


def likely_limits_s(period_s: float, rule: RetentionDrift, history: Sequence[Earlier]) -> np.ndarray:
    """The limits if a series' first few steps prove to be scatter; later, the limits themselves.

    Those steps may as well be the start of a drift. So they can hold back a failure, but never a warning.
    """
    steps_s = _steps_s(period_s, rule, history, 0)
    if 0 < len(steps_s) < LEAST_STEPS:
        return _widened_s(period_s, rule, math.sqrt(np.mean(steps_s**2)))
    return limits_s(period_s, rule, history)
