"""Correlation optimised warping (COW) of one-dimensional traces, and Skov's choice of its settings.

Lengths are in points. A trace is cut into segments, and each may grow or shrink by the slack.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cow_kernels import best_path
from .similarity import similarity_indices

MIN_SEGMENT = 4
GRID = 5
STARTS = 6
TIE_BREAK = 1e-9
"""The stiffness that keeps a flat segment at its length."""


class Tuning(NamedTuple):
    segment: int
    slack: int
    reference: int
    """The row that the others were warped to."""
    simplicity: float
    peak_factor: float
    warped: np.ndarray


def warp(
    trace: np.ndarray, reference: np.ndarray, segment: int, slack: int, reach: int | None = None
) -> np.ndarray:
    """The trace on the axis of an equally long reference. Heights are kept, so areas may change.

    The ends stay, and no point moves further than `reach`: by default a twentieth of the trace.
    """
    trace, reference = _checked([trace, reference])
    last = len(reference) - 1
    reach = max(len(reference) // 20, slack) if reach is None else reach
    if not (MIN_SEGMENT <= segment <= last and 0 <= slack <= segment // 2 and reach >= 0):
        raise InputError(
            f"COW needs a segment of {MIN_SEGMENT} to {last} points, a slack of up to half of it and a reach "
            f"of 0 or more, not {segment}, {slack} and {reach}"
        )
    nodes = segment_ends(len(reference), segment)
    steps = np.arange(len(nodes))
    play = np.minimum(slack * np.minimum(steps, steps[::-1]), reach)
    centred = trace - trace.mean()  # A high baseline would cost the sliding products their precision.
    path = best_path(centred, reference, nodes, nodes - play, nodes + play, slack, 0.0, TIE_BREAK)
    points = np.arange(len(reference))
    return np.interp(np.interp(points, nodes, path), points, trace)


def tune(
    runs: np.ndarray,
    segments: tuple[int, int] = (10, 100),
    slacks: tuple[int, int] = (1, 15),
    reference: int | None = None,
    reach: int | None = None,
) -> Tuning:
    """Warp the rows of `runs` with the segment and slack that maximise simplicity plus peak factor.

    The search keeps within the two ranges. The reference is by default the row most similar to the rest.
    """
    runs = _checked(runs)
    most_similar = int(similarity_indices(np.cov(runs)).argmax())
    row = most_similar if reference is None else reference
    if not 0 <= row < len(runs):
        raise InputError(f"the reference must be one of the rows 0 to {len(runs) - 1}, not {row}")

    def warped(segment: int, slack: int) -> np.ndarray:
        return np.array([warp(run, runs[row], segment, slack, reach) for run in runs])

    def effect(segment: int, slack: int) -> float:
        after = warped(segment, slack)
        return simplicity(after) + peak_factor(runs, after)

    best = search(effect, (segments[0], min(segments[1], runs.shape[1] - 1)), slacks)
    after = warped(*best)
    return Tuning(*best, row, simplicity(after), peak_factor(runs, after), after)


def simplicity(runs: np.ndarray) -> float:
    """The singular values' summed fourth powers at unit sum of squares: 1 if all rows are in proportion."""
    products = runs @ runs.T
    return float((products**2).sum() / max(np.trace(products) ** 2, 1e-300))


def peak_factor(before: np.ndarray, after: np.ndarray) -> float:
    """1 where warping has changed no row's norm."""
    old, new = np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1)
    return float(np.mean(1 - np.minimum(np.abs(new - old) / np.maximum(old, 1e-300), 1) ** 2))


def search(
    effect: Callable[[int, int], float], segments: tuple[int, int], slacks: tuple[int, int]
) -> tuple[int, int]:
    """The best segment and slack that discrete simplex steps reach from the best points of a grid."""

    @cache
    def value(point: tuple[int, int]) -> float:
        segment, slack = point
        allowed = segments[0] <= segment <= segments[1] and slacks[0] <= slack <= min(slacks[1], segment // 2)
        return effect(segment, slack) if allowed else -np.inf

    def climb(start: tuple[int, int]) -> tuple[int, int]:
        segment, slack = start
        longer, looser = (1 if at < ends[1] else -1 for at, ends in ((segment, segments), (slack, slacks)))
        corners = [start, (segment + longer, slack), (segment, slack + looser)]
        while True:
            worst, middle, best = sorted(corners, key=value)
            flipped = (middle[0] + best[0] - worst[0], middle[1] + best[1] - worst[1])
            if value(flipped) <= value(worst):
                return best
            corners = [best, middle, flipped]

    along, across = (sorted({round(at) for at in np.linspace(*ends, GRID)}) for ends in (segments, slacks))
    starts = sorted(product(along, across), key=value, reverse=True)[:STARTS]
    if value(starts[0]) == -np.inf:
        raise InputError(f"COW: no segment in {segments} is at least twice a slack in {slacks}")
    return max(map(climb, starts), key=value)


def segment_ends(points: int, segment: int) -> np.ndarray:
    """The last segment takes the remainder."""
    return np.append(np.arange(max((points - 1) // segment, 1)) * segment, points - 1)


def _checked(traces: np.ndarray | list[np.ndarray]) -> np.ndarray:
    if len(traces) < 2 or len({np.shape(trace) for trace in traces}) > 1 or np.ndim(traces[0]) != 1:
        raise InputError("COW needs two or more one-dimensional traces of one length")
    matrix = np.array(traces, float, order="C")
    if not np.isfinite(matrix).all():
        raise InputError("COW needs traces without NaN or infinity")
    return matrix
