"""Integrating a linked peak and measuring its shape."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel
from ..peaks import Flag
from .ridges import HEIGHT, IS_MAXIMUM, LOOKBACK_ROWS, POSITION, VALLEY, Side
from .scene import MAX_REACH, Scene
from .slices import HALF_WIDTH_SIGMAS, Flank, crossing, least_dip
from .tape import at, between, nearest, quantile

SATURATED, OVERLAPPED = int(Flag.SATURATED), int(Flag.OVERLAPPED)
OWN_TAILS = 0.001
"""The share of a peak's height that is left at its outline."""
MIN_TAILING_SNR = 40.0
"""Below this, 5 % of the height lies in the noise."""

FOOTPRINT_DTYPE = np.dtype(
    [
        ("apex", "f8"),  # the scan of the tallest slice
        ("centre", "f8"),  # the volume-weighted modulation, counted from that slice
        ("position", "f8"),  # the apex at that centre, carried back to the tallest slice's modulation
        ("area", "f8"),  # in signal × scans
        ("height", "f8"),
        ("noise", "f8"),
        ("sigma1", "f8"),  # in modulations
        ("sigma2", "f8"),  # in scans
        ("skew", "f8"),  # in scans a modulation
        ("tailing", "f8"),
        ("hump", "f8"),  # the signal beneath it, streaks apart
        ("rows_before", "i8"),
        ("rows_after", "i8"),
        ("flags", "i8"),
    ]
)


class Outline(NamedTuple):
    """A peak's apex slice and how far it reaches each way."""

    scan: int
    sigma: float
    front: Flank
    back: Flank
    before: Side
    after: Side
    noise: float
    gain: float


class Ground(NamedTuple):
    """The plane that a peak stands on."""

    level: float
    tilt: float
    """Per scan."""


@inner_kernel
def ground_under(scene: Scene, peak: Outline, persistent: bool) -> Ground:
    """Interpolate to the apex between pairs of opposite points around the peak.

    A hump that was there before the peak gets the median pair. Otherwise raised points are taken
    for neighbours, and count only as far as the signal was raised before, or all pairs agree.
    """
    net, ridge, levels, tilts = scene.net, scene.ridge, scene.scratch[0], scene.scratch[1]
    first, last = MAX_REACH - peak.before.rows, MAX_REACH + peak.after.rows
    front, back = float(peak.front.length), float(peak.back.length)
    count = 0
    for column in range(max(first, MAX_REACH - 1), min(last, MAX_REACH + 1) + 1):
        early, late = (
            between(net, ridge[POSITION, column] - front),
            between(net, ridge[POSITION, column] + back),
        )
        tilts[count] = (late - early) / (front + back)
        levels[count] = early + tilts[count] * front
        count += 1
    tilt = quantile(tilts, count, 0.5)
    share = peak.before.rows / (last - first)
    for offset in (-3.5, -1.7, 0.0, 1.7, 3.5):
        shift = offset * peak.sigma
        early = between(net, ridge[POSITION, first] + shift) - tilt * shift
        late = between(net, ridge[POSITION, last] - shift) + tilt * shift
        levels[count] = early + share * (late - early)
        count += 1
    median = quantile(levels, count, 0.5)
    # Neighbours may raise most pairs, but the ground is no higher than both ends of the peak's own ridge.
    median = min(median, max(peak.before.low, peak.after.low) + 2 * peak.noise)
    if persistent:
        return Ground(median, tilt)
    lowest, highest = levels[0], levels[count - 1]
    for row in range(LOOKBACK_ROWS):
        levels[row] = between(net, max(ridge[POSITION, first] - (row + 1) * scene.stride, 0.0))
    lasting = 1.5 * quantile(levels, LOOKBACK_ROWS, 0.25)
    # Among neighbours, even the lowest pair may be far above the baseline.
    agreed = lowest if median < 2 * lowest + 2 * peak.noise else 0.0
    level = min(median - OWN_TAILS * ridge[HEIGHT, MAX_REACH], max(lasting, agreed))
    return Ground(max(level, min(highest, 0.0)), 0.0)


@inner_kernel
def flank_area(net: np.ndarray, apex: int, step: int, length: int, ground: Ground, peak: Outline) -> float:
    """The area from beside the apex out to `length`, or to a perpendicular drop in a valley."""
    area = area_to_low = 0.0
    low = float(at(net, apex))
    for distance in range(1, length + 1):
        value = float(at(net, apex + step * distance))
        above = value - ground.level - ground.tilt * step * distance
        if value < low:
            low, area_to_low = value, area + 0.5 * above
        elif value - low > least_dip(value, peak.noise, peak.gain):
            return area_to_low
        area += above
    return area


@inner_kernel
def slice_area(scene: Scene, column: int, ground: Ground, peak: Outline) -> float:
    apex, free = nearest(scene.ridge[POSITION, column]), nearest(5 * peak.sigma)
    front = max(peak.front.length, free) if peak.front.in_valley else peak.front.length
    back = max(peak.back.length, free) if peak.back.in_valley else peak.back.length
    flanks = flank_area(scene.net, apex, -1, front, ground, peak)
    flanks += flank_area(scene.net, apex, 1, back, ground, peak)
    return flanks + at(scene.net, apex) - ground.level


@inner_kernel
def integrate(scene: Scene, peak: Outline, ground: Ground, found: Any) -> None:
    """Sum the slices, and take position, first-dimension width and skew from their moments."""
    ridge = scene.ridge
    top = ridge[HEIGHT, MAX_REACH] - ground.level
    apex_area = slice_area(scene, MAX_REACH, ground, peak)
    if apex_area <= 0:
        return
    total = rows = squares = 0.0
    weights = row_sum = row_squares = shift_sum = products = 0.0
    for row in range(-peak.before.rows, peak.after.rows + 1):
        column = MAX_REACH + row
        height = ridge[HEIGHT, column] - ground.level
        if ridge[IS_MAXIMUM, column] and height > 0.1 * top + 5 * peak.noise and row != 0:
            area = min(slice_area(scene, column, ground, peak), 1.5 * apex_area * height / top)
        elif row == 0:
            area = apex_area
        else:
            # A faint slice has the apex slice's shape, and its height is surer than its flanks.
            area = apex_area * (between(scene.net, ridge[POSITION, column]) - ground.level) / top
        side = peak.before if row < 0 else peak.after
        if abs(row) == side.rows and side.ending == VALLEY:
            area *= 0.5
        found.area += area
        area = max(area, 0.0)
        total, rows, squares = total + area, rows + area * row, squares + area * row**2
        if ridge[IS_MAXIMUM, column]:
            weight, shift = area**2, ridge[POSITION, column] - found.apex - row * scene.stride
            weights, row_sum, row_squares = (
                weights + weight,
                row_sum + weight * row,
                row_squares + weight * row**2,
            )
            shift_sum, products = shift_sum + weight * shift, products + weight * row * shift
    found.centre = rows / total
    found.sigma1 = math.sqrt(max(squares / total - found.centre**2, 1 / 12))
    spread = row_squares - row_sum**2 / weights
    found.skew = (products - row_sum * shift_sum / weights) / spread if spread > 1e-3 * weights else np.nan
    along = 0.0 if math.isnan(found.skew) else found.skew * (found.centre - row_sum / weights)
    found.position = found.apex + shift_sum / weights + along


@inner_kernel
def is_clipped(raw: np.ndarray, scan: int, sigma: float, height: float) -> bool:
    """Whether the top is flatter than any peak of this width could be."""
    reach = int(2 * sigma) + 1
    highest = -np.inf
    for i in range(scan - reach, scan + reach + 1):
        highest = max(highest, at(raw, i))
    level = 0
    for i in range(scan - reach, scan + reach + 1):
        level += highest - at(raw, i) < 5e-4 * height
    return level >= max(3, 0.4 * sigma)


@inner_kernel
def measure(scene: Scene, raw: np.ndarray, peak: Outline, ground: Ground, found: Any) -> None:
    now, net = scene.now[0], scene.net
    top = scene.ridge[HEIGHT, MAX_REACH] - ground.level
    found.apex, found.area, found.noise, found.hump = (
        scene.ridge[POSITION, MAX_REACH],
        0.0,
        now.noise,
        ground.level,
    )
    found.rows_before, found.rows_after = peak.before.rows, peak.after.rows
    integrate(scene, peak, ground, found)

    off_centre = found.apex - peak.scan
    front = crossing(net, peak.scan, -1, peak.front.length, ground.level + 0.5 * top) + off_centre
    back = crossing(net, peak.scan, 1, peak.back.length, ground.level + 0.5 * top) - off_centre
    if math.isnan(front) or math.isnan(back):
        front = back = back if back > 0 else front if front > 0 else peak.sigma * HALF_WIDTH_SIGMAS
    # Undo the smoothing, which made the slice wider and lower.
    smoothed = 0.5 * (front + back) / HALF_WIDTH_SIGMAS
    found.sigma2 = math.sqrt(max(smoothed**2 - now.blur**2, 0.25 * smoothed**2))
    found.height = top * min(smoothed / found.sigma2, 1.25)

    is_saturated = found.height > 50 * now.noise and is_clipped(raw, peak.scan, smoothed, found.height)
    if is_saturated:
        # The highest point of a flat top may lie anywhere on it.
        found.position = found.apex + 0.5 * (back - front) + found.centre * now.slant * now.sigma2

    found.tailing = np.nan
    if (
        not is_saturated
        and found.height > MIN_TAILING_SNR * peak.noise
        and at(scene.streak, peak.scan) < 0.01 * top
    ):
        foot = ground.level + 0.05 * found.height
        front = crossing(scene.corrected, peak.scan, -1, peak.front.length, foot) + off_centre
        back = crossing(scene.corrected, peak.scan, 1, peak.back.length, foot) - off_centre
        found.tailing = (front + back) / (2 * front) if front > 0 else np.nan

    valley = max(
        peak.front.low if peak.front.in_valley else -np.inf,
        peak.back.low if peak.back.in_valley else -np.inf,
        peak.before.low if peak.before.ending == VALLEY else -np.inf,
        peak.after.low if peak.after.ending == VALLEY else -np.inf,
    )
    found.flags = OVERLAPPED if valley - ground.level > 0.05 * top + 2 * peak.noise else 0
    found.flags |= SATURATED if is_saturated else 0
