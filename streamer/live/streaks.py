"""Streaks: ridges that hold their height for many modulations.

Each is followed from one modulation to the next and subtracted, so that it gives no peaks and hides
none. While a peak covers it, it is carried on from its recent course.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel
from .scene import MAX_REACH, MAX_STREAKS, STREAK_MEMORY, Scene
from .slices import climb, descend, flank_sigma, summit
from .tape import at, between, nearest, slot

MIN_SNR = 3.0
MAX_HIDDEN = 24
SHAPE_DOUBT = 0.02
"""The share of a streak's height that two half Gaussians may fail to describe."""


class Forecast(NamedTuple):
    value: float
    scatter: float
    """Of the sightings about the fit."""


@inner_kernel
def forecast(ages: np.ndarray, values: np.ndarray, count: int, age: float, curved: bool) -> Forecast:
    """A least-squares line or parabola, through polynomials that are orthogonal on the ages."""
    mean_age = mean = 0.0
    for i in range(count):
        mean_age, mean = mean_age + ages[i] / count, mean + values[i] / count
    t2 = t3 = t4 = y1 = y2 = squares = 0.0
    for i in range(count):
        t, y = ages[i] - mean_age, values[i] - mean
        t2, t3, t4 = t2 + t**2, t3 + t**3, t4 + t**4
        y1, y2, squares = y1 + t * y, y2 + t * t * y, squares + y * y
    t = age - mean_age
    value, squares = mean + t * y1 / t2, squares - y1 * y1 / t2
    if curved:
        norm, projection = t4 - t3 * t3 / t2 - t2 * t2 / count, y2 - y1 * t3 / t2
        explained = projection**2 / norm
        # A bend that the scatter could explain is left out: it would spoil long forecasts.
        shrink = max(0.0, 1 - 2 * (squares - explained) / (count - 3) / max(explained, 1e-300))
        value += shrink * projection / norm * (t * t - t * t3 / t2 - t2 / count)
        squares -= explained
    return Forecast(value, math.sqrt(max(squares, 0.0) / (count - 3)))


@inner_kernel
def course(streak: Any, stride: float, age: int) -> tuple[Forecast, Forecast]:
    """The position and level of a streak's slice of a given age."""
    count = min(streak.sightings, STREAK_MEMORY)
    offset = forecast(streak.ages, streak.offsets, count, age, True)
    level = forecast(streak.ages, streak.levels, count, age, streak.hidden < 3)
    return Forecast(streak.anchor + age * stride + offset.value, offset.scatter), level


@inner_kernel
def record(streak: Any, stride: float, age: int, position: float, level: float) -> None:
    place = streak.sightings % STREAK_MEMORY
    streak.ages[place], streak.levels[place] = age, level
    streak.offsets[place] = position - streak.anchor - age * stride
    streak.sightings += 1


@inner_kernel
def subtract(scene: Scene, streak: Any, position: Forecast, level: Forecast) -> None:
    noise = scene.now[0].noise
    height = min(level.value, between(scene.net, position.value) + 2 * noise + 0.1 * level.value)
    height = max(height, 0.0) * (1 - streak.base_share)
    sigma = min(streak.sigma_before, streak.sigma_after)
    unrest = math.hypot(level.scatter, 0.6 * height * position.scatter / sigma)
    doubt = math.sqrt(max(unrest**2 - noise**2, 0.0)) + SHAPE_DOUBT * height * (1 + 0.1 * streak.hidden)
    first, last = position.value - 4 * streak.sigma_before, position.value + 4 * streak.sigma_after
    for scan in range(math.ceil(first), min(math.floor(last) + 1, scene.now[0].smoothed)):
        z = (scan - position.value) / (streak.sigma_before if scan < position.value else streak.sigma_after)
        envelope = math.exp(-0.125 * z * z)
        place = slot(scene.net, scan)
        scene.net[place] -= height * envelope**4
        scene.streak[place] += height * envelope**4
        scene.doubt[place] += doubt * envelope


@inner_kernel
def learn_shape(scene: Scene, streak: Any, scan: int, weight: float) -> bool:
    """Blend in the shape of a slice, if it stands clear enough to show one."""
    net, noise, limit = scene.net, scene.now[0].noise, int(scene.stride / 8) + 2
    before, after = descend(net, scan, -1, limit, noise, 0.0), descend(net, scan, 1, limit, noise, 0.0)
    top = at(net, scan)
    if top - max(before.low, after.low) < max(MIN_SNR * noise, 0.2 * top):
        return False
    sigma_before, sigma_after = flank_sigma(net, scan, -1, before), flank_sigma(net, scan, 1, after)
    base_share = max(min(before.low, after.low) - noise, 0.0) / top
    if weight < 1:
        sigma_before = min(sigma_before, 1.3 * streak.sigma_before)
        sigma_after = min(sigma_after, 1.3 * streak.sigma_after)
    streak.sigma_before += weight * (sigma_before - streak.sigma_before)
    streak.sigma_after += weight * (sigma_after - streak.sigma_after)
    streak.base_share += weight * (base_share - streak.base_share)
    return max(streak.sigma_before, streak.sigma_after) < scene.stride / 30 + 1


@inner_kernel
def follow(scene: Scene, streak: Any) -> bool:
    """Take a streak one modulation on; say whether it still lives."""
    noise, sigma = scene.now[0].noise, 0.5 * (streak.sigma_before + streak.sigma_after)
    position, level = course(streak, scene.stride, streak.age)
    if abs(position.value - streak.next) > 4 * sigma + 2:
        return False
    scan, is_maximum = climb(scene.net, position.value, sigma, 2 * sigma + 1, 2 * sigma + 1)
    seen_at, seen_level = summit(scene.net, scan)
    slack = 1 + 0.25 * streak.hidden
    too_high = seen_level - level.value > 3.5 * max(level.scatter, 0.5 * noise) + 0.025 * slack * level.value
    astray = abs(seen_at - position.value) > slack * (3.5 * position.scatter + 0.04 * sigma)
    faded = between(scene.net, position.value) < 0.5 * level.value - 2 * noise
    if is_maximum and not too_high and (not astray or faded):
        record(streak, scene.stride, streak.age, seen_at, seen_level)
        learn_shape(scene, streak, scan, 0.15)
        streak.hidden = 0
        position, level = course(streak, scene.stride, streak.age)
    else:
        streak.hidden += 8 if faded else 1
    subtract(scene, streak, position, level)
    streak.age += 1
    streak.next = course(streak, scene.stride, streak.age)[0].value
    alive = level.value > 0.5 * MIN_SNR * noise and streak.hidden <= MAX_HIDDEN
    return alive and abs(streak.next - position.value - scene.stride) < 0.1 * scene.stride + 1


@inner_kernel
def follow_streaks(scene: Scene, end: int) -> None:
    """Subtract every slice of a known streak that is due before `end`."""
    now, index = scene.now[0], 0
    while index < now.streaks:
        if scene.streaks[index].next >= end:
            index += 1
        elif not follow(scene, scene.streaks[index]):
            now.streaks -= 1
            scene.streaks[index] = scene.streaks[now.streaks]


@inner_kernel
def trace_back(scene: Scene, streak: Any, scan: int, rows: int) -> bool:
    """Record the ridge that leads to a slice, if it has been steady for so many modulations."""
    net, now = scene.net, scene.now[0]
    position, level = summit(net, scan)
    streak.anchor, streak.sightings, streak.hidden = position, 0, 0
    record(streak, scene.stride, 0, position, level)
    lowest = highest = level
    step, tolerance = scene.stride - 0.5 * now.sigma2, 3 * now.sigma2 + 1
    for back in range(1, rows):
        found, is_maximum = climb(net, position - step, now.sigma2, tolerance, tolerance)
        position, earlier_level = summit(net, found)
        lowest, highest = min(lowest, earlier_level), max(highest, earlier_level)
        jump = abs(earlier_level - level) > 0.3 * max(earlier_level, level) + 2 * now.noise
        if not is_maximum or jump or highest > 2.2 * lowest + 2 * now.noise or lowest < 1.5 * now.noise:
            return False
        record(streak, scene.stride, -back, position, earlier_level)
        level, step = earlier_level, (streak.anchor - position) / back
        tolerance = (1 + 2 / back) * now.sigma2 + 1

    # The top of a wide peak is steady too, but it arches.
    ends = max(streak.levels[0] + streak.levels[1], streak.levels[rows - 2] + streak.levels[rows - 1])
    return streak.levels[rows // 2 - 1] + streak.levels[rows // 2] < 1.15 * ends + 3 * now.noise


@inner_kernel
def adopt(scene: Scene, scan: int) -> bool:
    """Start following the ridge that leads to a slice, if it is a streak."""
    now = scene.now[0]
    rows = min(max(8, nearest(3 + 7 * now.sigma1)), STREAK_MEMORY)
    if now.streaks == MAX_STREAKS or scan < rows * 1.1 * scene.stride:
        return False
    if at(scene.net, scan) < MIN_SNR * now.noise + 10 * at(scene.doubt, scan):
        return False
    streak = scene.streaks[now.streaks]
    if not (trace_back(scene, streak, scan, rows) and learn_shape(scene, streak, scan, 1.0)):
        return False
    sigma = max(streak.sigma_before, streak.sigma_after)
    if course(streak, scene.stride, 0)[0].scatter > 0.6 * sigma:
        return False
    # Sightings are overwritten oldest first.
    for values in (streak.ages, streak.offsets, streak.levels):
        for i in range(rows // 2):
            values[i], values[rows - 1 - i] = values[rows - 1 - i], values[i]
    for age in range(1 - rows, 1):
        position, level = course(streak, scene.stride, age)
        subtract(scene, streak, position, level)
    streak.age, streak.next = 1, course(streak, scene.stride, 1)[0].value
    now.streaks += 1

    # Slices further up this ridge would now seem to fall off a cliff, and pass for peaks.
    oldest, level = course(streak, scene.stride, 1 - rows)
    step = course(streak, scene.stride, 2 - rows)[0].value - oldest.value
    for index in range(now.pending):
        back = nearest((oldest.value - scene.pending[index]) / step)
        on_ridge = abs(oldest.value - back * step - scene.pending[index]) < sigma * (2 + 0.3 * back)
        if 0 < back <= MAX_REACH and on_ridge and at(scene.net, scene.pending[index]) < 2 * level.value:
            scene.pending[index] = -1
    return True
