"""Faint streaks and unresolved bands: ridges that cross many modulations, in noise levels."""

import numpy as np

from .design import Conditions, Design
from .mixture import DEAD_TIME_PERIODS, draw_spectra

STREAK_HEIGHTS = (3.0, 40.0)
BAND_HEIGHTS = (15.0, 60.0)
SPECTRA = 4
"""The ridges share this many spectra."""
REACH_SIGMAS = 5.0


class Clutter:
    """Streaks sink toward the dead time as the oven ramps. Bands belong to the sample, and move with it."""

    def __init__(self, design: Design, conditions: Conditions) -> None:
        self._design = design
        self._conditions = conditions
        streaks = design.faint_streaks if design.streaks else 0
        bands = design.unresolved_bands if design.sample == "mixture" and design.compounds else 0
        self._streaks = np.random.default_rng([design.seed, 7]).random((streaks, 7)).T
        self._bands = np.random.default_rng([design.seed, 8]).random((bands, 7)).T
        rng = np.random.default_rng([design.seed, 9])
        self.spectra = draw_spectra(rng, min(streaks + bands, SPECTRA), design)

    def profiles(self, turns: np.ndarray) -> np.ndarray:
        """(scans, spectra) at rising times, which are given in periods."""
        profiles = np.zeros((len(turns), len(self.spectra)))
        # A ridge may wrap round from the modulation before, or begin ahead of its own.
        modulations = np.arange(np.floor(turns[0]) - 2, np.floor(turns[-1]) + 2)[:, None]
        for apex, sigma, height in (self._streak_slices(modulations), self._band_slices(modulations)):
            apex = apex * self._conditions.stretch2 + self._conditions.shift2_s / self._design.period_s
            if apex.size:
                profiles += _drawn(turns, modulations + apex, sigma, height, len(self.spectra))
        return profiles

    def _streak_slices(self, modulations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design = self._design
        onset, retention, sinking, fading, level, pace, phase = self._streaks
        first = (design.start_s + (0.9 * onset - 0.1) * design.duration_s) / design.period_s
        age = np.maximum(modulations - first, 0)
        apex = DEAD_TIME_PERIODS + (0.1 + 0.8 * retention) * np.exp(-age / (50 + 100 * sinking))
        envelope = -np.expm1(-age / 4) * np.exp(-age / (40 + 260 * fading))
        # They are the tails of what came in with the solvent, so a missed injection has none.
        envelope *= self._conditions.solvent
        height = _height(level, STREAK_HEIGHTS) * envelope * (1 + 0.15 * _lumps(age, pace, phase))
        return apex, design.sigma2_periods * (0.7 + 0.6 * apex), height

    def _band_slices(self, modulations: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design = self._design
        conditions = self._conditions
        middle, length, retention, width, level, pace, phase = self._bands
        time_s = (modulations * design.period_s - conditions.shift1_s) / conditions.stretch1
        progress = (time_s - design.start_s) / design.duration_s
        apex = 0.18 + 0.35 * retention + 0.08 * progress
        envelope = np.exp(-0.5 * ((progress - 0.3 - 0.4 * middle) / (0.12 + 0.12 * length)) ** 2)
        lumps = 1 + 0.2 * _lumps(time_s / design.period_s, pace, phase)
        height = conditions.response * _height(level, BAND_HEIGHTS) * envelope * lumps
        return apex, np.broadcast_to(0.025 + 0.035 * width, apex.shape), height


def _height(level: np.ndarray, heights: tuple[float, float]) -> np.ndarray:
    return heights[0] * (heights[1] / heights[0]) ** level


def _lumps(turns: np.ndarray, pace: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Between -1 and 1, rising and falling over 8 to 40 modulations without repeating."""
    angle = 2 * np.pi * (turns / (20 + 20 * pace) + phase)
    return 0.6 * np.sin(angle) + 0.4 * np.sin((1 + np.sqrt(2)) * angle)


def _drawn(
    turns: np.ndarray, centre: np.ndarray, sigma: np.ndarray, height: np.ndarray, columns: int
) -> np.ndarray:
    """Sums Gaussian slices, given as (modulations, ridges), visiting only the scans within their reach."""
    column = np.broadcast_to(np.arange(centre.shape[1]) % columns, centre.shape).ravel()
    centre, sigma, height = centre.ravel(), sigma.ravel(), height.ravel()
    first = np.searchsorted(turns, centre - REACH_SIGMAS * sigma)
    counts = (np.searchsorted(turns, centre + REACH_SIGMAS * sigma) - first) * (height > 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    scans = np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner]
    values = height[owner] * np.exp(-0.5 * ((turns[scans] - centre[owner]) / sigma[owner]) ** 2)
    return np.bincount(scans * columns + column[owner], values, len(turns) * columns).reshape(-1, columns)
