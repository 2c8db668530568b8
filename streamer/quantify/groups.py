"""Group types: the signal inside polygons on the reference's axes.

The image's rows, end to end, are the detector's trace. A polygon is a set of stretches of that trace,
so one that crosses the seam needs no special care.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..align.alignment import Alignment
from ..align.warp import warped_rows
from ..chromatogram import Chromatogram
from ..peaks import analytes
from ..timing import Timing
from .settings import Group

LINES_PER_ROW = 4
"""An edge that passes through a modulation shares it out in so many parts."""
END_PLAY_PERIODS = 8
TABLE_ROWS_PER_BLOCK = 256


def _stretches(group: Group, timing: Timing, rows: int) -> np.ndarray:
    """(stretches, 2): where each line along rt2 enters and leaves the polygon, in pixels of the trace."""
    corners = np.array(group.polygon)
    x0, y0 = (corners[:, 0] - timing.origin_s) / timing.period_s, corners[:, 1] / timing.pixel_s + 0.5
    x1, y1 = np.roll(x0, -1), np.roll(y0, -1)
    first, end = np.clip([np.floor(x0.min()), np.ceil(x0.max()) + 1], -2, rows + 2).astype(int)
    lines = (np.arange(first * LINES_PER_ROW, end * LINES_PER_ROW) + 0.5) / LINES_PER_ROW - 0.5
    line, edge = np.nonzero((x0 <= lines[:, None]) != (x1 <= lines[:, None]))
    y = y0[edge] + (lines[line] - x0[edge]) * (y1 - y0)[edge] / (x1 - x0)[edge]
    return (np.rint(lines[line]) * timing.points + y)[np.lexsort((y, line))].reshape(-1, 2)


def _cover(stretches: np.ndarray, first: int, count: int) -> tuple[slice, np.ndarray]:
    """The part of a block of the trace that a polygon touches, and the share of each pixel inside it."""
    ends = np.clip(stretches - first, 0, count)
    if not len(ends := ends[ends[:, 1] > ends[:, 0]]):
        return slice(0), np.zeros(0)
    start = int(ends.min())
    pixels, shares = np.divmod(ends - start, 1)
    steps = np.zeros(int(pixels.max()) + 2)
    np.add.at(steps, pixels.astype(int), (1 - shares) * (1, -1))
    np.add.at(steps, pixels.astype(int) + 1, shares * (1, -1))
    cover = np.minimum(np.cumsum(steps)[: count - start] / LINES_PER_ROW, 1.0)
    return slice(start, start + len(cover)), cover


def _volumes(
    run: Chromatogram, alignment: Alignment, reference: Chromatogram, rows: int
) -> Iterator[np.ndarray]:
    """Each pixel's volume along the reference's trace, in blocks. A peak table has only its peaks to give."""
    timing = reference.timing
    if run.modulations and reference.modulations:
        for block in warped_rows(run.masked(), alignment, reference):
            yield block.ravel().astype(float) * timing.pixel_s
        return
    peaks = analytes(run.peaks)
    places = peaks["rt1_s"], peaks["rt2_s"]
    rt1_s, rt2_s = alignment.to_reference(*places) if alignment.has_map else places
    pixels = (
        np.rint((rt1_s - timing.origin_s) / timing.period_s) * timing.points + rt2_s / timing.pixel_s + 0.5
    )
    count = TABLE_ROWS_PER_BLOCK * timing.points
    for first in range(0, rows * timing.points, count):
        here = (pixels >= first) & (pixels < first + count) & np.isfinite(peaks["volume"])
        yield np.bincount((pixels[here] - first).astype(int), peaks["volume"][here], count).astype(float)


def _span_s(run: Chromatogram) -> np.ndarray:
    return np.array([run.timing.start_s, run.timing.time_s(run.scans)])


def group_rows(
    groups: Sequence[Group], run: Chromatogram, alignment: Alignment, reference: Chromatogram | None
) -> list[dict[str, Any]]:
    """The rows of groups.csv. `reference` is None where the run's axes are the reference's."""
    counted, reference = [group for group in groups if not group.exclude], reference or run
    if not counted:
        return []
    timing, volumes, first = reference.timing, np.zeros(len(counted)), 0
    rows = reference.modulations or int(reference.duration_s / timing.period_s) + 1
    inside = [_stretches(group, timing, rows) for group in counted]
    left_out = [_stretches(group, timing, rows) for group in groups if group.exclude]
    for block in _volumes(run, alignment, reference, rows):
        kept = np.ones(len(block))
        for part, cover in (_cover(each, first, len(block)) for each in left_out):
            kept[part] -= cover
        signal = np.nan_to_num(block) * np.maximum(kept, 0)
        volumes += [
            signal[part] @ cover for part, cover in (_cover(each, first, len(block)) for each in inside)
        ]
        first += len(block)

    start_s, end_s = _span_s(run) - (alignment.drift.rt1_s if alignment.drift else 0.0)
    flags, play_s = [], END_PLAY_PERIODS * timing.period_s
    for n, group in enumerate(counted):
        low_s, high_s = np.clip(np.sort(np.array(group.polygon)[:, 0])[[0, -1]], *_span_s(reference))
        if run.modulations and (low_s >= min(high_s, end_s) or high_s <= start_s):
            volumes[n] = np.nan
        is_cut = run.modulations and (low_s < start_s - play_s or high_s > end_s + play_s)
        flags.append("not_recorded" if np.isnan(volumes[n]) else "incomplete" if is_cut else "")
    corrected = volumes * [group.response_factor for group in counted]
    # Noise alone may sum to a little less than nothing.
    shares = np.maximum(corrected, 0)
    percents = 100 * shares / (np.nansum(shares) or np.nan)
    return [
        {
            "name": group.name,
            "volume": volume,
            "percent": percent,
            "corrected_volume": weighted,
            "flags": flag,
        }
        for group, volume, percent, weighted, flag in zip(
            counted, volumes.tolist(), percents.tolist(), corrected.tolist(), flags, strict=True
        )
    ]
