"""Dividing a run into regions that can be resolved independently, and cutting them out as rows pass.

Every seed belongs to one region. A region's window also shows its neighbours' seeds, so that their
flanks are modelled, and it is cut from the unfolded trace, so that it runs on across the seam.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..chromatogram import Chromatogram
from ..timing import Timing
from .compounds import Compounds, Quality, integrated
from .purity import Purity

LINK_SIGMAS = 5.0
"""Seeds closer than this share a region, as far as the next two allow. Raising any of these costs time."""
MOST_SEEDS = 4
SPAN_SIGMAS = 10.0
MARGIN_SIGMAS = 4.5
FOOTPRINT_SIGMAS = 3.0
"""How far a peak counts as integrated, where its detector has kept no outline."""


class Bounds(NamedTuple):
    first_row: int
    first_column: int
    rows: int
    columns: int

    @property
    def end_row(self) -> int:
        """The first image row that is not needed, even across the seam."""
        return self.first_row + self.rows + 2


@dataclass(frozen=True)
class Region:
    """All that a model needs; it can be sent to another process."""

    timing: Timing
    window: Bounds
    pixels: np.ndarray
    """(rows, columns, channels), baseline-corrected."""
    seeds: np.ndarray
    """All that reach into the window, placed on it."""
    owned: np.ndarray
    """Which of the seeds this region answers for."""
    live: Compounds
    """The live peaks among the seeds, which come first."""
    footprints: np.ndarray
    """(live peaks, rows, columns): where each was integrated."""
    noise: float
    purity: Purity


def separation(rows: ArrayLike, columns: ArrayLike, seeds: np.ndarray, by: str = "sigma") -> np.ndarray:
    """How many of the seeds' sigmas (or sizes) some places lie from them, measured along the skew."""
    along = rows - seeds["row"]
    across = columns - seeds["column"] - seeds["skew"] * along
    return np.hypot(along / seeds[f"{by}1"], across / seeds[f"{by}2"])


def facing(seeds: np.ndarray, column: float, points: int) -> np.ndarray:
    """The same seeds, each on the turn of the cylinder that brings it nearest to a column."""
    seeds = seeds.copy()
    turns = np.round((seeds["column"] - column) / points)
    seeds["row"] += turns
    seeds["column"] -= turns * points
    return seeds


def close_pairs(seeds: np.ndarray, points: int, limit: float, by: str) -> list[tuple[float, int, int]]:
    """(separation, one, other) for all seeds within `limit` of each other, the closest first."""
    order = np.argsort(seeds["row"], kind="stable")
    ordered, pairs = seeds[order], []
    ends = np.searchsorted(ordered["row"], ordered["row"] + limit * np.nanmax(seeds[f"{by}1"], initial=0) + 1)
    for index, (seed, end) in enumerate(zip(ordered, ends, strict=True)):
        others = facing(ordered[index + 1 : end], seed["column"], points)
        for name in (f"{by}1", f"{by}2"):
            others[name] = (others[name] + seed[name]) / 2
        gaps = separation(seed["row"], seed["column"], others, by)
        pairs += [(gaps[k], order[index], order[index + 1 + k]) for k in np.flatnonzero(gaps < limit)]
    return sorted(pairs)


def _clusters(seeds: np.ndarray, points: int) -> list[list[int]]:
    """Single linkage, closest first, so that a crowd is cut at its widest gaps."""
    cluster_of = [[index] for index in range(len(seeds))]
    for _, one, other in close_pairs(seeds, points, LINK_SIGMAS, "size"):
        # Faint seeds come and go with the noise, and must not move a live peak's window.
        if (seeds["peak"][one] < 0) != (seeds["peak"][other] < 0):
            continue
        members = cluster_of[one] + cluster_of[other]
        if cluster_of[one] is cluster_of[other] or len(members) > MOST_SEEDS:
            continue
        both = facing(seeds[members], seeds["column"][one], points)
        spans = np.ptp(both["row"]) / both["size1"].max(), np.ptp(both["column"]) / both["size2"].max()
        if max(spans) <= SPAN_SIGMAS and np.ptp(both["column"]) < points / 2:
            for member in members:
                cluster_of[member] = members
    return [members for index, members in enumerate(cluster_of) if members[0] == index]


def _window(seeds: np.ndarray, points: int) -> Bounds:
    seeds = facing(seeds, seeds["column"][0], points)
    reach1 = MARGIN_SIGMAS * seeds["size1"] + 0.5
    reach2 = MARGIN_SIGMAS * seeds["size2"] + np.abs(seeds["skew"]) * (2 * seeds["size1"] + 1)
    tail = seeds["sigma2"]
    first_row, last_row = math.floor(min(seeds["row"] - reach1)), math.ceil(max(seeds["row"] + reach1))
    first, last = math.floor(min(seeds["column"] - reach2)), math.ceil(max(seeds["column"] + reach2 + tail))
    excess = max(last + 1 - first - points, 0)
    return Bounds(first_row, first + excess // 2, last_row + 1 - first_row, last + 1 - first - excess)


def cut_windows(windows: Iterable[Bounds], blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The pixels of windows that come in order of their first row; 0 outside the run."""
    held: deque[tuple[int, np.ndarray]] = deque()
    block, rows_seen = next(blocks), 0
    points, channels = block.shape[1:]
    for window in windows:
        while True:
            if len(block):
                held.append((rows_seen * points, block.reshape(-1, channels)))
                rows_seen, block = rows_seen + len(block), block[:0]
            while held and held[0][0] + len(held[0][1]) <= (window.first_row - 2) * points:
                held.popleft()
            if rows_seen >= window.end_row or (following := next(blocks, None)) is None:
                break
            block = following
        rows = window.first_row + np.arange(window.rows)[:, None]
        places = rows * points + window.first_column + np.arange(window.columns)
        pixels = np.zeros((*places.shape, channels), np.float32)
        for first, trace in held:
            inside = (places >= first) & (places < first + len(trace))
            pixels[inside] = trace[places[inside] - first]
        yield np.nan_to_num(pixels, copy=False, posinf=0.0, neginf=0.0)


def _noise(chromatogram: Chromatogram, window: Bounds, peaks: np.ndarray, pixels: np.ndarray) -> float:
    levels = chromatogram.noise[max(window.first_row, 0) : window.first_row + window.rows]
    levels = np.r_[levels, peaks["height"] / peaks["snr"]]
    levels = levels[levels > 0]
    # Thresholded and synthetic exports have no noise at all.
    return max(float(np.median(levels)) if len(levels) else 0.0, 1e-6 * float(pixels.max()), 1e-30)


def _footprints(chromatogram: Chromatogram, window: Bounds, seeds: np.ndarray) -> np.ndarray:
    rows, columns = np.indices((window.rows, window.columns))
    if chromatogram.outlines is None:
        return separation(rows, columns, seeds[:, None, None], "size") < FOOTPRINT_SIGMAS
    timing = chromatogram.timing
    peaks = chromatogram.peaks[seeds["peak"]]
    times_s = (window.first_row + rows) * timing.period_s + (window.first_column + columns) * timing.pixel_s
    after_s = timing.origin_s + times_s - (peaks["rt1_s"] + peaks["rt2_s"])[:, None, None, None]
    outlines_s = chromatogram.outlines[seeds["peak"], :, :, None, None]
    return np.asarray(((after_s >= outlines_s[:, :, 0]) & (after_s < outlines_s[:, :, 1])).any(axis=1))


def regions_of(
    chromatogram: Chromatogram, blocks: Iterator[np.ndarray], seeds: np.ndarray, purity: Purity
) -> Iterator[Region]:
    """`blocks` are the corrected (rows, points, channels) in order. Only the rows still needed are held."""
    points = chromatogram.timing.points
    plans = sorted((_window(seeds[own], points), own) for own in _clusters(seeds, points))
    everything = integrated(chromatogram.peaks, chromatogram.spectra, Quality.UNCHECKED)
    for (window, own), pixels in zip(plans, cut_windows((plan[0] for plan in plans), blocks), strict=False):
        near = np.flatnonzero(abs(seeds["row"] - window.first_row - window.rows / 2) < window.rows / 2 + 3)
        placed = facing(seeds[near], window.first_column + window.columns / 2, points)
        placed["row"] -= window.first_row
        placed["column"] -= window.first_column
        owned = np.isin(near, own)
        shown = owned | (
            abs(placed["column"] - window.columns / 2) < window.columns / 2 + 2 * placed["size2"]
        )
        detected = placed[shown & (placed["peak"] >= 0)]
        live = everything[detected["peak"]]
        footprints = _footprints(chromatogram, window, detected)
        noise = _noise(chromatogram, window, live.table, pixels)
        yield Region(
            chromatogram.timing, window, pixels, placed[shown], owned[shown], live, footprints, noise, purity
        )
