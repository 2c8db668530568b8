"""A run's signal in a few figures a modulation."""

from typing import NamedTuple

import numpy as np

from ...chromatogram import Chromatogram

ROWS_AT_A_TIME = 256
ZEROED_SHARE = 0.01
"""More modulations than this with a signal on a baseline of exactly zero betray an export's threshold."""


class Outline(NamedTuple):
    """Each has one value a modulation, or NaN where that is not known."""

    level: np.ndarray
    """Of the baseline, like `noise`."""
    noise: np.ndarray
    mean: np.ndarray
    """Of the signal above the baseline, like `spread`, which runs from its lowest to its highest."""
    spread: np.ndarray

    @classmethod
    def of(cls, run: Chromatogram, known: "Outline | None" = None) -> "Outline":
        """`known` is the same run's earlier outline, whose rows need not be read again."""
        means = [known.mean if known else np.zeros(0)]
        spreads = [known.spread if known else np.zeros(0)]
        for first in range(len(means[0]), run.modulations, ROWS_AT_A_TIME):
            rows = run.image(first, min(first + ROWS_AT_A_TIME, run.modulations))
            means.append(rows.mean(axis=1))
            spreads.append(np.ptp(rows, axis=1))
        return cls(run.baseline, run.noise, np.concatenate(means), np.concatenate(spreads))

    def at(self, rows: np.ndarray) -> "Outline":
        """These rows, which may lie outside the run."""
        inside = np.where((rows >= 0) & (rows < len(self.level)), rows, -1)
        return Outline(*(np.append(values, np.nan)[inside] for values in self))

    @property
    def is_live(self) -> np.ndarray:
        """Not missing, not standing still, and not zeroed by padding or an export's threshold."""
        return (self.spread > 0) & (np.abs(self.level) > 0)

    @property
    def is_thresholded(self) -> bool:
        """Then the baseline is what the sample leaves above the threshold, and not the detector's."""
        levels = self.level[self.spread > 0]
        # The edges of a planned gap are zeroed too.
        return bool(np.sum(levels == 0) > max(ZEROED_SHARE * len(levels), 4))

    @property
    def usual_noise(self) -> float:
        """NaN where the signal is seldom live. A low percentile keeps the sample out of it."""
        noise = self.noise[self.is_live & (self.noise > 0)]
        return float(np.percentile(noise, 25)) if 2 * len(noise) > len(self.noise) else np.nan
