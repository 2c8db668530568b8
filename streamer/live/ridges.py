"""The second step of detection: linking an apex slice to the slices before and after it.

After Peters et al. (2007): slices belong together while they overlap, allowing for skew, and while
their heights keep falling away from the apex.
"""

from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .scene import MAX_REACH, Scene
from .slices import climb, least_dip, summit
from .tape import at, between, nearest, quantile

POSITION, HEIGHT, IS_MAXIMUM = range(3)
"""The rows of `Scene.ridge`; the apex slice is in column `MAX_REACH`."""
ELUTING, RETURNED, VALLEY, LEVEL = range(4)
"""How a side of a ridge ends: not yet, on the baseline, at a neighbour, or above the baseline."""
LOOKBACK_ROWS = 10
STEEPEST_STREAK = 0.06
"""In periods a modulation."""


class Side(NamedTuple):
    rows: int
    low: float
    ending: int


class Past(NamedTuple):
    """A ridge's heights in the modulations before a peak."""

    floor: float
    typical: float
    roughness: float


@inner_kernel
def ridge_dip(level: float, noise: float, gain: float) -> float:
    """The least depth of a valley between modulations, whose slices repeat to some percent only."""
    return max(least_dip(level, noise, gain), 0.08 * level)


@inner_kernel
def link(
    scene: Scene, expected: float, sigma: float, direction: int, slack: float
) -> tuple[float, float, bool]:
    """The slice near an expected position, or failing that the signal there."""
    # Oven ramps make later slices earlier, so there is more room on that side.
    with_skew, against = (1.5 + slack) * sigma + 1, (1.2 + 0.4 * slack) * sigma + 1
    early, late = (with_skew, against) if direction > 0 else (against, with_skew)
    scan, is_maximum = climb(scene.net, expected, sigma, early, late)
    if not is_maximum:
        return expected, float(between(scene.net, expected)), False
    position, height = summit(scene.net, scan)
    return position, height, True


@inner_kernel
def walk(scene: Scene, direction: int, sigma: float, noise: float, gain: float) -> Side:
    """Follow the ridge from the apex in one direction, filling `scene.ridge`."""
    now, ridge = scene.now[0], scene.ridge
    position, top = ridge[POSITION, MAX_REACH], ridge[HEIGHT, MAX_REACH]
    apex, step = position, scene.stride + now.slant * sigma
    slack = 0.6 + 0.5 * abs(now.slant)
    low, low_row, previous, steepest = top, 0, top, 0.0
    for row in range(1, MAX_REACH + 1):
        expected = position + direction * step
        if expected < 0 or (now.ended and expected >= now.known):
            return Side(low_row, low, LEVEL)
        if expected + min(5 * sigma, 0.25 * scene.stride) >= now.known and not now.ended:
            return Side(low_row, low, ELUTING)
        position, height, is_maximum = link(scene, expected, sigma, direction, slack)
        if height > top and abs(position - expected) > sigma * (1.1 + 0.5 * abs(now.slant)) + 0.5:
            # A taller slice off the line is a neighbour's.
            height, is_maximum = float(between(scene.net, expected)), False
        if is_maximum and height > 8 * noise and height > 0.03 * top:
            step, slack = (position - apex) / (direction * row), 0.3
        else:
            position = expected
        column = MAX_REACH + direction * row
        ridge[POSITION, column], ridge[HEIGHT, column], ridge[IS_MAXIMUM, column] = (
            position,
            height,
            is_maximum,
        )

        if height < low:
            low, low_row = height, row
        elif (
            height > top or (height == top and direction < 0) or height - low > ridge_dip(height, noise, gain)
        ):
            return Side(low_row, low, VALLEY)
        if height < 1.5 * noise + 0.002 * top:
            return Side(row, height, RETURNED)
        fall, previous = previous - height, height
        steepest = max(steepest, fall)
        levelled = fall < 0.15 * height and fall < max(0.04 * steepest, min(noise, 0.25 * steepest))
        if levelled and top - low > now.min_snr * noise:
            return Side(low_row, low, LEVEL)
    return Side(low_row, low, LEVEL)


@inner_kernel
def past_of(scene: Scene, position: float, step: float, sigma: float) -> Past:
    """Keep to the crest for some modulations back from a position."""
    heights, changes = scene.scratch[0], scene.scratch[1]
    count, start = 0, position
    while count < LOOKBACK_ROWS and position - step > 0:
        position, heights[count], _ = link(scene, position - step, sigma, -1, 0.3)
        changes[count] = abs(heights[count] - heights[max(count - 1, 0)])
        count += 1
        step += 0.5 * ((start - position) / count - step)
    if count < 3:
        return Past(0.0, 0.0, 0.0)
    return Past(quantile(heights, count, 0.15), quantile(heights, count, 0.5), quantile(changes, count, 0.55))


@inner_kernel
def runs_through(scene: Scene, apex: float, before: int, after: int, sigma: float, margin: float) -> bool:
    """Whether the signal, streaks and all, runs straight through a supposed peak at some slope.

    That is the mark of a streak that was lost, crossed another, or left a remainder.
    """
    top, reach = whole_signal(scene, apex), max(before, after)
    if apex < before * scene.stride:
        return False
    shift = -STEEPEST_STREAK * scene.stride
    while shift < 0.1 * STEEPEST_STREAK * scene.stride + sigma / 4:
        step = scene.stride + shift
        shift += 0.4 * sigma / reach
        if apex + after * step >= scene.now[0].known or whole_signal(scene, apex - step) < top - 3 * margin:
            continue
        first, last = whole_signal(scene, apex - before * step), whole_signal(scene, apex + after * step)
        rise = (last - first) / (before + after)
        row = -before + 1
        while row < after:
            if abs(whole_signal(scene, apex + row * step) - first - rise * (row + before)) > margin:
                break
            row += 1
        if row == after and min(first, last) > 0.4 * top:
            return True
    return False


@inner_kernel
def whole_signal(scene: Scene, position: float) -> float:
    return between(scene.net, position) + between(scene.streak, position)


@inner_kernel
def steep_slant(scene: Scene, apex: int, sigma: float) -> float:
    """The slant of a strong slice whose neighbours lie too far off to be linked; NaN if it has none."""
    best, best_shift = 0.01 * at(scene.net, apex) + 5 * scene.now[0].noise, np.nan
    if between(scene.net, apex + scene.stride) > 0.1 * at(scene.net, apex):
        return np.nan
    for shift in range(-nearest(min(8 * sigma, 0.15 * scene.stride)), 1):
        step = scene.stride + shift
        both = min(between(scene.net, apex - step), between(scene.net, apex + step))
        if both > best:
            best, best_shift = both, float(shift)
    return best_shift / sigma
