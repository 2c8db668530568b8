"""What lies under the peaks: all that is too broad in the second dimension, or lasts too long in the first.

Both parts are morphological openings of the smoothed trace. They take no decisions, and each forgets after
its own length. What is left is the net signal, in which peaks are sought and integrated.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .morphology import copy, dilate, erode, lower_to, raise_to
from .tape import at

BLUR_PERIODS = 0.004
"""The sigma of the smoothing, about half a usual peak's. Raising it joins close peaks."""
LEAST_BLUR_SCANS = 0.6
BROAD_PERIODS = 0.3
"""What is broader is baseline, solvent or a long tail. Lowering it takes volume from broad peaks."""
STREAK_ROWS = 15
"""What lasts so many modulations is a streak. Lowering it takes volume from wide and from crowded peaks."""
SLOPES_PERIODS = np.arange(-16, 4) * 0.0015
"""How much later a streak may come in each modulation. More of them cost time."""
PLAY_PERIODS = 0.005
"""How far a streak may stray from a straight line. Raising it lifts the background in narrow valleys."""
KEPT_ROWS = 26
"""How many modulations the detector looks back."""
SPARE_ROWS = 32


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
    """That, dilated by the play."""
    streaks: np.ndarray
    """The opening of that. It may still rise in the last `STREAK_ROWS` modulations."""
    net: np.ndarray
    spare: np.ndarray
    spare_single: np.ndarray

    @classmethod
    def new(cls, stride: float) -> "Scene":
        blur = max(BLUR_PERIODS * stride, LEAST_BLUR_SCANS)
        reach = math.ceil(2.5 * blur)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur) ** 2)
        lags = np.rint(np.outer(stride * (1 + SLOPES_PERIODS), np.arange(STREAK_ROWS))).astype(np.int64)
        row = math.ceil(stride)
        layers = np.zeros((4, (KEPT_ROWS + SPARE_ROWS) * row), np.float32)
        return cls(
            stride=stride,
            first=np.array([-KEPT_ROWS * row]),
            blur=blur,
            weights=weights / weights.sum(),
            broad_reach=max(round(BROAD_PERIODS * stride / 2), 4),
            play=max(round(PLAY_PERIODS * stride), 1),
            lags=np.unique(lags, axis=0),
            narrow=layers[0],
            widened=layers[1],
            streaks=layers[2],
            net=layers[3],
            spare=np.zeros((2, 2, 3 * row + 64)),
            spare_single=np.zeros((3, (STREAK_ROWS + 3) * row), np.float32),
        )


@inner_kernel
def scans_behind(scene: Scene) -> int:
    """How far the scene trails the trace."""
    return len(scene.weights) // 2 + 2 * scene.broad_reach


@inner_kernel
def _make_room(scene: Scene, first: int) -> None:
    row = math.ceil(scene.stride)
    if first - scene.first[0] + 2 * row > len(scene.net):
        dropped = first - scene.first[0] - KEPT_ROWS * row
        for layer in (scene.narrow, scene.widened, scene.streaks, scene.net):
            copy(layer[: KEPT_ROWS * row], layer[dropped:])
            layer[KEPT_ROWS * row :] = 0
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
def _open_along_slopes(scene: Scene, first: int, end: int) -> None:
    """Fit a line of each slope under the signal, ending at each new place, and keep the highest."""
    level = scene.spare_single[0][: end - first]
    for slope in range(len(scene.lags)):
        lags = scene.lags[slope]
        copy(level, scene.widened[first:])
        for row in range(1, STREAK_ROWS):
            lower_to(level, scene.widened[first - lags[row] :])
        for row in range(STREAK_ROWS):
            raise_to(scene.streaks[first - lags[row] : end - lags[row]], level)


@inner_kernel
def advance_scene(scene: Scene, raw: np.ndarray, first: int, end: int, scans: int) -> None:
    """Take in the scans from `first` to `end`, of the `scans` that there are."""
    _make_room(scene, first)
    _remove_broad(scene, raw, first, end, scans)
    play = scene.play
    first -= scene.first[0] + play
    end -= scene.first[0] + play
    dilate(scene.narrow[first - play : end + play], scene.spare_single, scene.widened[first:end])
    _open_along_slopes(scene, first, end)

    # The erosion undoes the widening.
    first -= scene.lags[-1, -1] + play
    under = scene.spare_single[2][: end - first - play]
    erode(scene.streaks[first - play : end], scene.spare_single, under)
    net = scene.net[first:]
    narrow = scene.narrow[first:]
    for i in range(len(under)):
        net[i] = narrow[i] - under[i]


@inner_kernel
def level_ahead(scene: Scene, place: int, rows: int) -> float:
    """The level that the signal keeps from a place for so many modulations, along the best slope."""
    highest = 0.0
    for slope in range(len(scene.lags)):
        level = np.inf
        for row in range(rows + 1):
            level = min(level, scene.widened[place + scene.lags[slope, row]])
        highest = max(highest, level)
    return highest
