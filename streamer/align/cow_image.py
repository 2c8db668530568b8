"""Two-dimensional COW: overlapping bands of the image are warped along rt1, and then others along rt2."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..timing import Timing
from .correction import Correction, Shifts
from .cow import MIN_SEGMENT, peak_factor, search, segment_ends, simplicity
from .cow_kernels import best_path
from .settings import AlignSettings

BANDS_ROUND = 4
BAND_WIDTHS = 4
"""Peak widths from one band of modulations to the next."""
POINTS_PER_WIDTH = 12
SEGMENT_WIDTHS = (3, 25)
TUNING_BANDS = 12
STIFFNESS = 0.1
"""The correlation that it costs to change a segment's length by one peak width."""
QUIET = 0.02
"""Relative to the tallest band. Without it COW would align noise as eagerly as peaks."""


@dataclass(frozen=True)
class Bands:
    """Traces of both images, resampled to `step_s`. The run's go on for `reach` points at both ends."""

    run: np.ndarray
    reference: np.ndarray
    step_s: float
    width: float
    reach: int

    def places(self, band: int, segment: int, slack: int) -> np.ndarray:
        """Where each point of the reference lies in the run's trace."""
        points = self.reference.shape[1]
        nodes, quiet = segment_ends(points, segment), QUIET * float(self.reference.max())
        ours, theirs, stiffness = self.run[band], self.reference[band], STIFFNESS / self.width**2
        path = best_path(ours, theirs, nodes, nodes, nodes + 2 * self.reach, slack, quiet, stiffness)
        return np.interp(np.arange(points), nodes, path)

    def tuned(self, segment_s: float | None, slack_s: float | None) -> tuple[int, int]:
        """The segment and slack in points, searched for unless given."""
        points = self.reference.shape[1]
        strongest = np.argsort(-np.linalg.norm(self.reference, axis=1))[:TUNING_BANDS]
        before, target = self.run[strongest, self.reach : self.reach + points], self.reference[strongest]

        def effect(segment: int, slack: int) -> float:
            axis = np.arange(self.run.shape[1])
            after = np.array(
                [np.interp(self.places(band, segment, slack), axis, self.run[band]) for band in strongest]
            )
            return simplicity(np.array([after.ravel(), target.ravel()])) + peak_factor(before, after)

        slacks = [slack_s / self.step_s] * 2 if slack_s else [1, self.width]
        least, most = (int(np.clip(round(each), 1, (points - 1) // 2)) for each in slacks)
        segments = [segment_s / self.step_s] * 2 if segment_s else np.multiply(SEGMENT_WIDTHS, self.width)
        short, long = (
            int(np.clip(round(each), max(MIN_SEGMENT, 2 * least), points - 1)) for each in segments
        )
        return search(effect, (short, long), (least, most))

    def shifts_s(self, segment: int, slack: int) -> np.ndarray:
        places = np.array([self.places(band, segment, slack) for band in range(len(self.run))])
        return (places - self.reach - np.arange(places.shape[1])) * self.step_s


def cow_correction(
    ours: np.ndarray,
    theirs: np.ndarray,
    timing: Timing,
    widths_s: np.ndarray,
    reach_s: np.ndarray,
    settings: AlignSettings,
) -> tuple[Correction, dict[str, np.ndarray]]:
    """The correction from our image to theirs, and the settings chosen."""
    (rows, points), period_s = theirs.shape, timing.period_s
    segment_s, slack_s = settings.segment_s or (None, None), settings.slack_s or (None, None)

    apart = (np.arange(points) * BANDS_ROUND / points - np.arange(BANDS_ROUND)[:, None] + 1) % BANDS_ROUND - 1
    weights = np.maximum(1 - np.abs(apart), 0)
    traces = np.pad(weights @ ours.T, ((0, 0), (rows, rows)))
    along = _bands(traces, weights @ theirs.T, period_s, widths_s[0], reach_s[0])
    chosen1 = along.tuned(segment_s[0], slack_s[0])
    first = Shifts(timing, along.step_s / period_s, along.shifts_s(*chosen1).T)

    ours = np.pad(Correction(first, Shifts.none(timing)).applied(ours), ((1, 1), (0, 0)))
    row_step = max(BAND_WIDTHS * widths_s[0] / period_s, 4.0)
    weights = np.maximum(1 - np.abs(np.arange(rows) / row_step - np.arange(rows / row_step + 1)[:, None]), 0)
    traces = np.hstack([weights @ ours[turn : turn + rows] for turn in range(3)])
    across = _bands(traces, weights @ theirs, period_s / points, widths_s[1], reach_s[1])
    chosen2 = across.tuned(segment_s[1], slack_s[1])
    second = Shifts(timing, row_step, _joined(across.shifts_s(*chosen2), across.step_s))

    chosen_s = np.column_stack((chosen1, chosen2)) * (along.step_s, across.step_s)
    return Correction(first, second), {"segment": chosen_s[0], "slack": chosen_s[1]}


def _bands(ours: np.ndarray, theirs: np.ndarray, pixel_s: float, width_s: float, reach_s: float) -> Bands:
    """Our traces are three times as long as theirs, which they match in the middle."""
    pixels = theirs.shape[1]
    points = round(pixels * np.clip(POINTS_PER_WIDTH * pixel_s / width_s, 1, 6))
    step_s = pixel_s * pixels / points
    reach = int(np.clip(round(reach_s / step_s), 1, points // 2))
    at = np.arange(-reach, points + reach) * pixels / points
    run = CubicSpline(np.arange(-pixels, 2 * pixels), ours, axis=1)(at)
    reference = CubicSpline(np.arange(pixels), theirs, axis=1)(np.minimum(at[reach:-reach], pixels - 1))
    return Bands(np.ascontiguousarray(run), np.ascontiguousarray(reference), step_s, width_s / step_s, reach)


def _joined(shifts_s: np.ndarray, step_s: float) -> np.ndarray:
    """The two ends of a band are warped apart; where they would overlap at the seam, ease them together."""
    overlap_s = np.maximum(shifts_s[:, -1:] - shifts_s[:, :1], 0) / 2
    eased_s = np.maximum(overlap_s - np.arange(shifts_s.shape[1]) * step_s / 2, 0)
    return shifts_s + eased_s - eased_s[:, ::-1]
