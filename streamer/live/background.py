"""What lies under the peaks: all that is too broad in the second dimension, or lasts too long in the first.

Both parts are morphological openings of the smoothed trace. They take no decisions, and each forgets after
its own length. What is left is the net signal, in which peaks are sought and integrated.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .morphology import copy, dilate, erode, lesser, lower_to, packed, raise_to, unpacked
from .tape import at

BLUR_PERIODS = 0.004
"""The sigma of the smoothing, about half a usual peak's. Raising it joins close peaks."""
LEAST_BLUR_SCANS = 0.6
BROAD_PERIODS = 0.3
"""What is broader is baseline, solvent or a long tail. Lowering it takes volume from broad peaks."""
STREAK_ROWS = 1 + 4 * 5
"""What lasts so many modulations is a streak. Lowering it takes volume from wide and from crowded peaks."""
STREAK_SLOPES_PERIODS = (-0.024, 0.005)
"""How much later a streak may come in each modulation. A wider range costs time."""
PLAY_PERIODS = 0.004
"""How far a streak may stray from a straight line. Raising it lifts the background in narrow valleys."""
SLOPE_STEP_PLAYS = 0.45
"""From one slope that is tried to the next. Raising it leaves more of a streak behind."""
UNSEEN_ROWS = STREAK_ROWS // 2
"""A streak that the run begins with is taken to have lasted so long already."""
KEPT_ROWS = STREAK_ROWS + 6
"""How many modulations the detector looks back."""
SPARE_ROWS = 32
VECTOR = 64
"""The processor compares so many values in one go. A shorter rest takes it as long as hundreds."""


class Scene(NamedTuple):
    """The recent trace, in layers. Scan i is at place `i - first[0]` in each."""

    stride: float
    first: np.ndarray
    blur: float
    weights: np.ndarray
    broad_reach: int
    play: int
    lags: np.ndarray
    """(slopes, STREAK_ROWS): how many scans back a streak passed in each earlier modulation."""
    narrow: np.ndarray
    """The smoothed signal, less what is broad."""
    widened: np.ndarray
    """That, dilated by the play. It is `packed`, like the next."""
    streaks: np.ndarray
    """The opening of that. It may still rise in the last `STREAK_ROWS` modulations."""
    net: np.ndarray
    lines: np.ndarray
    """(slopes, places): the level of the line that ends at each new place, with zeros on both sides."""
    spare: np.ndarray
    spare_single: np.ndarray

    @classmethod
    def new(cls, stride: float) -> "Scene":
        blur = max(BLUR_PERIODS * stride, LEAST_BLUR_SCANS)
        reach = math.ceil(2.5 * blur)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur) ** 2)
        play = max(round(PLAY_PERIODS * stride), 1)
        lags = fan(stride, STREAK_SLOPES_PERIODS, SLOPE_STEP_PLAYS * play, STREAK_ROWS)
        row = math.ceil(stride) + 2 * play + VECTOR
        size = (KEPT_ROWS + SPARE_ROWS) * row
        return cls(
            stride=stride,
            first=np.array([-KEPT_ROWS * row]),
            blur=blur,
            weights=weights / weights.sum(),
            broad_reach=max(round(BROAD_PERIODS * stride / 2), 4),
            play=play,
            lags=lags,
            narrow=np.zeros(size, np.float32),
            widened=np.zeros(size, np.uint16),
            streaks=np.zeros(size, np.uint16),
            net=np.zeros(size, np.float32),
            lines=np.zeros((len(lags), row + 2 * np.ptp(lags[:, -1]) + VECTOR), np.uint16),
            spare=np.zeros((2, 2, 3 * row + 64)),
            spare_single=np.zeros((3, 2 * row), np.float32),
        )


def fan(stride: float, slopes_periods: tuple[float, float], step_scans: float, rows: int) -> np.ndarray:
    """(slopes, rows): the scans from a place to where lines through it pass in the next modulations.

    One line is level, and the slopes come in fours, for speed.
    """
    lowest, highest = stride * np.array(slopes_periods) / step_scans
    count = 4 * math.ceil((highest - lowest + 1) / 4)
    slopes = step_scans * (math.ceil(highest) - np.arange(count)[::-1])
    return np.rint(np.outer(stride + slopes, np.arange(rows))).astype(np.int64)


@inner_kernel
def scans_behind(scene: Scene) -> int:
    """How far the scene trails the trace."""
    return len(scene.weights) // 2 + 2 * scene.broad_reach


@inner_kernel
def _shift(layer: np.ndarray, dropped: int, kept: int) -> None:
    copy(layer[:kept], layer[dropped:])
    layer[kept:] = 0


@inner_kernel
def _make_room(scene: Scene, first: int) -> None:
    row = len(scene.net) // (KEPT_ROWS + SPARE_ROWS)
    if first - scene.first[0] + 2 * row > len(scene.net):
        dropped = first - scene.first[0] - KEPT_ROWS * row
        _shift(scene.narrow, dropped, KEPT_ROWS * row)
        _shift(scene.widened, dropped, KEPT_ROWS * row)
        _shift(scene.streaks, dropped, KEPT_ROWS * row)
        _shift(scene.net, dropped, KEPT_ROWS * row)
        scene.first[0] += dropped


@inner_kernel
def _read(raw: np.ndarray, first: int, scans: int, values: np.ndarray) -> None:
    """Beyond the run's ends, and where scans are missing, the nearest scan's value is held."""
    missing = 0
    for i in range(len(values)):
        values[i] = at(raw, min(max(first + i, 0), scans - 1))
        missing += not abs(values[i]) < np.inf
    if missing:
        for i in range(1, len(values)):
            values[i] = values[i] if abs(values[i]) < np.inf else values[i - 1]
        values[-1] = values[-1] if abs(values[-1]) < np.inf else 0.0
        for i in range(len(values) - 2, -1, -1):
            values[i] = values[i] if abs(values[i]) < np.inf else values[i + 1]


@inner_kernel
def _remove_broad(scene: Scene, raw: np.ndarray, first: int, end: int, scans: int) -> None:
    margin = 2 * scene.broad_reach
    smooth = scene.spare[0, 0][: end - first + 2 * margin]
    values = scene.spare[0, 1][: len(smooth) + len(scene.weights) - 1]
    _read(raw, first - scans_behind(scene), scans, values)
    smooth[:] = 0
    for lag in range(len(scene.weights)):
        weight = scene.weights[lag]
        lagged = values[lag:]
        for i in range(len(smooth)):
            smooth[i] += weight * lagged[i]
    lowest = values[: len(smooth) - margin]
    erode(smooth, scene.spare[1], lowest)
    broad = values[: end - first]
    dilate(lowest, scene.spare[1], broad)
    narrow = scene.narrow[first - scene.first[0] :]
    inside = smooth[margin:]
    for i in range(len(broad)):
        narrow[i] = inside[i] - broad[i]


@inner_kernel
def _in_vectors(count: int) -> int:
    return -(-count // VECTOR) * VECTOR


@inner_kernel
def _open_along_slopes(scene: Scene, first: int, end: int) -> None:
    """Fit a line of each slope under the signal, ending at each new place, and keep the highest."""
    lags, widened, lines = scene.lags, scene.widened, scene.lines
    margin = lags[-1, -1] - lags[0, -1]
    for slope in range(len(lags)):
        level = lines[slope][margin : margin + _in_vectors(end - first)]
        copy(level, widened[first:])
        for row in range(1, STREAK_ROWS, 4):
            starts = lags[slope, row : row + 4]
            lower_to(
                level,
                widened[first - starts[0] :],
                widened[first - starts[1] :],
                widened[first - starts[2] :],
                widened[first - starts[3] :],
            )
        lines[slope][margin + end - first :] = 0
    for row in range(STREAK_ROWS):
        for slope in range(0, len(lags), 4):
            longest = lags[slope + 3, row]
            count = _in_vectors(end - first + longest - lags[slope, row])
            raise_to(
                scene.streaks[first - longest : first - longest + count],
                lines[slope][margin - longest + lags[slope, row] :],
                lines[slope + 1][margin - longest + lags[slope + 1, row] :],
                lines[slope + 2][margin - longest + lags[slope + 2, row] :],
                lines[slope + 3][margin:],
            )


@inner_kernel
def advance_scene(scene: Scene, raw: np.ndarray, first: int, end: int, scans: int) -> None:
    """Take in the scans from `first` to `end`, of the `scans` that there are."""
    _make_room(scene, first)
    _remove_broad(scene, raw, first, end, scans)
    play = scene.play
    first -= scene.first[0] + play
    end -= scene.first[0] + play
    widest = scene.spare_single[2][: end - first]
    dilate(scene.narrow[first - play : end + play], scene.spare_single, widest)
    widened = scene.widened[first:]
    for i in range(len(widest)):
        widened[i] = packed(widest[i])
    start = -scene.first[0]
    if first < start:
        scene.widened[start - int(UNSEEN_ROWS * scene.stride) : min(start, end)] = packed(np.inf)
    _open_along_slopes(scene, first, end)

    # The erosion undoes the widening.
    first -= scene.lags[-1, -1] + play
    net = scene.net[first : end - play]
    narrow = scene.narrow[first:]
    before = scene.streaks[first - play :]
    here = scene.streaks[first:]
    after = scene.streaks[first + play :]
    for i in range(len(net)):
        net[i] = narrow[i] - unpacked(lesser(here[i], lesser(before[i], after[i])))
