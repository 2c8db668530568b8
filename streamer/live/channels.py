"""Multichannel runs: a baseline for each channel, and each peak's spectrum.

A channel's knot is its mean over the scans that were quiet in the total signal, so the channels'
baselines add up to the total's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from .baseline import KEPT_ROWS, Baseline, knots_around
from .demodulate import Grid, pixel_position, row_start
from .scene import MAX_REACH, Scene
from .tape import at, nearest

BACKGROUND_REACH = 5
BATCH_ROWS = 2
"""The most modulations taken in at a time."""


class Channels(NamedTuple):
    scans: np.ndarray
    """A ring of the recent scans."""
    knots: np.ndarray
    scratch: np.ndarray

    @classmethod
    def new(cls, grid: Grid, count: int) -> "Channels":
        rows = 1.1 * (MAX_REACH + BACKGROUND_REACH) + BATCH_ROWS + 4 if count > 1 else 0
        scans = np.zeros((math.ceil(rows * grid.stride), count), np.float32)
        return cls(scans, np.zeros((KEPT_ROWS, count)), np.zeros((2, count)))


@inner_kernel
def place_channel_knots(channels: Channels, baseline: Baseline, grid: Grid, row: int) -> None:
    knots, quiet, first = (
        channels.knots[row % KEPT_ROWS],
        baseline.quiet[row % KEPT_ROWS],
        row_start(grid, row),
    )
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
    channels: Channels, baseline: Baseline, grid: Grid, scan: int, weight: float, spectrum: np.ndarray
) -> None:
    """Add one baseline-corrected scan to a spectrum. A missing scan adds nothing."""
    row = math.floor((scan - grid.origin) / grid.stride)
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
    last = min(row_start(grid, row + 1), scans) - 1
    for column in range(len(pixels)):
        position = pixel_position(grid, row, column, len(pixels), scans)
        if position >= 0:
            scan = math.floor(position)
            add_corrected(channels, baseline, grid, min(scan, last), 1 + scan - position, pixels[column])
            add_corrected(channels, baseline, grid, min(scan + 1, last), position - scan, pixels[column])


@inner_kernel
def background_position(scene: Scene, peak: Any, row: int) -> float:
    """Where a modulation beside a peak shows what the peak stands on: on the streak, if there is one."""
    straight = nearest(peak.apex + row * scene.stride)
    if at(scene.streak, nearest(peak.apex)) <= peak.hump:
        return straight
    best, reach = straight, nearest(min((2 + abs(row)) * peak.sigma2, scene.stride / 8))
    for scan in range(straight - reach, min(straight + reach + 1, scene.now[0].known)):
        if at(scene.streak, scan) > at(scene.streak, best):
            best = scan
    return best


@inner_kernel
def extract_spectrum(
    channels: Channels, baseline: Baseline, scene: Scene, grid: Grid, peak: Any, spectrum: np.ndarray
) -> None:
    """The top of the tallest slice, less the streak or hump beneath it, scaled to add up to the area."""
    own, beneath = channels.scratch[0], channels.scratch[1]
    own[:], beneath[:] = 0.0, 0.0
    apex, reach, known = nearest(peak.apex), int(peak.sigma2 + 0.5), scene.now[0].known
    background = 0.0
    for scan in range(apex - reach, min(apex + reach + 1, known)):
        add_corrected(channels, baseline, grid, scan, 1.0, own)
        background += at(scene.streak, scan) + peak.hump

    if background > 0.01 * peak.height:
        # Of the peak's two ends, the one with less left over is the freer of neighbours.
        before = nearest(background_position(scene, peak, -min(peak.rows_before, BACKGROUND_REACH)))
        after = nearest(background_position(scene, peak, peak.rows_after))
        centre = before if before >= 0 and at(scene.net, before) < at(scene.net, after) else after
        for scan in range(centre - reach, min(centre + reach + 1, known)):
            add_corrected(channels, baseline, grid, scan, 1.0, beneath)
    share = min(background / beneath.sum(), 2.0) if beneath.sum() > 0 else 0.0
    total = own.sum() - share * beneath.sum()
    for channel in range(own.size):
        spectrum[channel] = (
            (own[channel] - share * beneath[channel]) * peak.area / total if total > 0 else 0.0
        )
