"""`signal_gap` during a run: the signal is dead where the reference's was alive."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..alerts import Alert, SampleType, Severity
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
    def __init__(self, reference: Outline, period_s: float, rule: SignalGap, sample_type: SampleType) -> None:
        self._period_s = period_s
        self._rule = rule
        self._usual_s = len(reference.level) * period_s
        self._noise = reference.usual_noise
        is_alive = reference.spread > 0
        self._low_level = np.nan
        if not reference.is_thresholded and is_alive.any():
            self._low_level = np.percentile(reference.level[is_alive], 10)
        elif sample_type != "qc" or np.isnan(self._noise):
            # Under a threshold, a clean sample reads zero as well.
            is_alive[:] = False
        self._is_due = minimum_filter1d(is_alive, 2 * MARGIN_MODULATIONS + 1, mode="constant")

    def dead_rows(self, run: Outline, rows: np.ndarray) -> np.ndarray:
        """Which of the run's modulations are dead. `rows` are the reference's at the same times."""
        opening = run.level[run.is_live][:LEAST_DEAD_MODULATIONS]
        standing = np.minimum(np.median(opening) if len(opening) else np.nan, self._low_level)
        is_silent = (run.spread < SILENT_SIGMAS * self._noise) & (run.level < COLLAPSED_SHARE * standing)
        has_collapsed = (standing > HIGH_SIGMAS * self._noise) & (is_silent | (run.level == 0))
        is_due = self._is_due[np.clip(rows, 0, len(self._is_due) - 1)]
        return is_due & ((run.spread == 0) | np.isnan(run.level) | has_collapsed)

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
