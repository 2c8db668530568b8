"""The incremental baseline: a knot at the quiet level of each modulation, joined along the trace.

After van Mispelaar, Chromametrics (2005). A knot is the mean of the quiet scans, not their
minimum, which leaves the noise centred on zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .demodulate import Grid, row_start
from .maxima import ramp
from .noise import Noise, roughness, update_noise
from .tape import at, new_tape, quantile, slot

KEPT_ROWS = 128
BLOCKS_PER_ROW = 32
QUIET_SIGMAS = 2.0
"""Blocks up to so far above a level, and twice as far below, are quiet. Raising it lets peaks lift a knot."""
SETTLING_ROUNDS = 5
DIP_SHARE = 1 / 6
"""A lowest level that fewer blocks share is a dip, if most others agree. Raising it ignores longer dips."""
MIDDLE_QUANTILE = 0.4
"""Where those others are sought."""
ROUNDING = 1e-14
"""Of a mean: the least noise, so that a signal without any has quiet blocks too."""
SPIKE_SIGMAS = 6.0
"""The least height of a spike. Raising it lets more through."""
SPIKE_FLANKS = (0.07, 0.13)
"""A jump whose neighbours rise by less than the first share of it is flattened wholly, and from the second on
not at all. Raising them takes from peaks that are narrower than a scan."""

KNOT_DTYPE = np.dtype([("scan", "f8"), ("level", "f8"), ("noise", "f8"), ("roughness", "f8")])


class Baseline(NamedTuple):
    grid: Grid
    """Periods counted from the first scan, so that the phase changes nothing."""
    block: int
    is_needed: bool
    """False where the scans come already corrected."""
    raw: np.ndarray
    corrected: np.ndarray
    knots: np.ndarray
    """Of the last `KEPT_ROWS` modulations."""
    quiet: np.ndarray
    """(KEPT_ROWS, blocks): the blocks that each knot is the mean of."""
    means: np.ndarray
    scratch: np.ndarray

    @classmethod
    def new(cls, stride: float, tape_rows: int, is_needed: bool) -> "Baseline":
        grid = Grid(0.0, stride)
        block = max(4, int(grid.stride / BLOCKS_PER_ROW))
        blocks = int(grid.stride + 1) // block + 1
        raw, corrected = new_tape(tape_rows * grid.stride), new_tape(tape_rows * grid.stride)
        knots, quiet = np.zeros(KEPT_ROWS, KNOT_DTYPE), np.zeros((KEPT_ROWS, blocks), np.bool_)
        return cls(grid, block, is_needed, raw, corrected, knots, quiet, np.zeros(blocks), np.zeros(blocks))


@inner_kernel
def remove_spikes(raw: np.ndarray, first: int, end: int, sigma: float) -> None:
    """Flatten single scans that jump, up or down, from neighbours that show no flank."""
    for scan in range(max(first, 2), end):
        before, after = at(raw, scan - 1), at(raw, scan + 1)
        excess = at(raw, scan) - 0.5 * (before + after)
        if abs(excess) > SPIKE_SIGMAS * sigma + abs(after - before):
            flank = 0.5 * (before + after - at(raw, scan - 2) - at(raw, scan + 2))
            if abs(flank) < np.inf:
                raw[slot(raw, scan)] -= excess * ramp((abs(flank) - sigma) / abs(excess), *SPIKE_FLANKS)


@inner_kernel
def settle(means: np.ndarray, blocks: int, slope: float, level: float, band: float) -> tuple[float, int]:
    """Move a level to the mean of the detrended blocks near it; return it and their number."""
    count = 0
    for _ in range(SETTLING_ROUNDS):
        total, previous, count = 0.0, count, 0
        for j in range(blocks):
            deviation = means[j] - slope * j - level
            near = -2 * band <= deviation <= band
            total += deviation if near else 0.0
            count += near
        if count == previous:
            break
        level += total / max(count, 1)
    return level, count


@inner_kernel
def quiet_level(baseline: Baseline, blocks: int, slope: float, band: float) -> tuple[float, int]:
    """The lowest cluster of block means, unless that is a short dip below a long level stretch."""
    detrended, known, lowest = baseline.scratch, 0, np.inf
    for j in range(blocks):
        if not math.isnan(baseline.means[j]):
            detrended[known] = baseline.means[j] - slope * j
            lowest = min(lowest, detrended[known])
            known += 1
    level, count = settle(baseline.means, blocks, slope, lowest, band)
    if 0 < count < DIP_SHARE * known:
        middle, middle_count = settle(
            baseline.means, blocks, slope, quantile(detrended, known, MIDDLE_QUANTILE), band
        )
        if 2 * middle_count > known:
            return middle, middle_count
    return level, count


@inner_kernel
def steady_slope(knots: np.ndarray, row: int) -> float:
    """The gentler of the two last slopes, per scan; 0 where they disagree or a knot is missing."""
    if row < 4:
        return 0.0
    a, b = knots[(row - 4) % KEPT_ROWS], knots[(row - 2) % KEPT_ROWS]
    c, d = knots[(row - 3) % KEPT_ROWS], knots[(row - 1) % KEPT_ROWS]
    older, newer = (b.level - a.level) / (b.scan - a.scan), (d.level - c.level) / (d.scan - c.scan)
    if not older * newer > 0:
        return 0.0
    return older if abs(older) < abs(newer) else newer


@inner_kernel
def place_knot(baseline: Baseline, row: int, first: int, end: int, band: float) -> None:
    block, means = baseline.block, baseline.means
    blocks = (end - first) // block
    for j in range(blocks):
        total = 0.0
        for scan in range(first + j * block, first + (j + 1) * block):
            total += at(baseline.raw, scan)
        means[j] = total / block
        band = max(band, ROUNDING * abs(means[j]))

    slope = steady_slope(baseline.knots, row) * block
    level, count = quiet_level(baseline, blocks, slope, band)
    if abs(slope) * blocks > band:
        flat_level, flat_count = quiet_level(baseline, blocks, 0.0, band)
        if flat_count >= count:
            level, slope = flat_level, 0.0

    count, places, total = 0, 0.0, 0.0
    quiet = baseline.quiet[row % KEPT_ROWS]
    for j in range(quiet.size):
        quiet[j] = j < blocks and -2 * band <= means[j] - slope * j - level <= band
        if quiet[j]:
            count, places, total = count + 1, places + j, total + means[j]
    knot = baseline.knots[row % KEPT_ROWS]
    if count:
        knot.scan = first + (places / count + 0.5) * block - 0.5
        knot.level = total / count if baseline.is_needed else 0.0
    else:
        knot.scan, knot.level = np.nan, np.nan


@inner_kernel
def knots_around(knots: np.ndarray, row: int, position: float) -> tuple[int, int, float]:
    """The two knots to interpolate between in a modulation, and the weight of the later one."""
    here = row % KEPT_ROWS
    other = (row + 1 if position >= knots[here].scan else row - 1) % KEPT_ROWS
    weight = (position - knots[here].scan) / (knots[other].scan - knots[here].scan)
    return (here, other, weight) if weight >= 0 else (here, here, 0.0)


@inner_kernel
def subtract_line(baseline: Baseline, row: int, first: int, end: int) -> None:
    """Correct scans that all lie on one side of a modulation's knot. Missing scans become 0."""
    here, other, _ = knots_around(baseline.knots, row, first)
    knot, neighbour = baseline.knots[here], baseline.knots[other]
    slope = (neighbour.level - knot.level) / (neighbour.scan - knot.scan) if other != here else 0.0
    level, centre = knot.level, knot.scan
    for scan in range(first, end):
        value = at(baseline.raw, scan) - level - slope * (scan - centre)
        baseline.corrected[slot(baseline.corrected, scan)] = value if abs(value) < np.inf else 0.0


@inner_kernel
def advance_baseline(baseline: Baseline, noise: Noise, row: int, scans: int) -> None:
    """Place the knot of `row`, which completes the corrected signal of the modulation before."""
    grid = baseline.grid
    first, end = min(row_start(grid, row), scans), min(row_start(grid, row + 1), scans)
    levels = noise.levels[0]
    update_noise(noise, baseline.raw, first, end, baseline.block, round(grid.stride))
    remove_spikes(baseline.raw, first - 2, end - 2, levels.sigma)
    place_knot(baseline, row, first, end, QUIET_SIGMAS * math.sqrt(levels.of_means))
    baseline.knots[row % KEPT_ROWS].noise = levels.sigma
    baseline.knots[row % KEPT_ROWS].roughness = roughness(
        baseline.raw, first, end, baseline.block, baseline.scratch
    )
    if row == 0:
        baseline.knots[KEPT_ROWS - 1].scan = np.nan
        return
    start, knot = row_start(grid, row - 1), baseline.knots[(row - 1) % KEPT_ROWS]
    middle = start if math.isnan(knot.scan) else math.ceil(knot.scan)
    subtract_line(baseline, row - 1, start, middle)
    # One scan further, for folding to interpolate up to the modulation's end.
    subtract_line(baseline, row - 1, middle, min(first + 1, scans))
