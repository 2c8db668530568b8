"""The map between two cylinders: a smooth field, and the knowledge of which peaks have wrapped round."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..chromatogram import Chromatogram
from .field import Field, fit, spread, unwrapped
from .landmarks import CylinderTree, placed, places
from .matching import MIN_MATCHES, Matches, both_turns, near, stray_odds

OWN_GROUND = 8.0
"""How far round a peak, in units of scatter, a place is taken to belong to it."""
INVERSION_STEPS = 30
NUDGE_S = 1e-3
LEAST_SLOPE = 0.3
"""Keeps the steps of the inversion short where the map is nearly flat."""


@dataclass(frozen=True)
class Sheet:
    """One run's cylinder, cut open. Strays are peaks that belong on the other side of the cut."""

    period_s: float
    cut_s: float
    scatter_s: np.ndarray
    peaks: np.ndarray
    peaks_s: np.ndarray
    """Their unwrapped places."""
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
        """By Newton's method in each dimension, since a shift may change faster than time itself."""
        target_s = self._reference_sheet.unwrap(places_s)
        source_s = target_s
        for _ in range(INVERSION_STEPS):
            shifts_s = self.field.at(source_s)
            misses_s = target_s + shifts_s - source_s
            if np.allclose(misses_s, 0, atol=1e-5):
                break
            slopes = [(self.field.at(source_s + NUDGE_S * np.eye(2)[n]) - shifts_s)[:, n] for n in (0, 1)]
            source_s = source_s + misses_s / np.maximum(1 - np.transpose(slopes) / NUDGE_S, LEAST_SLOPE)
        return source_s

    @cached_property
    def run_sheet(self) -> Sheet:
        period_s, cut_s = self.run.timing.period_s, self.matches.cut_s
        peaks = placed(self.run.peaks)
        options_s = both_turns(places(peaks), cut_s, period_s)
        shifts_s = self.field.at(options_s)
        strays = (np.abs(shifts_s[1] - shifts_s[0]) > 0.3 * self.scatter_s).any(axis=1)
        if strays.any():
            odds = stray_odds(options_s, cut_s, period_s) * self._counterpart_odds(options_s - shifts_s)
            for measure in ("width2_s", "skew_s"):
                odds *= self._shape_odds(measure, options_s, peaks[measure])
            strays &= odds > 1
        peaks_s = np.where(strays[:, None], options_s[1], options_s[0])
        return Sheet(period_s, cut_s, self.scatter_s, peaks, peaks_s, strays)

    def _counterpart_odds(self, expected_s: np.ndarray) -> np.ndarray:
        """The odds for the second of two places, from how close a peak of the reference lies to each."""
        others_s, period_s = places(placed(self.reference.peaks)), self.reference.timing.period_s
        errors_s = self.matches.shifts_s - self.field.at(self.matches.places_s)
        sigmas_s = np.array([spread(errors_s[:, each], 0.25 * self.scatter_s[each]) for each in (0, 1)])
        distances, _ = CylinderTree(others_s, period_s, sigmas_s).nearest(expected_s, 1)
        density = len(others_s) / ((np.ptp(others_s[:, 0]) + period_s) * period_s / 2)
        likelihoods = 1 + near(distances[..., 0] ** 2, sigmas_s**2) / density
        return likelihoods[1] / likelihoods[0]

    def _shape_odds(self, measure: str, options_s: np.ndarray, values: np.ndarray) -> np.ndarray | float:
        """The odds for the second of two places, from how a measure follows the landmarks' true retention."""
        known, basis = self.matches.peaks[measure], self.field.basis
        usable = np.isfinite(known) & (known != 0)
        if usable.sum() < 2 * MIN_MATCHES:
            return 1.0
        size = float(np.median(np.abs(known[usable])))
        terms = basis.terms(self.matches.places_s[usable])
        trend = fit("affine", terms, known[usable], np.full(3, 10 * size), 0.03 * size)
        errors = np.nan_to_num(basis.terms(options_s) @ trend.coefficients - values)
        squares = (errors / spread(trend.held_out_s, 0.03 * size)) ** 2
        return ((4 + squares[0]) / (4 + squares[1])) ** 2.5

    @cached_property
    def _reference_sheet(self) -> Sheet:
        sheet = self.run_sheet
        peaks_s = sheet.peaks_s - self.field.at(sheet.peaks_s)
        period_s = self.reference.timing.period_s
        middle_s = np.array([self.field.basis.centre_s[0], sheet.cut_s + sheet.period_s / 2])
        cut_s = (middle_s - self.field.at(middle_s))[1] - period_s / 2
        strays = (peaks_s[:, 1] < cut_s) | (peaks_s[:, 1] >= cut_s + period_s)
        return Sheet(period_s, cut_s, self.scatter_s, sheet.peaks, peaks_s, strays)
