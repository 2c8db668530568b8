"""`missed_injection` and `modulation` during a run: the peaks that are due do not come."""

import math

import numpy as np
from scipy.ndimage import grey_opening

from ...chromatogram import Chromatogram
from ...peaks import analytes
from ..alerts import Alert, SampleType
from ..metrics import SOLID_SNR, SOLVENT_SHARE
from ..settings import MissedInjection
from .outline import Outline

DUE_SHARE = 0.2
"""Of the reference's solid peaks. Raising it delays the alerts, and spares samples that start late."""
LEAST_DUE = 3
COMPLETION_MODULATIONS = 5
"""A peak is reported up to about this long after its centre."""
QC_PEAK_SHARE, SAMPLE_PEAK_SHARE = 0.25, 0.03
"""Of the peaks that are due: with more than this, something was injected."""
SOLVENT_SIGMAS = 20.0
SOLVENT_LEFT = 0.1
"""A front of this share of the reference's shows that a sample was injected, however clean."""
MODULATED_SHARE = 0.2
"""Of the peaks that are due: with more than this, the modulator works."""
HUMP_SIGMAS = 5.0
HUMP_MODULATIONS = 11
"""What is wider than this is background."""
LEAST_HUMPS = 3
"""A solvent or an overloaded compound breaks through a working modulator too, but makes one hump."""
HUMP_SHARE = 0.05
"""Of the volume that is due. Raising it misses a stopped modulator on more dilute samples."""


def _solid(peaks: np.ndarray) -> np.ndarray:
    return analytes(peaks[~(peaks["snr"] < SOLID_SNR)])


def _between(peaks: np.ndarray, start_s: float, end_s: float) -> np.ndarray:
    return peaks[(peaks["rt1_s"] >= start_s) & (peaks["rt1_s"] <= end_s)]


def _front(outline: Outline) -> float:
    """How far the largest thing that has eluted, modulated or not, lifts a whole modulation."""
    trace = (outline.level + outline.mean)[outline.is_live]
    return float(trace.max() - np.percentile(trace, 25)) if len(trace) else 0.0


def _humps(levels: np.ndarray, noise: float) -> np.ndarray:
    """What elutes unmodulated lifts the baseline: each maximum's height over the slow background."""
    levels = levels[np.isfinite(levels)]
    if len(levels) < 3:
        return np.zeros(0)
    heights = levels - grey_opening(levels, HUMP_MODULATIONS, mode="nearest")
    is_top = (levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:])
    return heights[1:-1][is_top & (heights[1:-1] > HUMP_SIGMAS * noise)]


class Elution:
    def __init__(self, reference: Chromatogram, noise: float, sample_type: SampleType) -> None:
        self._sample_type = sample_type
        self._noise = noise
        self._period_s = reference.timing.period_s
        self._after_solvent_s = reference.timing.time_s(SOLVENT_SHARE * reference.scans)
        solid = _solid(reference.peaks)
        self._peaks = _between(solid, self._after_solvent_s, math.inf)
        early = len(solid) - len(self._peaks)
        self._window = max(math.ceil(DUE_SHARE * len(solid)), LEAST_DUE)
        self._needed = max(self._window - early, self._window // 2, LEAST_DUE)

    def due(self, at_s: float) -> np.ndarray:
        """The peaks that the reference had shown by now; none while they are too few to judge by."""
        due = _between(self._peaks, -math.inf, at_s - COMPLETION_MODULATIONS * self._period_s)
        return due if len(due) >= self._needed else due[:0]

    def stopped_modulator(
        self, run: Chromatogram, ours: Outline, theirs: Outline, at_s: float
    ) -> Alert | None:
        """Over the latest stretch only, since coolant also runs out in mid-run."""
        due = self.due(at_s)[-self._window :]
        if self._sample_type == "blank" or not len(due):
            return None
        start_s = due["rt1_s"][0]
        count = len(_between(_solid(run.peaks), start_s, at_s))
        if count >= MODULATED_SHARE * len(due):
            return None
        first = max(int((start_s - run.timing.origin_s) / self._period_s) - 2, 0)
        noise = np.fmax(self._noise, ours.usual_noise)
        humps = _humps(ours.level[first:], noise)
        usual = _humps(theirs.level[first:], noise)
        # A hump is some two modulations wide.
        extra_volume = 2 * self._period_s * (humps.sum() - usual.sum())
        if len(humps) < LEAST_HUMPS or extra_volume < HUMP_SHARE * due["volume"].sum():
            return None
        message = (
            f"Compounds elute, but unmodulated: {count} peaks since {start_s / 60:.1f} min against the "
            f"reference's {len(due)}. This suggests a stopped modulator, or no coolant."
        )
        return Alert("modulation", "fail", message, at_s)

    def missed_injection(
        self, run: Chromatogram, ours: Outline, theirs: Outline, at_s: float, rule: MissedInjection
    ) -> Alert | None:
        due = self.due(at_s)
        if self._sample_type == "blank" or not len(due):
            return None
        is_qc = self._sample_type == "qc"
        peaks = _between(analytes(run.peaks), self._after_solvent_s, at_s)
        count = len(_solid(peaks))
        percent = 100 * peaks["volume"].sum() / due["volume"].sum()
        if percent >= rule.percent or count > (QC_PEAK_SHARE if is_qc else SAMPLE_PEAK_SHARE) * len(due):
            return None
        noise = np.fmax(self._noise, ours.usual_noise)
        first = max(int((self._after_solvent_s - run.timing.origin_s) / self._period_s), 0)
        unmodulated = _humps(ours.level[first:], noise).sum() - _humps(theirs.level[first:], noise).sum()
        if 100 * self._period_s * unmodulated >= rule.percent * due["volume"].sum():
            return None
        # Unlike a QC run, a sample may have all its compounds still to come.
        if not is_qc and _front(ours) > np.fmax(SOLVENT_LEFT * _front(theirs), SOLVENT_SIGMAS * noise):
            return None
        message = (
            f"So far the run has {count} peaks where the reference had {len(due)}, and {percent:.1f} % of "
            f"their volume (limit {rule.percent:g} %). "
            "This suggests an empty vial, a blocked syringe or a detector that is off."
        )
        return Alert("missed_injection", "fail", message, at_s)
