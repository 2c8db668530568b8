"""Choosing a model for a region with spectra, and fitting it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..compounds import Quality
from ..model import Model, Resolution, Unresolved
from ..regions import Layout, Region
from ..settings import DeconvolveSettings
from ..survey import IDEAL_MISFIT
from . import rank, solvers, starts
from .kernels import normal_equations, update_spectra
from .solvers import Factors, Solver
from .unmix import components_of
from .window import Shape, Window, binned

LAYOUT = Layout(link=5.0, most_seeds=4, span=10.0, margin=4.5)
MOST_VALUES = 8_000_000
"""In one region, for the sake of memory."""
WORK = 1e9
"""Values times factors times iterations in a budget of 1: about a second."""
LEAST_SIGMA2 = 1.6
"""In pixels. Wider peaks are binned, which saves time and loses nothing."""
REGULAR_MISFIT = 0.01
LEAST_LOADING = 1.5
"""In standard errors. Non-negativity would turn the noise of empty channels into volume."""


def _solver(name: str, settings: DeconvolveSettings) -> Solver:
    if settings.engine == "tensorly" and name != "mcr_als":
        from . import tensorly_engine

        return getattr(tensorly_engine, name)
    return getattr(solvers, name)


def _joined(fit: Factors) -> Factors:
    """One factor for all that have the same spectrum."""
    leads = (rank.cosines(fit.spectra[1:]) > rank.SPLIT_SPECTRA).argmax(axis=0)
    groups = [np.flatnonzero(leads == lead).tolist() for lead in np.unique(leads)]
    joined, sums = fit.only([group[0] for group in groups]), fit.spectra[1:].sum(axis=1)
    for index, group in enumerate(groups, 1):
        joined.images[index] = sums[group] @ fit.images[1:][group]
        joined.spectra[index] = fit.images[1:][group].sum(axis=1) @ fit.spectra[1:][group]
        joined.spectra[index] /= joined.spectra[index].sum() + 1e-200
    return joined


def fit_window(window: Window, settings: DeconvolveSettings, most_rank: int) -> tuple[str, Factors]:
    """The model's name and its factors."""
    budget = rank.Budget(WORK * settings.budget)
    name: str = "parafac" if settings.model == "auto" else settings.model
    start = getattr(starts, settings.mcr_start) if name == "mcr_als" else starts.worst_pixel
    penalty = rank.least_gain(window, name != "parafac")
    fit = rank.fit_rank(window, _solver(name, settings), start, penalty, most_rank, budget)
    if not fit.rank:
        return name, fit
    fit = rank.pruned(window, _solver(name, settings), fit, penalty, budget)
    if settings.model == "auto" and (trial := _joined(fit)).rank < fit.rank:
        # A compound that takes several factors is not trilinear. PARAFAC2 suits slices that keep
        # their shape but shift unevenly, as steeply skewed ones do.
        freer = "parafac2" if abs(window.shape.skew) > 0.5 * window.shape.sigma2 else "mcr_als"
        trial = budget.spend(window, _solver(freer, settings)(window, trial, rank.ITERATIONS, rank.TOLERANCE))
        cost = trial.rank * (rank.least_gain(window, True) - penalty)
        if fit.chi_squared(window) - trial.chi_squared(window) > cost:
            name, fit = freer, trial
    # Weights from the data favour low counts, and so would bias the volumes.
    window.weigh(np.maximum(fit.model(), 0.5 * window.level))
    regular = window.shape.misfit < IDEAL_MISFIT
    limits = (rank.FINAL_ITERATIONS, rank.FINAL_TOLERANCE) if regular else (rank.ITERATIONS, rank.TOLERANCE)
    return name, budget.spend(window, _solver(name, settings)(window, fit, *limits))


def on_all_channels(window: Window, fit: Factors) -> Factors:
    """The factors with whole spectra; channels that were left out get their share by regression."""
    spectra = np.zeros((fit.rank + 1, window.all_values.shape[1]))
    spectra[:, window.channels] = fit.spectra
    weights = window.weights_for(np.maximum(fit.images.T @ spectra, 0))
    gram, moments = normal_equations(fit.images, weights, weights * window.all_values, False)
    update_spectra(gram, moments, spectra)
    spectra[1:] *= (spectra * np.sqrt(solvers.diagonal(gram)) > LEAST_LOADING)[1:]
    return replace(fit, spectra=spectra)


def _mostly_white(window: Window, fit: Factors) -> bool:
    """Whether the residual is white, apart from compounds that the model may still lack."""
    return rank.durbin_watson(window, rank.whitened_residual(window, fit).clip(-2, 2)) > 1.4


def _leaves_noise(window: Window, fit: Factors) -> bool:
    """Whether a model accounts for every factor's place to within the noise, without splitting spectra."""
    squares = rank.whitened_residual(window, fit) ** 2
    misses = [rank.excess(squares, *each) for each in zip(fit.images[1:], fit.spectra[1:], strict=True)]
    return max(misses, default=1.0) < 2.2 and rank.splits(fit) <= 1 and _mostly_white(window, fit)


def _fitted(
    settings: DeconvolveSettings, cube: np.ndarray, shape: Shape, step: int, seeds: int
) -> tuple[Window, str, Factors]:
    if shape.misfit < IDEAL_MISFIT:
        window = Window(cube, shape, step)
        return window, *fit_window(window, settings, rank.MOST_RANK)
    # Single channels of a real peak are less regular than their sum, and factors beyond a few
    # would only mend its outline.
    window = Window(cube, shape._replace(misfit=3 * shape.misfit), step)
    name, fit = fit_window(window, settings, seeds + 3)
    # A run of weak or crowded peaks seems irregular in its total signal; its spectra may show otherwise.
    if _mostly_white(window, fit):
        closer = Window(cube, shape._replace(misfit=REGULAR_MISFIT), step)
        with suppress(Unresolved):
            found = fit_window(closer, settings, rank.MOST_RANK)
            if _leaves_noise(closer, found[1]):
                return closer, *found
    return window, name, fit


def resolve(settings: DeconvolveSettings, region: Region) -> Resolution:
    if region.pixels.size > MOST_VALUES:
        raise Unresolved(Quality.OVER_BUDGET)
    own = region.seeds[region.owned]
    sigma1, sigma2, skew = (float(np.median(own[name])) for name in ("sigma1", "sigma2", "skew"))
    step = max(int(sigma2 / LEAST_SIGMA2), 1)
    cube = binned(region.pixels, step)
    if cube.shape[1] < 6 or not np.diff(cube, 4, axis=1).any():
        return Resolution(0, [])
    shape = Shape(sigma1, sigma2 / step, skew / step, region.misfit)
    window, name, fit = _fitted(settings, cube, shape, step, len(region.seeds))
    if not fit.rank:
        return Resolution(0, [])
    components = components_of(region, window, fit, on_all_channels(window, fit).spectra)
    return Resolution(fit.rank, components, name, window.shape.misfit < IDEAL_MISFIT)


def multiway(settings: DeconvolveSettings) -> Model:
    return Model(settings.model, LAYOUT, partial(resolve, settings))


def compile_kernels() -> None:
    window = Window(np.random.default_rng(0).random((3, 8, 2)), Shape(1.0, 1.0, 0.0, 0.01))
    for solver in (solvers.parafac, solvers.mcr_als):
        solver(window, starts.worst_pixel(window, starts.no_factors(window)), 1, 1.0)
