"""`signal_gap` during a run: the signal is dead where the reference's was alive."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..alerts import Alert, Severity
from ..settings import SignalGap
from .outline import Outline

LEAST_DEAD_MODULATIONS = 3
"""Raising it delays the alert, and leaves shorter gaps to the verdict."""
MARGIN_MODULATIONS = 5
"""The reference must be alive this far to either side: planned gaps and padding move a little."""
HIGH_SIGMAS = 10.0
"""A baseline this far from zero does not get there by hovering about an export's threshold."""
COLLAPSED_SHARE = 0.2
"""A flame that goes out leaves the electrometer's offset. Raising it counts a higher one as dead."""
SILENT_SIGMAS = 10.0
"""Noise alone spans less than this in one modulation."""
FAILING_SHARE = 0.1


class DeadSignal:
    def __init__(self, reference: Outline, period_s: float, rule: SignalGap) -> None:
        self._period_s = period_s
        self._rule = rule
        self._usual_s = len(reference.level) * period_s
        self._noise = reference.usual_noise
        is_live = reference.is_live
        is_high = np.abs(reference.level) > HIGH_SIGMAS * reference.noise
        # A signal that is centred on zero can be trusted too, if it never sticks there.
        is_trusted = is_live & (is_high | is_live[1:-1].all())
        self._is_due = minimum_filter1d(is_trusted, 2 * MARGIN_MODULATIONS + 1, mode="constant")
        self._low_level = np.percentile(reference.level[is_live], 10) if is_live.any() else np.nan

    def dead_rows(self, run: Outline, rows: np.ndarray) -> np.ndarray:
        """Which of the run's modulations are dead. `rows` are the reference's at the same times."""
        is_live = run.is_live
        opening = run.level[is_live][:LEAST_DEAD_MODULATIONS]
        standing = np.minimum(np.median(opening) if len(opening) else np.nan, self._low_level)
        has_collapsed = (
            (standing > HIGH_SIGMAS * self._noise)
            & (run.level < COLLAPSED_SHARE * standing)
            & (run.spread < SILENT_SIGMAS * self._noise)
        )
        is_due = self._is_due[np.clip(rows, 0, len(self._is_due) - 1)]
        return is_due & (~is_live | has_collapsed)

    def alert(self, run: Outline, is_dead: np.ndarray, at_s: float) -> Alert | None:
        lost_s = is_dead.sum() * self._period_s
        if is_dead.sum() < LEAST_DEAD_MODULATIONS or lost_s <= self._rule.seconds:
            return None
        is_missing = np.isnan(run.level[is_dead]).all()
        hint = (
            "scans were lost between the detector and here"
            if is_missing
            else "the flame or filament went out"
        )
        severity: Severity = "fail" if lost_s > FAILING_SHARE * self._usual_s else "warn"
        message = (
            f"{lost_s:.0f} s of signal are missing so far (limit {self._rule.seconds:g} s). "
            f"This suggests that {hint}."
        )
        return Alert("signal_gap", severity, message, at_s)
