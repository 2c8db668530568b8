"""For how long a run's signal was dead: zero, standing still, or collapsed to the electronics' noise."""

import numpy as np

from ..chromatogram import Chromatogram

PADDING_MODULATIONS = 10
"""An export may begin or end in so many of zeros. Raising it lets a signal die earlier unremarked."""
LIVE_NOISES = 10.0
"""A live baseline stands so many times the noise from zero. Raising it overlooks more dropouts."""
COLLAPSED_SHARE = 0.05
"""Of the level before. Raising it takes smaller steps of the baseline for a flame that went out."""
COLLAPSE_MODULATIONS = 3
"""In which it falls. Raising it lets the end of a solvent's tail look like a collapse."""


def _collapse(run: Chromatogram) -> int:
    """The modulation from which the baseline stays near zero without a peak; else the run's end."""
    levels = np.nan_to_num(np.abs(run.baseline))
    highest_after = np.maximum.accumulate(levels[::-1])[::-1]
    falls = highest_after[COLLAPSE_MODULATIONS:] < COLLAPSED_SHARE * levels[:-COLLAPSE_MODULATIONS]
    for last_live in np.flatnonzero(falls):
        first = int(last_live) + COLLAPSE_MODULATIONS
        # A solvent ends abruptly too, but above the level that the run had before it.
        usual = np.percentile(levels[: last_live + 1], 10)
        is_empty = not np.any(run.peaks["rt1_s"] > run.timing.origin_s + first * run.timing.period_s)
        if last_live >= PADDING_MODULATIONS and highest_after[first] < COLLAPSED_SHARE * usual and is_empty:
            return first
    return run.modulations


def dead_times_s(run: Chromatogram) -> tuple[float, float]:
    """From the run's start, as in a solvent delay; and after the signal had been live, padding apart."""
    if not run.modulations:
        return 0.0, 0.0
    is_dead = np.concatenate([~block.any(axis=1) for block in run.image_blocks()]) | (run.baseline == 0)
    is_dead[_collapse(run) :] = True
    is_dead &= np.isfinite(run.baseline)
    # A signal that only hovers about an export's threshold has not dropped out.
    stands_high = np.abs(run.baseline) > LIVE_NOISES * run.noise
    is_mostly_live = is_dead.mean() < 0.5
    at_start = later = 0
    for first, end in np.flatnonzero(np.diff(is_dead, prepend=False, append=False)).reshape(-1, 2):
        if first == 0:
            at_start = end
            continue
        is_dropout = is_mostly_live and end < run.modulations and stands_high[first - 1] and stands_high[end]
        before = slice(max(first - PADDING_MODULATIONS, 0), first)
        was_live = not is_dead[before].any() and stands_high[before].mean() > 0.5
        if is_dropout or (was_live and end - first > PADDING_MODULATIONS):
            later += end - first
    return float(at_start * run.timing.period_s), float(later * run.timing.period_s)
