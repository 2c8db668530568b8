"""Integrating a peak over its basin, and measuring its shape."""

import math
from typing import Any

import numpy as np

from ..jit import inner_kernel
from ..peaks import OUTLINE_ROWS, Flag
from .background import Scene
from .basin import Basin
from .maxima import HALF_WIDTH_SIGMAS, Terrain, crossing, ramp, slice_sigma, summit
from .tape import at

SATURATED, OVERLAPPED = int(Flag.SATURATED), int(Flag.OVERLAPPED)
REACH_ROWS = OUTLINE_ROWS // 2
"""How many modulations a peak may extend to either side of its apex."""
FOOT_SIGMAS = 2.5
FOOT_SHARE = 0.01
FOOT_STREAK_SHARE = 0.15
"""The signal counts from a level that grows with the noise, the height and the streak beneath. Lowering any
of these lets in more of long tails, and more noise."""
HIGHEST_FOOT = 0.3
"""As a share of the height, so that the faintest peaks keep something to integrate."""
SHARED_LEVEL = 0.05
"""A peak is overlapped if it shares signal with another above this share of its height."""
MIN_TAILING_SNR = 40.0
"""Below this, 5 % of the height lies in the noise."""
FLAT_TOP = 5e-4
"""A top that is level to this share of the height is clipped. Raising it flags broad peaks as saturated."""
MIN_SATURATED_SNR = 50.0

FOOTPRINT_DTYPE = np.dtype(
    [
        ("apex", "i8"),  # the scan of the tallest slice
        ("centre", "f8"),  # the volume-weighted modulation, counted from that slice
        ("position", "f8"),  # the apex at that centre, carried back to the tallest slice's modulation
        ("area", "f8"),  # in signal × scans
        ("height", "f8"),
        ("noise", "f8"),
        ("sigma1", "f8"),  # in modulations
        ("sigma2", "f8"),  # in scans
        ("skew", "f8"),  # in scans a modulation
        ("tailing", "f8"),
        ("flags", "i8"),
        ("outline", "f8", (OUTLINE_ROWS, 2)),  # each slice's first and last scan, counted from the apex
    ]
)
SLICE_DTYPE = np.dtype([("area", "f8"), ("top", "f8"), ("crown", "f8"), ("crown_moment", "f8")])


@inner_kernel
def foot_of(scene: Scene, apex: int, noise: float) -> float:
    top = scene.net[apex]
    relative = FOOT_SHARE * top + FOOT_STREAK_SHARE * (scene.narrow[apex] - top)
    return min(math.hypot(FOOT_SIGMAS * noise, relative), HIGHEST_FOOT * top)


@inner_kernel
def _sum_slices(scene: Scene, basin: Basin, apex: int, foot: float, slices: np.ndarray, found: Any) -> float:
    """Returns the highest level at which the peak shares signal with another."""
    for row in range(OUTLINE_ROWS):
        slices[row].area = slices[row].top = slices[row].crown = slices[row].crown_moment = 0.0
        found.outline[row, 0] = found.outline[row, 1] = np.nan
    shared_level = 0.0
    for n in range(basin.frontier.counts[1]):
        place = basin.frontier.reached[n]
        level = float(scene.net[place])
        share = basin.shares[place]
        row = int((place - apex) / scene.stride + REACH_ROWS + 0.5)
        own = slices[row]
        own.area += share * level * ramp(level, 1.5 * foot, 0.5 * foot)
        own.top = max(own.top, share * level)
        if share < 0.5:
            shared_level = max(shared_level, level)
        elif level > foot:
            if not found.outline[row, 0] <= place - apex:
                found.outline[row, 0] = place - apex
            if not found.outline[row, 1] >= place - apex:
                found.outline[row, 1] = place - apex
    for n in range(basin.frontier.counts[1]):
        place = basin.frontier.reached[n]
        row = int((place - apex) / scene.stride + REACH_ROWS + 0.5)
        own = slices[row]
        crown = max(basin.shares[place] * scene.net[place] - 0.5 * own.top, 0.0) ** 2
        own.crown += crown
        own.crown_moment += crown * (place - apex - (row - REACH_ROWS) * scene.stride)
    return shared_level


@inner_kernel
def _take_moments(slices: np.ndarray, found: Any) -> None:
    """Area, centre and width from the slices' areas; position and skew from a line through their crowns."""
    area = area_rows = area_squares = 0.0
    crown = crown_rows = crown_squares = shifts = shift_rows = 0.0
    for n in range(OUTLINE_ROWS):
        row = n - REACH_ROWS
        area += slices[n].area
        area_rows += slices[n].area * row
        area_squares += slices[n].area * row**2
        crown += slices[n].crown
        crown_rows += slices[n].crown * row
        crown_squares += slices[n].crown * row**2
        shifts += slices[n].crown_moment
        shift_rows += slices[n].crown_moment * row
    found.area = area
    found.centre = area_rows / area
    found.sigma1 = math.sqrt(max(area_squares / area - found.centre**2, 1 / 12))
    spread = crown_squares - crown_rows**2 / crown
    found.skew = (shift_rows - crown_rows * shifts / crown) / spread if spread > 1e-3 * crown else np.nan
    along = 0.0 if math.isnan(found.skew) else found.skew * (found.centre - crown_rows / crown)
    found.position = found.apex + shifts / crown + along


@inner_kernel
def _is_clipped(raw: np.ndarray, scan: int, sigma: float, height: float) -> bool:
    """Whether the top is flatter than any peak of this width could be."""
    reach = int(2 * sigma) + 1
    highest = -np.inf
    for i in range(scan - reach, scan + reach + 1):
        highest = max(highest, at(raw, i))
    level = 0
    for i in range(scan - reach, scan + reach + 1):
        level += highest - at(raw, i) < FLAT_TOP * height
    return level >= max(3, 0.4 * sigma)


@inner_kernel
def _flanks(terrain: Terrain, apex: int, share: float) -> tuple[float, float]:
    """Scans from the summit to where the front and the back fall through a share of its height."""
    position, top = summit(terrain.net, apex)
    front = crossing(terrain.net, apex, -1, share * top, terrain.lag // 2) + position - apex
    back = crossing(terrain.net, apex, 1, share * top, terrain.lag // 2) - position + apex
    return front, back


@inner_kernel
def _held(basin: Basin, apex: int, distance: float) -> float:
    """The distance, or NaN if the place there is mostly another peak's."""
    return abs(distance) if abs(distance) > 0 and basin.shares[apex + int(distance)] > 0.5 else np.nan


@inner_kernel
def _tailing(scene: Scene, terrain: Terrain, basin: Basin, apex: int) -> float:
    """The USP factor, from the flanks at 5 % as they were before the smoothing."""
    front, back = _flanks(terrain, apex, 0.05)
    front = _held(basin, apex, -front)
    back = _held(basin, apex, back)
    blurred = 2 * math.log(20) * scene.blur**2
    front = math.sqrt(max(front**2 - blurred, 0.25 * front**2))
    back = math.sqrt(max(back**2 - blurred, 0.25 * back**2))
    return (front + back) / (2 * front)


@inner_kernel
def measure(
    scene: Scene, terrain: Terrain, basin: Basin, raw: np.ndarray, apex: int, slices: np.ndarray, found: Any
) -> None:
    top = summit(scene.net, apex)[1]
    noise = terrain.noise
    foot = foot_of(scene, apex, noise)
    found.apex = apex + scene.first[0]
    found.noise = noise
    shared_level = _sum_slices(scene, basin, apex, foot, slices, found)
    _take_moments(slices, found)
    # Of a Gaussian peak, the same share of the volume lies beyond the foot as the foot is of the height.
    found.area /= 1 - foot / top
    # And the part that is left out holds more than its share of the variance.
    found.sigma1 /= math.sqrt(1 - foot / top * math.log(top / foot) / (1 - foot / top))

    front, back = _flanks(terrain, apex, 0.5)
    blurred = (_held(basin, apex, -front) + _held(basin, apex, back)) / (2 * HALF_WIDTH_SIGMAS)
    if not blurred > 0:
        blurred = slice_sigma(terrain, apex)
    # The smoothing made the slice wider and lower.
    found.sigma2 = math.sqrt(max(blurred**2 - scene.blur**2, 0.25 * blurred**2))
    found.height = top * blurred / found.sigma2

    is_saturated = top > MIN_SATURATED_SNR * noise and _is_clipped(raw, found.apex, blurred, top)
    has_tailing = top > MIN_TAILING_SNR * noise and not is_saturated
    found.tailing = _tailing(scene, terrain, basin, apex) if has_tailing else np.nan
    found.flags = OVERLAPPED if shared_level > SHARED_LEVEL * top + 2 * noise else 0
    found.flags |= SATURATED if is_saturated else 0
