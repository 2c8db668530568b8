"""The peaks that runs are matched by, and what a likeness between two of them is worth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..chromatogram import Chromatogram
from ..timing import Timing, shortest

STRETCHES = 8
"""Parts of the run that each get a share of the landmarks, however weak their peaks are."""
NEIGHBOURS = 4
CELL_SHAPES = (20.0, 150.0, 1500.0)
"""Modulations that count as far as one turn round the cylinder: from columns of peaks to bands."""
VOLUME_SCATTERS = ((0.45, 0.2), (0.35, 0.7), (0.2, 10.0))
"""The share and log scatter of volumes that repeat, that vary, and that say nothing."""
SPECTRAL_SHARPNESS = 12.0
SPOILT_SPECTRA = 0.1


def placed(peaks: np.ndarray) -> np.ndarray:
    return peaks[np.isfinite(peaks["rt1_s"] + peaks["rt2_s"])]


def places(peaks: np.ndarray) -> np.ndarray:
    return np.column_stack((peaks["rt1_s"], peaks["rt2_s"]))


def short_way(shifts_s: np.ndarray, period_s: float) -> np.ndarray:
    return np.stack(shortest(shifts_s[..., 0], shifts_s[..., 1], period_s), axis=-1)


def ranked(peaks: np.ndarray, until_s: float) -> np.ndarray:
    """The indices of the usable peaks, best landmark first."""
    measured = np.isfinite(peaks["rt1_s"] + peaks["rt2_s"] + peaks["volume"])
    usable = np.flatnonzero(measured & (peaks["volume"] > 0) & (peaks["rt1_s"] <= until_s))
    if not len(usable):
        return usable
    by_volume = usable[np.argsort(-peaks["volume"][usable], kind="stable")]
    rt1_s = peaks["rt1_s"][by_volume]
    stretch = (STRETCHES * (rt1_s - rt1_s.min()) / (np.ptp(rt1_s) + 1e-6)).astype(int)
    rank = np.arange(len(usable))
    rank_in_stretch = np.cumsum(stretch[:, None] == np.arange(STRETCHES), axis=0)[rank, stretch]
    return by_volume[np.argsort(np.minimum(rank, 3 * STRETCHES * rank_in_stretch), kind="stable")]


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

    timing: Timing
    indices: np.ndarray
    peaks: np.ndarray
    spectra: np.ndarray | None
    """Square roots, of unit length, on the channels that both runs have."""

    @classmethod
    def of(cls, run: Chromatogram, other: Chromatogram, indices: np.ndarray) -> "Landmarks":
        return cls(run.timing, indices, run.peaks[indices], _comparable_spectra(run, other, indices))

    def __len__(self) -> int:
        return len(self.indices)

    def best(self, count: int) -> "Landmarks":
        if count >= len(self):
            return self
        spectra = None if self.spectra is None else self.spectra[:count]
        return Landmarks(self.timing, self.indices[:count], self.peaks[:count], spectra)

    @cached_property
    def places_s(self) -> np.ndarray:
        return places(self.peaks)

    @cached_property
    def scatter_s(self) -> np.ndarray:
        """How well a peak's place can be expected to repeat, in each dimension."""
        period_s = self.timing.period_s
        widths_s = [self.peaks[name][self.peaks[name] > 0] for name in ("width1_s", "width2_s")]
        typical_s = np.array([np.median(each) if len(each) else 0.0 for each in widths_s])
        return np.maximum(0.1 * typical_s, (0.3 * period_s, max(0.003 * period_s, 0.5 * self.timing.pixel_s)))

    @cached_property
    def density(self) -> np.ndarray:
        """Landmarks per s² around each one. It errs high, since peaks come in bands and clusters."""
        period_s, densities = self.timing.period_s, []
        for shape in CELL_SHAPES:
            scale_s = period_s * np.array([shape, 1.0])
            distances, _ = CylinderTree(self.places_s, period_s, scale_s).nearest(
                self.places_s, NEIGHBOURS + 1
            )
            densities.append(NEIGHBOURS / (np.pi * np.maximum(distances[:, -1], 1e-3) ** 2 * scale_s.prod()))
        return np.max(densities, axis=0)


def _comparable_spectra(run: Chromatogram, other: Chromatogram, indices: np.ndarray) -> np.ndarray | None:
    if run.spectra is None or run.channels is None or other.spectra is None or other.channels is None:
        return None
    own = np.round(run.channels)
    common = np.intersect1d(own, np.round(other.channels))
    if len(common) < 3:
        return None
    spectra = np.nan_to_num(run.spectra[indices])
    if not np.array_equal(own, common):
        spectra = spectra @ (own[:, None] == common).astype(np.float32)
    roots = np.sqrt(np.maximum(spectra, 0))
    return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-30)


def likeness(run: Landmarks, reference: Landmarks, log_response: float) -> np.ndarray:
    """(run, reference): the odds that volumes and spectra give for being one compound.

    Each factor averages 1 along a row, so between strangers it lends no evidence.
    """
    own, other = (np.log(each.peaks["volume"]).astype(np.float32) for each in (run, reference))
    squares = (own[:, None] - float(log_response) - other) ** 2
    odds = np.zeros_like(squares)
    for share, scatter in VOLUME_SCATTERS:
        odds += share * _relative(1 / (1 + squares / (3 * scatter**2)) ** 2)
    if run.spectra is not None and reference.spectra is not None:
        alike = np.exp(SPECTRAL_SHARPNESS * (run.spectra @ reference.spectra.T - 1))
        odds *= SPOILT_SPECTRA + (1 - SPOILT_SPECTRA) * _relative(alike)
    return odds


def _relative(weights: np.ndarray) -> np.ndarray:
    return weights / weights.mean(axis=1, keepdims=True)
