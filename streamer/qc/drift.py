"""The `retention_drift` rule."""

import numpy as np

from ..align.alignment import Alignment
from .alerts import Alert
from .settings import DriftLimits


def drift_alert(alignment: Alignment, period_s: float, limits: DriftLimits) -> Alert | None:
    if alignment.drift is None:
        return None
    sizes_s = np.percentile(np.abs(alignment.shifts_s), 90, axis=0)
    limits_s = np.array([limits.rt1_periods, limits.rt2_percent / 100]) * period_s
    excess = (sizes_s / limits_s).max()
    if excess <= 1:
        return None
    message = (
        f"Retention moved by {sizes_s[0]:.1f} s (limit {limits_s[0]:.1f} s) in the first dimension "
        f"and {1000 * sizes_s[1]:.0f} ms (limit {1000 * limits_s[1]:.0f} ms) in the second."
    )
    return Alert("retention_drift", "fail" if excess > 2 else "warn", message)
