"""Finding the peaks whose apexes lie in one modulation, once all that surrounds them has arrived."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel
from ..peaks import OUTLINE_ROWS
from .background import Scene, fan
from .basin import Basin, fill
from .maxima import USUAL_SKEW_PERIODS, Terrain, bond_of, highest_around
from .measure import REACH_ROWS, SLICE_DTYPE, foot_of, measure
from .morphology import unpacked

AHEAD_ROWS = 11
"""Modulations that must have followed an apex. Raising it delays every peak."""
STREAK_SHARE = 0.2
"""A peak must rise above what lasts beneath it by this share. Lowering it reports a streak's ripples."""
LASTING_SLOPES_PERIODS = (-0.04, 0.024)
"""Of the short lines by which that is judged. They cost little, so they span more than a streak's."""
LASTING_STEP_PLAYS = 0.5
JITTER_SCANS = 1.5
"""How far a streak may jump from one modulation to the next. Lowering it reports peaks along its flanks."""
NEAR_TOP = 0.8
"""Places beside a maximum with this share of its height may be the slice's summit."""
LUMP_SIGMA1 = 1.5
LUMP_SIDES = 0.6
LUMP_SHARE = 0.35
"""What is so wide, keeps the first share of its height in the modulations on both sides, and lasts at the
second share of its level, is a slow swelling of a streak. Raising any of them reports those."""
WIDEST_PERIODS = 0.06
"""The largest sigma in the second dimension. Raising it reports the crests of waves in the baseline."""
BLURRED_HEIGHT = 0.75
"""The share of the least height that a maximum must have in the smoothed signal to be looked at."""


class Detector(NamedTuple):
    min_snr: float
    lags: np.ndarray
    """Of the short lines, as (slopes, AHEAD_ROWS)."""
    basin: Basin
    slices: np.ndarray

    @classmethod
    def new(cls, scene: Scene, min_snr: float) -> "Detector":
        lags = fan(scene.stride, LASTING_SLOPES_PERIODS, LASTING_STEP_PLAYS * scene.play, AHEAD_ROWS)
        return cls(min_snr, lags, Basin.new(len(scene.net)), np.zeros(OUTLINE_ROWS, SLICE_DTYPE))


@inner_kernel
def _lasts(detector: Detector, scene: Scene, place: int, level: float, run_end: int) -> bool:
    """Whether a short line through a place fits under the signal at a level.

    Short lines follow a streak's lumps and bends and its very start, as the background's long ones cannot.
    """
    for slope in range(len(detector.lags)):
        length = 1
        for step in (-1, 1):
            for row in range(1, AHEAD_ROWS):
                other = place + step * detector.lags[slope, row]
                if unpacked(scene.widened[other]) < level and other < run_end:
                    break
                length += 1
        if length >= AHEAD_ROWS:
            return True
    return False


@inner_kernel
def _is_apex(detector: Detector, scene: Scene, terrain: Terrain, place: int, run_end: int) -> bool:
    if highest_around(terrain, place) != place:
        return False
    # What is left of a streak's flank can pull the net signal's maximum off the slice's own.
    summit = place
    for other in range(place - scene.play, place + scene.play + 1):
        if scene.narrow[other] > scene.narrow[summit] and scene.net[other] > NEAR_TOP * scene.net[place]:
            summit = other
    least = BLURRED_HEIGHT * detector.min_snr * terrain.noise
    jitter = JITTER_SCANS * abs(scene.narrow[summit + 1] - scene.narrow[summit - 1]) / 2
    level = (scene.narrow[summit] - least - jitter) / (1 + STREAK_SHARE)
    # Asking on both sides too undoes the widening of the signal.
    is_on_streak = True
    for aside in (0, -scene.play, scene.play):
        is_on_streak = is_on_streak and _lasts(detector, scene, summit + aside, level, run_end)
    return not is_on_streak and bond_of(scene, terrain, detector.basin.scout, place).share == 0


@inner_kernel
def _is_peak(detector: Detector, scene: Scene, place: int, run_end: int, found: Any) -> bool:
    sides = min(detector.slices[REACH_ROWS - 1].top, detector.slices[REACH_ROWS + 1].top)
    lump_level = LUMP_SHARE * scene.narrow[place]
    is_wide = found.sigma1 > LUMP_SIGMA1 and sides > LUMP_SIDES * scene.net[place]
    is_lump = is_wide and _lasts(detector, scene, place, lump_level, run_end)
    is_wave = found.sigma2 > WIDEST_PERIODS * scene.stride
    return found.height >= detector.min_snr * found.noise and found.area > 0 and not (is_lump or is_wave)


@inner_kernel
def find_peaks(
    detector: Detector,
    scene: Scene,
    raw: np.ndarray,
    scans: int,
    apexes: tuple[int, int],
    noise: float,
    found: np.ndarray,
) -> int:
    """Measure the peaks with an apex between two scans into `found`, and return their number."""
    net = scene.net
    lag = round(scene.stride * (1 + USUAL_SKEW_PERIODS))
    reach = int((REACH_ROWS + 0.5) * scene.stride) - 1
    least = BLURRED_HEIGHT * detector.min_snr * noise
    run_end = scans - scene.first[0]
    count = 0
    for place in range(apexes[0] - scene.first[0], apexes[1] - scene.first[0]):
        top = net[np.uint64(place)]
        if not top > least > 0 or top <= net[place - 1] or top < net[place + 1]:
            continue
        terrain = Terrain(net, lag, place - reach, place + reach, noise)
        if count < len(found) and _is_apex(detector, scene, terrain, place, run_end):
            fill(detector.basin, scene, terrain, place, 0.5 * foot_of(scene, place, noise))
            measure(scene, terrain, detector.basin, raw, place, detector.slices, found[count])
            count += _is_peak(detector, scene, place, run_end, found[count])
    return count
