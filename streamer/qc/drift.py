"""Retention: `retention_drift`, during a run and after it, and `retention_trend`."""

import math
from collections.abc import Sequence

import numpy as np

from ..align.alignment import Alignment
from .alerts import Alert
from .case import Earlier
from .drift_limits import likely_limits_s, limits_s, scatter_s
from .metrics import shift_metrics
from .settings import RetentionDrift, RetentionTrend

DIMENSIONS = "first", "second"
TREND_WINDOWS = 5, 8, 12, 20, 32
TREND_T = 4.0
"""Standard errors by which a slope must differ from none."""
LEAST_SCATTER, LEAST_CREEP = 0.05, 0.45
"""In limits: the scatter that no instrument is trusted to beat, and the smallest creep that matters."""
CAUSE_SCATTERS = 4.0
"""A cause is suggested for a shift of so many times the scatter. Raising it gives fewer hints."""
ASSUMED_SCATTER = 0.5
"""In limits, until the series' own is known. Raising it gives fewer hints in the first runs."""


def _amount(value_s: float, dimension: int) -> str:
    return f"{abs(value_s):.1f} s" if dimension == 0 else f"{1000 * abs(value_s):.0f} ms"


def _move(shift_s: float, dimension: int) -> str:
    return f"{_amount(shift_s, dimension)} {'late' if shift_s > 0 else 'early'}"


def _likely_cause(first: float, second: float, second_shifts_s: np.ndarray) -> str:
    """From the signed shifts, in limits."""
    moved = [abs(each) > max(0.5, 0.25 * max(abs(first), abs(second))) for each in (first, second)]
    low, middle, high = np.percentile(second_shifts_s, [10, 50, 90])
    if all(moved) and first > 0 and second > 0:
        return "Both dimensions late suggests low carrier flow or a leak."
    if all(moved) and first < 0 and second < 0:
        return "Both dimensions early suggests higher flow or pressure, or a shorter column."
    moved[0] = abs(first) > abs(second)
    if moved[0] and first < 0:
        return "An early first dimension suggests a trimmed column, or lost stationary phase."
    if moved[0]:
        return "A late first dimension suggests a slow oven, a late injection or low flow."
    if high - low < 0.5 * abs(middle):
        return "A constant offset in the second dimension suggests the modulator's timing."
    return (
        f"A stretch of the second dimension suggests a {'colder' if second > 0 else 'warmer'} second "
        "oven, or an ageing second column."
    )


def drift_excess(
    alignment: Alignment, period_s: float, rule: RetentionDrift, history: Sequence[Earlier] = ()
) -> float:
    shifts_s = np.array(list(shift_metrics(alignment).values()) or [math.nan])
    return float(np.max(np.abs(shifts_s) / limits_s(period_s, rule, history)))


def drift_alert(
    alignment: Alignment,
    period_s: float,
    rule: RetentionDrift,
    at_s: float | None = None,
    history: Sequence[Earlier] = (),
) -> Alert | None:
    severity = rule.severity(drift_excess(alignment, period_s, rule, history))
    if not (severity and alignment.drift):
        return None
    shifts_s = np.array(list(shift_metrics(alignment).values()))
    limits = limits_s(period_s, rule, history)
    moves = [
        f"{_move(median_s, n)} in the {DIMENSIONS[n]} dimension "
        f"(90th percentile {_move(shifts_s[n], n)}, limit {_amount(limits[n], n)})"
        for n, median_s in enumerate((alignment.drift.rt1_s, alignment.drift.rt2_s))
    ]
    sentences = [f"Peaks elute a median of {' and '.join(moves)}, by {alignment.drift.matched} landmarks."]

    likely_s = likely_limits_s(period_s, rule, history)
    if severity == "fail" and rule.severity(np.max(np.abs(shifts_s) / likely_s)) != "fail":
        severity = "warn"
        sentences.append("The series' first runs differ widely, so this may be its ordinary scatter.")

    scatter = scatter_s(period_s, rule, history)
    is_known = np.isfinite(scatter)
    is_clear = np.abs(shifts_s) > CAUSE_SCATTERS * np.where(is_known, scatter, ASSUMED_SCATTER * likely_s)
    # A dimension that may or may not have moved leaves the pattern open.
    may_have_moved = np.abs(shifts_s) > np.where(is_known, 1.0, ASSUMED_SCATTER) * limits
    if is_clear[may_have_moved].all():
        first, second = np.where(is_clear, shifts_s / limits, 0.0)
        sentences.append(_likely_cause(first, second, alignment.shifts_s[:, 1]))
    return Alert("retention_drift", severity, " ".join(sentences), at_s)


def _creep(shifts: np.ndarray) -> tuple[float, float] | None:
    """The present level and the slope a run, in limits, of the clearest trend away from the reference."""
    runs = np.flatnonzero(np.isfinite(shifts))
    values = shifts[runs]
    if len(values) < TREND_WINDOWS[0]:
        return None
    # Successive differences give the scatter whatever the trend.
    scatter = max(np.diff(values).std(ddof=1) / math.sqrt(2), LEAST_SCATTER)
    needed = TREND_T * (1 + 2 / len(values))
    best = None
    for window in sorted({min(window, len(values)) for window in TREND_WINDOWS}):
        ago = runs[-window:] - runs[-1]
        slope, level = np.polyfit(ago, values[-window:], 1)
        t = slope * np.sign(level) * math.sqrt(window) * ago.std() / scatter
        if t > needed and min(abs(level), abs(slope * ago[0])) > LEAST_CREEP:
            needed, best = t, (float(level), float(slope))
    return best


def trend_alert(
    shifts_s: Sequence[tuple[float, float]],
    period_s: float,
    drift: RetentionDrift,
    rule: RetentionTrend,
    history: Sequence[Earlier] = (),
) -> Alert | None:
    """`shifts_s` has a row for each injection since the reference, this one last; NaN where unknown."""
    limits, forecasts = limits_s(period_s, drift, history), []
    for dimension, shifts in enumerate((np.array(shifts_s) / limits).T):
        if creep := _creep(shifts):
            forecasts.append((max(1, round((1 - abs(creep[0])) / abs(creep[1]))), dimension, *creep))
    if not forecasts or min(forecasts)[0] > rule.horizon_runs:
        return None
    runs, n, level, slope = min(forecasts)
    step = f"{abs(slope) * limits[n]:.2f} s" if n == 0 else f"{1000 * abs(slope) * limits[n]:.1f} ms"
    message = (
        f"The {DIMENSIONS[n]} dimension creeps {'later' if slope > 0 else 'earlier'} by {step} a "
        "run and stands at "
        f"{_amount(level * limits[n], n)}. At this rate it reaches the limit of {_amount(limits[n], n)} "
        f"in about {runs} run{'s' * (runs > 1)}. "
        + (
            "This suggests a growing leak, such as a worn septum."
            if slope > 0
            else "This suggests loss of stationary phase."
        )
    )
    return Alert("retention_trend", "warn", message)
