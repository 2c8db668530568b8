"""`baseline` during a run: its level, or its climb with the oven, is above the reference's."""

import numpy as np

from ..alerts import Alert
from ..settings import BaselineRise
from .outline import Outline

RECENT_MODULATIONS = 5
LEVEL_SIGMAS = 100.0
BLEED_SIGMAS = 20.0
"""As in the verdict: a lesser level or bleed of the reference counts as this many times its noise."""
EARLY_BLEED_SHARE = 0.08
"""Of the reference's whole bleed. Raising it delays the alert, and forgives more wander."""
EARLY_SIGMAS = 8.0
EARLY_SHARE = 0.5
"""Of the run. Later, a heavy matrix or a shifted ramp looks like bleed until the run has ended."""
CLIMB_STEPS = 4
"""The baseline must have risen through so many stretches running, which make up the last third so far."""


def _climbs(levels: np.ndarray) -> bool:
    """Bleed rises ever faster. A solvent's tail falls, and a hump of the sample levels off."""
    recent = levels[-max(len(levels) // 3, CLIMB_STEPS) :]
    steps = np.diff([np.median(part) for part in np.array_split(recent, CLIMB_STEPS)])
    return bool(steps.min() > 0 and steps[-1] >= steps[0])


class Background:
    def __init__(self, reference: Outline, rule: BaselineRise) -> None:
        self._rule = rule
        self._noise = np.nan if reference.is_thresholded else reference.usual_noise
        self._last_row = EARLY_SHARE * len(reference.level)
        self._least_bleed = np.nan
        if np.isfinite(self._noise):
            levels = reference.level[reference.is_live]
            bleed = np.median(levels[int(0.85 * len(levels)) :]) - np.percentile(levels, 10)
            sigmas = EARLY_SIGMAS if bleed > BLEED_SIGMAS * self._noise else BLEED_SIGMAS
            self._least_bleed = max(EARLY_BLEED_SHARE * bleed, sigmas * self._noise)

    def alert(self, run: Outline, reference: Outline, at_s: float) -> Alert | None:
        """`reference` holds the same times as `run`."""
        is_known = run.is_live & reference.is_live
        if is_known.sum() < 2 * RECENT_MODULATIONS or not np.isfinite(self._noise):
            return None
        ours = run.level[is_known]
        theirs = reference.level[is_known]
        limit = self._rule.percent / 100
        recent_extra = (ours - theirs)[-RECENT_MODULATIONS:].min()
        floor_extra = ours.min() - theirs.min()

        change = min(recent_extra, floor_extra) / max(abs(theirs.min()), LEVEL_SIGMAS * self._noise)
        severity = self._rule.severity(change / limit)
        if severity:
            message = (
                f"The baseline is {100 * change:.0f} % above the reference's so far "
                f"(limit {self._rule.percent:g} %). This suggests contaminated gas, or a dirty detector."
            )
            return Alert("baseline", severity, message, at_s)

        usual_bleed = np.median(theirs[-RECENT_MODULATIONS:]) - theirs.min()
        change = (recent_extra - max(floor_extra, 0)) / max(usual_bleed, self._least_bleed)
        if change <= limit or len(run.level) > self._last_row or not _climbs(ours):
            return None
        message = (
            f"Bleed is at least {100 * change:.0f} % above the reference's so far "
            f"(limit {self._rule.percent:g} %). This suggests oxygen from a leak, or a damaged column."
        )
        # So little of the climb cannot tell a warning from a failure.
        return Alert("baseline", "warn", message, at_s)
