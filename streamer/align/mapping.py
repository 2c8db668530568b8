"""The map between two cylinders: a smooth field, and the knowledge of which peaks have wrapped round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..chromatogram import Chromatogram
from .field import Basis, Field, fit, spread, turned, unwrapped
from .landmarks import CylinderTree, places, short_way
from .matching import MIN_MATCHES, OTHER_TURN, Matches, both_turns

OWN_GROUND = 8.0
"""How far round a peak, in units of scatter, a place is taken to belong to it."""
INVERSION_STEPS = 20


@dataclass(frozen=True)
class Sheet:
    """One run's cylinder, cut open. Strays are peaks that belong on the other side of the cut."""

    period_s: float
    cut_s: float
    scatter_s: np.ndarray
    peaks_s: np.ndarray
    """Unwrapped."""
    strays: np.ndarray

    @cached_property
    def _tree(self) -> CylinderTree:
        return CylinderTree(unwrapped(self.peaks_s, 0.0, self.period_s), self.period_s, self.scatter_s)

    def unwrap(self, places_s: np.ndarray) -> np.ndarray:
        """A place on a peak goes with that peak, and any other by the cut."""
        cuts_s = np.full(len(places_s), self.cut_s)
        if self.strays.any():
            distances, nearest = (each[:, 0] for each in self._tree.nearest(places_s, 1))
            owned = distances < OWN_GROUND
            cuts_s[owned] = self.peaks_s[nearest[owned], 1] - self.period_s / 2
        return unwrapped(places_s, cuts_s, self.period_s)


@dataclass(frozen=True)
class Mapping:
    field: Field
    run: Chromatogram
    reference: Chromatogram
    matches: Matches
    scatter_s: np.ndarray

    def forward(self, places_s: np.ndarray) -> np.ndarray:
        unwrapped_s = self.run_sheet.unwrap(places_s)
        return unwrapped_s - self.field.at(unwrapped_s)

    def backward(self, places_s: np.ndarray) -> np.ndarray:
        target_s = source_s = self._reference_sheet.unwrap(places_s)
        for _ in range(INVERSION_STEPS):
            source_s = target_s + self.field.at(source_s)
        return source_s

    @cached_property
    def run_sheet(self) -> Sheet:
        period_s, cut_s = self.run.timing.period_s, self.matches.cut_s
        peaks = _placed(self.run.peaks)
        options_s = both_turns(places(peaks), cut_s, period_s)
        expected_s = options_s - self.field.at(options_s)
        others_s = places(_placed(self.reference.peaks))
        tree = CylinderTree(others_s, self.reference.timing.period_s, self.scatter_s)
        return Sheet(period_s, cut_s, self.scatter_s, options_s[0], np.zeros(len(peaks), bool))

    @cached_property
    def _reference_sheet(self) -> Sheet:
        sheet = self.run_sheet
        peaks_s = sheet.peaks_s - self.field.at(sheet.peaks_s)
        period_s = self.reference.timing.period_s
        middle_s = np.array([self.field.basis.centre_s[0], sheet.cut_s + sheet.period_s / 2])
        cut_s = (middle_s - self.field.at(middle_s))[1] - period_s / 2
        strays = (peaks_s[:, 1] < cut_s) | (peaks_s[:, 1] >= cut_s + period_s)
        return Sheet(period_s, cut_s, self.scatter_s, peaks_s, strays)


def _placed(peaks: np.ndarray) -> np.ndarray:
    return peaks[np.isfinite(peaks["rt1_s"] + peaks["rt2_s"])]
