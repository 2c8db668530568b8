"""A peak's share of each place around it: a watershed with soft edges.

The signal at each place flows uphill to all its higher neighbours, in proportion to their rise (multiple flow
directions; Freeman, Computers & Geosciences 1991). A peak's share is what arrives at its apex. So a valley's
floor is shared by the peaks on either side, and shifts between them gradually as the signal changes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from ..peaks import OUTLINE_ROWS
from .background import Scene
from .frontier import Frontier, clear, reach, take_highest
from .maxima import Terrain, bond_of, highest_around, is_above, neighbours, ramp, slice_sigma

LEAST_SHARE = 0.02
"""A basin spreads no further from a place that it holds less of. Lowering it costs time."""
USUAL_SIGMA_PERIODS = 0.012
"""A rise within a modulation counts for this many scans. Raising it keeps slices whole."""
TAIL_WIDTHS = (1.7, 2.0)
"""In each dimension: a peak's signal counts in full this many times further out than a Gaussian of its width
would carry it, and not at all from twice that. Raising it lets in more of long tails, and of streaks."""
LEAST_SIGMA1 = 0.6
"""In modulations. A narrower peak's width in the first dimension cannot be told from its top."""


class Basin(NamedTuple):
    frontier: Frontier
    shares: np.ndarray
    """Valid at the places that the frontier has reached."""
    climbed: Frontier
    """Places on other slopes whose maximum has been looked at."""
    scout: Frontier
    middles: np.ndarray
    """The highest place of each of the peak's slices, or 0."""

    @classmethod
    def new(cls, size: int) -> "Basin":
        shares = np.zeros(size, np.float32)
        middles = np.zeros(OUTLINE_ROWS + 2, np.int64)
        return cls(Frontier.new(size), shares, Frontier.new(size), Frontier.new(size), middles)


@inner_kernel
def _inflow(basin: Basin, terrain: Terrain, place: int, in_row_weight: float) -> float:
    """The mean share of a place's higher neighbours. A maximum has none, and keeps its own."""
    net = terrain.net
    total = 0.0
    own = 0.0
    for other in neighbours(terrain, place):
        if is_above(net, other, place):
            rise = (net[other] - net[place] + 1e-30) * (in_row_weight if abs(other - place) == 1 else 1.0)
            total += rise
            own += rise * basin.shares[other]
    return own / total if total else basin.shares[place]


@inner_kernel
def _claim_shoulder(basin: Basin, scene: Scene, terrain: Terrain, place: int, apex: int) -> bool:
    """Climb another slope. If its maximum belongs to this basin, by way of others or not, add it."""
    net = terrain.net
    shoulder = -1
    share = 1.0
    while not basin.frontier.is_reached[place]:
        is_outside = not terrain.first <= place < terrain.end
        if is_outside or basin.climbed.is_reached[place] or is_above(net, place, apex):
            return False
        if shoulder < 0:
            reach(basin.climbed, place, 0.0)
        higher = highest_around(terrain, place)
        if higher == place:
            bond = bond_of(scene, terrain, basin.scout, place)
            shoulder = place if shoulder < 0 else shoulder
            share *= bond.share
            higher = bond.higher
        if share < LEAST_SHARE:
            return False
        place = higher
    if shoulder < 0 or share * basin.shares[place] < LEAST_SHARE:
        return False
    basin.shares[shoulder] = share * basin.shares[place]
    reach(basin.frontier, shoulder, net[shoulder])
    return True


@inner_kernel
def _plausible_share(
    terrain: Terrain, place: int, apex: int, middle: int, sigma2: float, crown: float
) -> float:
    """How much of the signal at a place can be the peak's. `crown` is its volume above half height."""
    top = terrain.net[apex]
    sigma1 = max(crown / (math.pi * sigma2 * top), LEAST_SIGMA1)
    rows = np.rint((place - apex) / terrain.lag)
    along = rows / (TAIL_WIDTHS[0] * sigma1)
    across = (place - middle) / (TAIL_WIDTHS[1] * sigma2)
    squared = along**2 + across**2
    return ramp(math.sqrt(squared / (2 * math.log(top / terrain.net[place]))), 1.0, 2.0)


@inner_kernel
def fill(basin: Basin, scene: Scene, terrain: Terrain, apex: int, floor: float) -> None:
    """Work out the apex's share of every place above `floor`, from the top down."""
    net = terrain.net
    frontier = basin.frontier
    in_row_weight = max(USUAL_SIGMA_PERIODS * scene.stride, 1.0)
    for n in range(frontier.counts[1]):
        basin.shares[frontier.reached[n]] = 0
    clear(frontier)
    clear(basin.climbed)
    sigma2 = slice_sigma(terrain, apex)
    crown = 0.0
    basin.middles[:] = 0
    basin.shares[apex] = 1
    reach(frontier, apex, net[apex])
    while frontier.counts[0]:
        place = frontier.heap[0]
        share = _inflow(basin, terrain, place, in_row_weight)
        # A shoulder's slope must have its shares before the valley beside it gets one.
        must_wait = False
        for other in neighbours(terrain, place):
            if share >= LEAST_SHARE and not frontier.is_reached[other] and is_above(net, other, place):
                must_wait |= _claim_shoulder(basin, scene, terrain, other, apex)
        if must_wait:
            continue
        take_highest(frontier)
        row = round((place - apex) / terrain.lag) + len(basin.middles) // 2
        if not basin.middles[row]:
            basin.middles[row] = place
        if net[place] >= 0.5 * net[apex]:
            crown += share * net[place]
        else:
            share = min(share, _plausible_share(terrain, place, apex, basin.middles[row], sigma2, crown))
        basin.shares[place] = share
        if share < LEAST_SHARE:
            continue
        for other in neighbours(terrain, place):
            if net[other] > floor and terrain.first <= other < terrain.end and is_above(net, place, other):
                reach(frontier, other, net[other])
