"""How many factors a region has: more are added until the diagnostics show an over-fitted model.

The thresholds were set on simulated runs.
"""

from typing import NamedTuple

import numpy as np

from ..compounds import Quality
from ..model import Unresolved
from .solvers import Factors, Solver
from .starts import Start, no_factors
from .window import Window, sheared

MOST_RANK = 14
ITERATIONS, FINAL_ITERATIONS = 30, 150
TOLERANCE, FINAL_TOLERANCE = 1.0, 0.03
"""In chi-squared for each iteration."""
PENALTY, CLEAR_GAIN = 0.55, 2.0
"""The chi-squared that a factor must gain for each loading; this many times as much needs no other sign."""
SPLIT_SPECTRA = 0.98


class Budget:
    """Work counted in values visited, so that it runs out at the same point on any machine."""

    def __init__(self, values: float) -> None:
        self.left = values

    def spend(self, window: Window, fit: Factors) -> Factors:
        self.left -= window.values.size * fit.rank * max(fit.iterations, 1)
        if self.left < 0:
            raise Unresolved(Quality.OVER_BUDGET)
        return fit


def cosines(rows: np.ndarray) -> np.ndarray:
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return unit @ unit.T


def core_consistency(window: Window, factors: Factors) -> float:
    """Bro and Kiers' measure on the slices shifted into line: 1 for a trilinear model, low if over-fitted."""
    size, scale = (factors.rank, window.rows, window.columns), np.sqrt(window.weights.mean(axis=0))
    unmixed = ((window.values - factors.spectra[0]) * scale) @ np.linalg.pinv(factors.spectra[1:] * scale)
    data, images = (
        sheared(each.reshape(size), -window.shape.skew) for each in (unmixed.T, factors.images[1:])
    )
    first, second = images.sum(axis=2), images.sum(axis=1) / (images.sum(axis=(1, 2))[:, None] + 1e-200)
    core = np.linalg.pinv(first).T @ data @ np.linalg.pinv(second)
    core[np.diag_indices(factors.rank, 3)] -= 1
    return 1 - float((core**2).sum()) / factors.rank


class Diagnostics(NamedTuple):
    """Johnsen's signs, as far as a non-negative model can show them."""

    core_consistency: float
    iterations: int
    spectral_correlation: float
    """The highest between two factors."""
    durbin_watson: float
    """Of the residuals along the second dimension; 2 for noise."""
    total_misfit: float
    """One less the correlation of the raw and the modelled total signal."""


def diagnose(window: Window, factors: Factors) -> Diagnostics:
    model = factors.model()
    residual = ((window.values - model) * np.sqrt(window.weights)).reshape(window.rows, window.columns, -1)
    spectra, totals = factors.spectra[1:], np.array([window.values.sum(axis=1), model.sum(axis=1)])
    return Diagnostics(
        core_consistency(window, factors),
        factors.iterations,
        float(np.triu(cosines(spectra - spectra.mean(axis=1, keepdims=True)), 1).max()),
        float((np.diff(residual, axis=1) ** 2).sum() / ((residual**2).sum() + 1e-200)),
        1 - float(cosines(totals - totals.mean(axis=1, keepdims=True))[0, 1]),
    )


def overfitted(smaller: Diagnostics, larger: Diagnostics) -> bool:
    signs = (
        larger.core_consistency < min(0.5, smaller.core_consistency - 0.2),
        larger.iterations >= ITERATIONS > smaller.iterations,
        larger.spectral_correlation > max(0.8, smaller.spectral_correlation + 0.05),
        larger.durbin_watson <= smaller.durbin_watson,
        larger.total_misfit >= smaller.total_misfit,
    )
    return sum(signs) >= 3


def splits(factors: Factors) -> int:
    """Hoggard's sign: how many factors repeat the spectrum of an earlier one in the same place."""
    same = (cosines(factors.spectra[1:]) > SPLIT_SPECTRA) & (cosines(factors.images[1:]) > 0.3)
    return int(np.triu(same, 1).any(axis=0).sum())


def least_gain(window: Window, free_slices: bool) -> float:
    """A free profile can follow the noise of every slice."""
    pixels = 0.4 * window.rows * window.columns if free_slices else window.rows + window.columns
    return PENALTY * (pixels + len(window.channels)) + 15


def fit_rank(
    window: Window, solver: Solver, start: Start, penalty: float, most_rank: int, budget: Budget
) -> Factors:
    """The last model before the first that is over-fitted."""
    fit = no_factors(window)
    while fit.rank < min(most_rank, MOST_RANK, window.columns, len(window.channels)):
        trial = budget.spend(window, solver(window, start(window, fit), ITERATIONS, TOLERANCE))
        window.learn(trial.model())
        gain = fit.chi_squared(window) - trial.chi_squared(window)
        if gain < penalty:
            break
        if fit.rank and gain < CLEAR_GAIN * penalty:
            if splits(trial) > splits(fit) or overfitted(diagnose(window, fit), diagnose(window, trial)):
                break
        fit = trial
    return fit
