"""Finding the peaks whose apexes lie in one modulation, once all that surrounds them has arrived."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel
from ..peaks import OUTLINE_ROWS
from .background import Scene, level_ahead
from .basin import Basin, fill
from .maxima import USUAL_SKEW_PERIODS, Terrain, bond_of, highest_around
from .measure import REACH_ROWS, SLICE_DTYPE, foot_of, measure

AHEAD_ROWS = 11
"""Modulations that must have followed an apex. Raising it delays every peak."""
STREAK_SHARE = 0.1
"""A peak must rise above the streak beneath it by this share. Lowering it reports a streak's ripples."""
LASTING_SHARE = 0.5
"""What keeps this share of its height for `AHEAD_ROWS` is the start of a streak. Raising it reports those."""
WIDEST_PERIODS = 0.06
"""The largest sigma in the second dimension. Raising it reports the crests of waves in the baseline."""
BLURRED_HEIGHT = 0.8
"""The share of the least height that a maximum must have in the smoothed signal to be looked at."""


class Detector(NamedTuple):
    min_snr: float
    basin: Basin
    slices: np.ndarray

    @classmethod
    def new(cls, scene: Scene, min_snr: float) -> "Detector":
        return cls(min_snr, Basin.new(len(scene.net)), np.zeros(OUTLINE_ROWS, SLICE_DTYPE))


@inner_kernel
def _is_apex(detector: Detector, scene: Scene, terrain: Terrain, place: int) -> bool:
    top = scene.net[place]
    beneath = scene.narrow[place] - top
    if top < BLURRED_HEIGHT * detector.min_snr * terrain.noise + STREAK_SHARE * beneath:
        return False
    if highest_around(terrain, place) != place:
        return False
    if bond_of(scene, terrain, detector.basin.scout, place).share > 0:
        return False
    return level_ahead(scene, place, AHEAD_ROWS - 1) - beneath < LASTING_SHARE * top


@inner_kernel
def _is_peak(detector: Detector, scene: Scene, found: Any) -> bool:
    is_high = found.height >= detector.min_snr * found.noise
    return is_high and found.area > 0 and found.sigma2 < WIDEST_PERIODS * scene.stride


@inner_kernel
def find_peaks(
    detector: Detector, scene: Scene, raw: np.ndarray, first: int, end: int, noise: float, found: np.ndarray
) -> int:
    """Measure the peaks with an apex between two scans into `found`, and return their number."""
    net = scene.net
    lag = round(scene.stride * (1 + USUAL_SKEW_PERIODS))
    reach = int((REACH_ROWS + 0.5) * scene.stride) - 1
    least = BLURRED_HEIGHT * detector.min_snr * noise
    count = 0
    for place in range(first - scene.first[0], end - scene.first[0]):
        top = net[np.uint64(place)]
        if not top > least > 0 or top <= net[place - 1] or top < net[place + 1]:
            continue
        terrain = Terrain(net, lag, place - reach, place + reach, noise)
        if count < len(found) and _is_apex(detector, scene, terrain, place):
            fill(detector.basin, scene, terrain, place, 0.5 * foot_of(top, noise))
            measure(scene, terrain, detector.basin, raw, place, detector.slices, found[count])
            count += _is_peak(detector, scene, found[count])
    return count
