"""The first step of detection: peaks within one modulation, called slices."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .scene import DIP_SIGMAS, Scene
from .tape import at, nearest, slot

HALF_WIDTH_SIGMAS = math.sqrt(2 * math.log(2))
LEAST_DIP_SHARE = 0.03
"""However clear of the noise, a shallower valley parts nothing."""


class Flank(NamedTuple):
    length: int
    """Scans from the apex to the flank's end."""
    low: float
    """The signal there."""
    in_valley: bool
    """Whether a neighbour ends it."""


@inner_kernel
def smooth(scene: Scene, end: int, available: int) -> None:
    """Carry the corrected signal into `net`, through a Gaussian about half as wide as a typical slice."""
    now = scene.now[0]
    first, count = now.smoothed, end - now.smoothed
    sigma = min(0.45 * now.sigma2, scene.stride / 48)
    reach = max(1, int(2.5 * sigma + 0.5))
    source, result = scene.scratch[0], scene.scratch[1]
    for i in range(count + 2 * reach):
        source[i] = at(scene.corrected, min(max(first - reach + i, 0), available - 1))
    for i in range(count):
        result[i] = source[np.uint64(i + reach)]
    total, moment = 1.0, 0.0
    for lag in range(1, reach + 1):
        weight = math.exp(-0.5 * (lag / sigma) ** 2)
        total, moment = total + 2 * weight, moment + 2 * weight * lag**2
        earlier, later = source[reach - lag :], source[reach + lag :]
        for i in range(count):
            result[i] += weight * (earlier[i] + later[i])
    net, streak, doubt = scene.net, scene.streak, scene.doubt
    for i in range(count):
        place = slot(net, first + i)
        net[place], streak[place], doubt[place] = result[i] / total, 0.0, 0.0
    now.blur, now.smoothed = math.sqrt(moment / total), end


@inner_kernel
def summit(net: np.ndarray, scan: int) -> tuple[float, float]:
    """The position and height of the parabola through a maximum and its neighbours."""
    before, top, after = float(at(net, scan - 1)), float(at(net, scan)), float(at(net, scan + 1))
    bend = 2 * top - before - after
    if bend <= 0:
        return float(scan), top
    offset = min(max(0.5 * (after - before) / bend, -0.5), 0.5)
    return scan + offset, top + 0.25 * (after - before) * offset


@inner_kernel
def climb(net: np.ndarray, expected: float, sigma: float, early: float, late: float) -> tuple[int, bool]:
    """Go uphill from where a slice is expected; say whether a maximum lies within the tolerance."""
    start = best = nearest(expected)
    # Looking a little way round first steps over the noise on a wide, weak slice.
    glance = int(0.6 * sigma)
    for scan in range(start - glance, start + glance + 1):
        if at(net, scan) > at(net, best):
            best = scan
    step = 1 if at(net, best + 1) > at(net, best - 1) else -1
    while at(net, best + step) > at(net, best):
        best += step
        if not expected - early <= best <= expected + late:
            return start, False
    return best, True


@inner_kernel
def noise_gain(corrected: np.ndarray, scan: int, height: float, sigma: float, noise: float) -> float:
    """The variance that each unit of signal adds here, as counting noise does.

    It is read from sixth differences, which a peak's own shape hardly enters.
    """
    reach = max(5, int(2 * sigma))
    total = 0.0
    for i in range(scan - reach, scan + reach + 1):
        outer = (
            at(corrected, i - 3) + at(corrected, i + 3) - 6 * (at(corrected, i - 2) + at(corrected, i + 2))
        )
        total += abs(outer + 15 * (at(corrected, i - 1) + at(corrected, i + 1)) - 20 * at(corrected, i))
    local = math.sqrt(math.pi / 2 / 924) * total / (2 * reach + 1)
    local = min(local, noise + 0.07 * height)
    return max(local**2 - noise**2, 0.0) / height


@inner_kernel
def least_dip(level: float, noise: float, gain: float) -> float:
    level = max(level, 0.0)
    return max(DIP_SIGMAS * math.sqrt(noise**2 + gain * level), LEAST_DIP_SHARE * level)


@inner_kernel
def descend(net: np.ndarray, apex: int, step: int, limit: int, noise: float, gain: float) -> Flank:
    """Walk down one flank of a slice, to a valley or until it has levelled out.

    It has levelled out once half of its fall lies within the first quarter of the way (a fifth on
    the tailing side): 4.7 sigmas for a Gaussian, whatever its width and whatever it stands on.
    """
    top = low = float(at(net, apex))
    length, parts = 0, 5 if step > 0 else 4
    least_fall = least_dip(top, noise, gain)
    for distance in range(1, limit + 1):
        value = float(at(net, apex + step * distance))
        if value < low:
            low, length = value, distance
        elif value > top or (value == top and step < 0) or value - low > least_dip(value, noise, gain):
            return Flank(length, low, True)
        if distance % parts == 0 and top - low > least_fall:
            if top - at(net, apex + step * (distance // parts)) > 0.5 * (top - low):
                return Flank(distance, value, False)
    return Flank(limit, float(at(net, apex + step * limit)), False)


@inner_kernel
def crossing(tape: np.ndarray, apex: int, step: int, length: int, level: float) -> float:
    """How far from the apex a flank falls through a level; NaN if it ends above it."""
    for distance in range(1, length + 1):
        value = at(tape, apex + step * distance)
        if value <= level:
            return distance - (level - value) / max(at(tape, apex + step * (distance - 1)) - value, 1e-300)
    return np.nan


@inner_kernel
def flank_sigma(net: np.ndarray, apex: int, step: int, flank: Flank) -> float:
    """The sigma of the half Gaussian that falls as this flank does."""
    position, top = summit(net, apex)
    half = crossing(net, apex, step, flank.length, 0.5 * (top + flank.low))
    return max((half + step * (apex - position)) / HALF_WIDTH_SIGMAS, 0.5) if half > 0 else 0.5
