"""Whether a maximum of the net signal is a peak's apex, or part of a higher one, and to what degree.

It is part of a higher one if only a shallow valley lies between them (its prominence), or if it is a slice
that the next modulation continues (the linking step of Peters et al., J. Chromatogr. A 2007). Close to either
limit it belongs to the higher one in part, so that no volume jumps when a shoulder becomes a peak.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .background import Scene
from .frontier import Frontier, clear, reach, take_highest

HALF_WIDTH_SIGMAS = math.sqrt(2 * math.log(2))
USUAL_SKEW_PERIODS = -0.003
"""How much later a slice comes than the one before. Places so far apart are neighbours."""
VALLEY_SIGMAS = 2.5
VALLEY_SHARE = 0.1
"""The depth of a valley that parts two peaks, in noise levels and heights. Raising either joins more."""
LINK_SKEW_SIGMAS = -0.8
"""Where the next slice is expected. Oven ramps make it come earlier."""
LINK_REACH_SIGMAS = (1.2, 2.0)
"""Slices so close to the expected place are linked wholly, and not at all. Raising it joins more."""


class Terrain(NamedTuple):
    """The net signal as a surface, and the part of it that may be walked on."""

    net: np.ndarray
    lag: int
    """Scans to the neighbour in the next modulation."""
    first: int
    end: int
    noise: float


class Bond(NamedTuple):
    share: float
    """How much of a maximum belongs to the higher place; 0 for an apex."""
    higher: int


@inner_kernel
def neighbours(terrain: Terrain, place: int) -> tuple[int, int, int, int]:
    return place - 1, place + 1, place - terrain.lag, place + terrain.lag


@inner_kernel
def is_above(net: np.ndarray, one: int, other: int) -> bool:
    """Of two equal places, the earlier counts as the higher."""
    level, other_level = net[np.uint64(one)], net[np.uint64(other)]
    return level > other_level or (level == other_level and one < other)


@inner_kernel
def highest_around(terrain: Terrain, place: int) -> int:
    highest = place
    for other in neighbours(terrain, place):
        if is_above(terrain.net, other, highest):
            highest = other
    return highest


@inner_kernel
def ramp(value: float, full_at: float, none_at: float) -> float:
    """A soft threshold: 1 on one side, 0 on the other, and a straight line between."""
    return min(max((none_at - value) / (none_at - full_at), 0.0), 1.0)


@inner_kernel
def summit(net: np.ndarray, place: int) -> tuple[float, float]:
    """The position and height of the parabola through a maximum and its neighbours."""
    before, top, after = float(net[place - 1]), float(net[place]), float(net[place + 1])
    bend = 2 * top - before - after
    if bend <= 0:
        return float(place), top
    offset = min(max(0.5 * (after - before) / bend, -0.5), 0.5)
    return place + offset, top + 0.25 * (after - before) * offset


@inner_kernel
def crossing(net: np.ndarray, place: int, step: int, level: float, limit: int) -> float:
    """How far from a maximum its flank falls through a level; NaN if a higher slice comes first."""
    for distance in range(1, limit + 1):
        value = net[place + step * distance]
        if value <= level:
            return distance - (level - value) / max(net[place + step * (distance - 1)] - value, 1e-300)
        if value > net[place]:
            break
    return np.nan


@inner_kernel
def slice_sigma(terrain: Terrain, place: int) -> float:
    """In scans, by the steeper flank, which is the less likely to be a tail or a neighbour."""
    position, top = summit(terrain.net, place)
    limit = terrain.lag // 4
    front = crossing(terrain.net, place, -1, 0.5 * top, limit) + position - place
    back = crossing(terrain.net, place, 1, 0.5 * top, limit) - position + place
    half = front if front < back or math.isnan(back) else back
    return max(half / HALF_WIDTH_SIGMAS, 0.5) if half > 0 else 0.5


@inner_kernel
def _by_linking(terrain: Terrain, stride: float, place: int) -> Bond:
    net = terrain.net
    position = summit(net, place)[0]
    sigma = slice_sigma(terrain, place)
    bond = Bond(0.0, place)
    for step in (-1, 1):
        expected = position + step * (stride + LINK_SKEW_SIGMAS * sigma)
        most = LINK_REACH_SIGMAS[1] * sigma
        for other in range(int(expected - most), int(expected + most) + 2):
            if is_above(net, other, place) and net[other - 1] < net[other] >= net[other + 1]:
                share = ramp(abs(summit(net, other)[0] - expected) / sigma, *LINK_REACH_SIGMAS)
                if share > bond.share:
                    bond = Bond(share, other)
    return bond


@inner_kernel
def _by_prominence(terrain: Terrain, frontier: Frontier, place: int) -> Bond:
    """Flood downhill from the maximum until a higher place is met, or a full valley's depth."""
    net = terrain.net
    top = float(net[place])
    depth = math.hypot(VALLEY_SIGMAS * terrain.noise, VALLEY_SHARE * top)
    lowest = max(top - depth, 0.5 * terrain.noise)
    saddle = top
    clear(frontier)
    reach(frontier, place, top)
    while frontier.counts[0]:
        here = take_highest(frontier)
        if is_above(net, here, place):
            return Bond(ramp((top - saddle) / depth, 0.0, 1.0), here)
        saddle = min(saddle, net[here])
        for other in neighbours(terrain, here):
            if net[other] > lowest and terrain.first <= other < terrain.end:
                reach(frontier, other, net[other])
    return Bond(0.0, place)


@inner_kernel
def bond_of(scene: Scene, terrain: Terrain, frontier: Frontier, maximum: int) -> Bond:
    linked = _by_linking(terrain, scene.stride, maximum)
    if linked.share == 1:
        return linked
    shoulder = _by_prominence(terrain, frontier, maximum)
    return shoulder if shoulder.share > linked.share else linked
