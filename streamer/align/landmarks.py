"""The peaks that runs are matched by."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..chromatogram import Chromatogram
from ..jit import kernel
from ..peaks import is_solvent
from ..timing import Timing, shortest

RIVALS = 8
"""A peak ranks by the room around it that holds fewer rivals than this. Raising it favours volume."""
RIVAL_SHARE = 0.6
"""A rival has at least this share of the peak's volume. Lowering it drops more pieces of streaks."""
ROOM_SHAPES = np.array([100.0, 2000.0])
"""Modulations that count as far as one turn round the cylinder: for clusters, and for streaks."""
MOST_CANDIDATES = 5000
NEIGHBOURS = 10
"""That a density is estimated from. More make it steadier, and blind to thin bands."""
CELL_SHAPES = (100.0, 400.0, 1600.0)
"""As `ROOM_SHAPES`. A run's densities are taken in the one that describes it best."""


def placed(peaks: np.ndarray) -> np.ndarray:
    return peaks[np.isfinite(peaks["rt1_s"] + peaks["rt2_s"])]


def places(peaks: np.ndarray) -> np.ndarray:
    return np.column_stack((peaks["rt1_s"], peaks["rt2_s"]))


def short_way(shifts_s: np.ndarray, period_s: float) -> np.ndarray:
    return np.stack(shortest(shifts_s[..., 0], shifts_s[..., 1], period_s), axis=-1)


def ranked(run: Chromatogram, until_s: float = math.inf) -> np.ndarray:
    """The indices of the usable peaks, best landmark first: those that stand out from the most room.

    This is adaptive non-maximal suppression (Brown, Szeliski and Winder, CVPR 2005). It spreads the
    landmarks over the run, and passes over solvent and bleed that another program has cut into rows.
    """
    peaks = run.peaks
    measured = np.isfinite(peaks["rt1_s"] + peaks["rt2_s"] + peaks["volume"]) & ~is_solvent(peaks)
    usable = np.flatnonzero(measured & (peaks["volume"] > 0) & (peaks["rt1_s"] <= until_s))
    by_volume = usable[np.argsort(-peaks["volume"][usable], kind="stable")]
    candidates = peaks[by_volume[:MOST_CANDIDATES]]
    volumes = candidates["volume"]
    rival_counts = np.searchsorted(-volumes, -RIVAL_SHARE * volumes, side="right")
    along, across = np.ascontiguousarray(places(candidates).T / run.timing.period_s)
    rooms = np.min([_rooms(along, across, rival_counts, shape) for shape in ROOM_SHAPES], axis=0)
    return np.append(by_volume[np.argsort(-rooms, kind="stable")], by_volume[MOST_CANDIDATES:])


@kernel
def _rooms(along: np.ndarray, across: np.ndarray, rival_counts: np.ndarray, shape: float) -> np.ndarray:
    """The area of the ellipse round each peak that reaches its last rival. Peaks come largest first."""
    rooms = np.empty(len(along))
    nearest = np.empty(RIVALS)
    for peak in range(len(along)):
        nearest[:] = np.inf
        for rival in range(rival_counts[peak]):
            area = (along[rival] - along[peak]) ** 2 / shape + (across[rival] - across[peak]) ** 2 * shape
            if area < nearest[-1] and rival != peak:
                at = RIVALS - 1
                while at and nearest[at - 1] > area:
                    nearest[at] = nearest[at - 1]
                    at -= 1
                nearest[at] = area
        rooms[peak] = nearest[-1]
    return rooms


class CylinderTree:
    """Nearest neighbours among places, across the seam too, in units of `scale_s`."""

    def __init__(self, places_s: np.ndarray, period_s: float, scale_s: np.ndarray) -> None:
        turn_s = np.array([-period_s, period_s])
        self._period_s, self._scale_s, self._count = period_s, scale_s, len(places_s)
        self._tree = KDTree(np.concatenate((places_s, places_s + turn_s, places_s - turn_s)) / scale_s)

    def nearest(self, places_s: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Distances and indices, each (..., count)."""
        centre_s = np.array([0.0, self._period_s / 2])
        inside_s = short_way(places_s - centre_s, self._period_s) + centre_s
        distances, indices = self._tree.query(inside_s / self._scale_s, range(1, count + 1))
        return distances, indices % self._count


@dataclass(frozen=True)
class Landmarks:
    """Some of a run's peaks, best first."""

    run: Chromatogram
    indices: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def timing(self) -> Timing:
        return self.run.timing

    @cached_property
    def peaks(self) -> np.ndarray:
        return self.run.peaks[self.indices]

    @cached_property
    def places_s(self) -> np.ndarray:
        return places(self.peaks)

    @cached_property
    def scatter_s(self) -> np.ndarray:
        """How well a peak's place can be expected to repeat, in each dimension."""
        period_s = self.timing.period_s
        widths_s = [self.peaks[name][self.peaks[name] > 0] for name in ("width1_s", "width2_s")]
        typical_s = np.array([np.median(each) if len(each) else 0.0 for each in widths_s])
        least_s = (0.3 * period_s, max(0.003 * period_s, 0.5 * self.timing.pixel_s))
        return np.maximum(0.1 * typical_s, least_s)

    @cached_property
    def is_on_grid(self) -> bool:
        """Whether rt1 is that of the tallest slice, as in most imported tables, and not a mean."""
        turns = self.places_s[:, 0] / self.timing.period_s
        steps = np.diff(np.sort(turns))
        return bool(np.mean(np.abs(steps - np.round(steps)) < 0.02) > 0.7)

    @cached_property
    def surroundings(self) -> tuple[np.ndarray, np.ndarray]:
        """Landmarks per s² around each one, and the indices of those nearest to it, itself among them."""
        period_s = self.timing.period_s
        count = min(NEIGHBOURS, len(self) - 1)
        options = []
        for shape in CELL_SHAPES:
            scale_s = period_s * np.array([shape, 1.0])
            tree = CylinderTree(self.places_s, period_s, scale_s)
            distances, nearest = tree.nearest(self.places_s, count + 1)
            area_s2 = np.pi * np.maximum(distances[:, -1], 1e-3) ** 2 * scale_s.prod()
            options.append((count / area_s2, nearest))
        return max(options, key=lambda option: np.log(option[0]).mean())
