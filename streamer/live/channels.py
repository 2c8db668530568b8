"""Multichannel runs: a baseline for each channel, and each peak's spectrum.

A channel's knot is its mean over the scans that were quiet in the total signal, so the channels'
baselines add up to the total's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from .background import Scene
from .baseline import KEPT_ROWS, Baseline, knots_around
from .demodulate import Grid, pixel_position, row_start
from .detect import AHEAD_ROWS
from .tape import at

BESIDE_ROWS = (-5, -4, -3, 3, 4, 5)
"""Where a streak's spectrum is sought, in modulations from the peak that stands on it."""
LEAST_STREAK_SHARE = 0.01
"""Of the height. A lower streak is left in the spectrum, since taking it out would only add noise."""
BATCH_ROWS = 2
"""The most modulations taken in at a time."""


class Channels(NamedTuple):
    scans: np.ndarray
    """A ring of the recent scans."""
    knots: np.ndarray
    scratch: np.ndarray

    @classmethod
    def new(cls, grid: Grid, count: int) -> "Channels":
        rows = AHEAD_ROWS + max(BESIDE_ROWS) + BATCH_ROWS + 5 if count > 1 else 0
        scans = np.zeros((math.ceil(rows * grid.stride), count), np.float32)
        return cls(scans, np.zeros((KEPT_ROWS, count)), np.zeros((2, count)))


@inner_kernel
def place_channel_knots(channels: Channels, baseline: Baseline, row: int) -> None:
    knots = channels.knots[row % KEPT_ROWS]
    quiet = baseline.quiet[row % KEPT_ROWS]
    first = row_start(baseline.grid, row)
    knots[:] = 0.0
    count = 0
    for j in range(quiet.size):
        if quiet[j] and baseline.is_needed:
            for scan in range(first + j * baseline.block, first + (j + 1) * baseline.block):
                values = channels.scans[scan % len(channels.scans)]
                for channel in range(knots.size):
                    knots[channel] += values[channel]
                count += 1
    for channel in range(knots.size):
        knots[channel] /= max(count, 1)


@inner_kernel
def add_corrected(
    channels: Channels, baseline: Baseline, scan: int, weight: float, spectrum: np.ndarray
) -> None:
    """Add one baseline-corrected scan to a spectrum. A missing scan adds nothing."""
    row = math.floor(scan / baseline.grid.stride)
    here, other, share = knots_around(baseline.knots, row, scan)
    if scan < 0 or weight == 0 or math.isnan(baseline.knots[here].scan + at(baseline.raw, scan)):
        return
    values, knots, neighbours = (
        channels.scans[scan % len(channels.scans)],
        channels.knots[here],
        channels.knots[other],
    )
    for channel in range(spectrum.size):
        level = knots[channel] + share * (neighbours[channel] - knots[channel])
        spectrum[channel] += weight * (values[channel] - level)


@kernel
def fold_channels(
    channels: Channels, baseline: Baseline, grid: Grid, row: int, scans: int, pixels: np.ndarray
) -> None:
    """Add one corrected modulation to zeroed `pixels`, (points, channels)."""
    for column in range(len(pixels)):
        position = pixel_position(grid, row, column, len(pixels), scans)
        if position >= 0:
            scan = math.floor(position)
            add_corrected(channels, baseline, scan, 1 + scan - position, pixels[column])
            add_corrected(channels, baseline, min(scan + 1, scans - 1), position - scan, pixels[column])


@inner_kernel
def _beside(scene: Scene, apex: int) -> int:
    """The place near a peak that shows most of the streak beneath it, and least of any peak."""
    best = apex
    most = -np.inf
    for slope in range(len(scene.lags)):
        for row in BESIDE_ROWS:
            place = apex + np.sign(row) * scene.lags[slope, abs(row)]
            streak = min(scene.narrow[place] - scene.net[place], scene.narrow[apex] - scene.net[apex])
            merit = streak - abs(scene.net[place])
            if merit > most and place + scene.first[0] > 0:
                most = merit
                best = place
    return best


@inner_kernel
def extract_spectrum(
    channels: Channels, baseline: Baseline, scene: Scene, peak: Any, scans: int, spectrum: np.ndarray
) -> None:
    """The top of the tallest slice, less the streak beneath it, scaled to add up to the area."""
    own = channels.scratch[0]
    beneath = channels.scratch[1]
    channels.scratch[:] = 0.0
    first = scene.first[0]
    reach = int(peak.sigma2 + 0.5)
    streak = 0.0
    for scan in range(peak.apex - reach, min(peak.apex + reach + 1, scans)):
        add_corrected(channels, baseline, scan, 1.0, own)
        streak += scene.narrow[scan - first] - scene.net[scan - first]

    if streak > (2 * reach + 1) * (LEAST_STREAK_SHARE * peak.height + 2 * peak.noise):
        centre = _beside(scene, peak.apex - first) + first
        for scan in range(centre - reach, min(centre + reach + 1, scans)):
            add_corrected(channels, baseline, scan, 1.0, beneath)
    share = min(streak / beneath.sum(), 2.0) if beneath.sum() > 0 else 0.0
    total = own.sum() - share * beneath.sum()
    scale = peak.area / total if total > 0 else 0.0
    for channel in range(own.size):
        spectrum[channel] = (own[channel] - share * beneath[channel]) * scale
