"""A target's amounts in many runs at once, from its window in each: an array of (runs, rt1, rt2).

Windows are baseline-corrected and aligned. Places are (row, column) on the window, a volume is a sum
of pixels, and `skew` is in columns a row; it is measured on the windows unless given.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from tensorly.cp_tensor import CPTensor
from tensorly.decomposition import non_negative_parafac_hals, parafac, parafac2
from tensorly.parafac2_tensor import Parafac2Tensor

from ..errors import InputError
from .trilinear import (
    Factors,
    agreement,
    checked,
    consistency_percent,
    direct_start,
    equally_sharp,
    gram,
    likeness,
    negativity,
    skew_of,
    straightened,
    upright,
)

MOST_COMPONENTS = 5
LEAST_GAIN = 0.2
"""Of what is still unexplained, the share that one more component must explain."""
CLOSE_FIT = 0.01
"""While more than this share is unexplained, the search goes on past a rank that fails."""
LEAST_CORE_CONSISTENCY = 70.0
MOST_LIKENESS = 0.85
"""Two Gaussians 0.8 sigmas apart. Closer components are one compound that moves from run to run."""
MOST_NEGATIVITY = 0.03
MOST_MISS = 0.5
"""In sigmas. While no apex is this near the pixel, a rank that brings one needs no core consistency."""
OVERLOAD_SIGMAS = (0.6, 2.0)
"""Overload moves a peak along rt2 as it grows, so GRAM counts components this near the target as the target.
Raising either adds neighbours to it."""
BLUR_ROUNDS = 5

Pixel = tuple[float, float]


class Amounts(NamedTuple):
    volumes: np.ndarray
    """(runs, components)."""
    target: int
    """The component whose apex is nearest the given pixel."""
    apexes: np.ndarray
    """(components, 2). The target's lies far from that pixel if no run holds the target."""
    fit: float
    """The share of the windows' sum of squares that is explained."""
    core_consistency: float = math.nan
    split_half: float = math.nan
    """The worst congruence between the profiles of the odd and the even runs; NaN below four runs."""


class _Model(NamedTuple):
    factors: Factors
    """For PARAFAC2, with the mean of the runs' own profiles."""
    shared: Factors
    """The profiles that all runs have in common."""
    volumes: np.ndarray
    unexplained: float
    core_consistency: float

    @property
    def peak_like(self) -> bool:
        return likeness(self.factors) < MOST_LIKENESS and negativity(self.factors) < MOST_NEGATIVITY

    @property
    def apexes(self) -> np.ndarray:
        """On the straightened window."""
        tops = [np.maximum(each - each.max(axis=0) / 2, 1e-300) for each in self.factors[1:]]
        return np.column_stack([np.arange(len(top)) @ top / top.sum(axis=0) for top in tops])

    def offsets(self, pixel: Pixel) -> np.ndarray:
        """(components, 2): of each apex, in the sigmas of the narrowest profiles."""
        widths = [
            np.fmax(abs(each).sum(axis=0) / abs(each).max(axis=0), 1).min() for each in self.factors[1:]
        ]
        return (self.apexes - pixel) / widths * math.sqrt(2 * math.pi)

    def distances(self, pixel: Pixel) -> np.ndarray:
        return np.linalg.norm(self.offsets(pixel), axis=1)


Fit = Callable[[np.ndarray, int], _Model]


def _trilinear(windows: np.ndarray, factors: Factors, consistency: float) -> _Model:
    amounts, first, second = factors
    residual = windows - (amounts[:, None] * first) @ second.T
    volumes = amounts * first.sum(axis=0) * second.sum(axis=0)
    return _Model(factors, factors[1:], volumes, float((residual**2).sum()), consistency)


def _parafac(windows: np.ndarray, rank: int) -> _Model:
    """Constrained only where it must be: free amounts are unbiased in blanks, and quicker to fit."""
    factors = direct_start(windows, rank)
    for _ in range(BLUR_ROUNDS):
        windows = equally_sharp(windows, factors)
        start = CPTensor((None, factors))
        factors = upright(parafac(windows, rank, 15, start, tol=1e-6, l2_reg=1e-12).factors)
    if negativity(factors) > MOST_NEGATIVITY and rank > 1:
        start = CPTensor((None, [abs(factor) + 1e-9 for factor in factors]))
        factors = upright(non_negative_parafac_hals(windows, rank, 12, start, tol=1e-5).factors)
    return _trilinear(windows, factors, consistency_percent(windows, factors))


def _parafac2(free_axis: int, windows: np.ndarray, rank: int) -> _Model:
    slices = windows if free_axis == 1 else windows.transpose(0, 2, 1)
    start = _parafac(windows, rank).factors
    start = [start[0], start[free_axis], start[3 - free_axis]]
    basis, mixing = np.linalg.qr(start[1])
    first = Parafac2Tensor((None, [start[0], mixing, start[2]], [basis] * len(slices)))
    weights, factors, projections = parafac2(
        slices, rank, 25, first, tol=1e-5, n_iter_parafac=2, linesearch=False, random_state=0
    )
    factors, projections = upright([factors[0] * weights, *factors[1:]]), np.array(projections)
    consistency = consistency_percent(projections.transpose(0, 2, 1) @ slices, factors)
    own, shared = projections @ factors[1] * factors[0][:, None], factors[2]
    volumes, unexplained = own.sum(axis=1) * shared.sum(axis=0), ((slices - own @ shared.T) ** 2).sum()
    profiles = [own.sum(axis=0), shared][:: 1 if free_axis == 1 else -1]
    return _Model([volumes, *profiles], [shared], volumes, float(unexplained), consistency)


def _chosen(
    fit: Fit, windows: np.ndarray, pixel: Pixel, rank: int | None, most: int, fewest: int = 1
) -> _Model:
    """Unless a rank is given, components are added for as long as they pay."""
    if rank is not None:
        if not 1 <= rank <= most:
            raise InputError(f"rank: these windows allow 1 to {most} components, not {rank}")
        return fit(windows, rank)
    model, least = fit(windows, fewest), _noise_squares(windows)
    for count in range(fewest + 1, min(MOST_COMPONENTS, most) + 1):
        if model.unexplained * (1 - LEAST_GAIN) <= least:
            break
        try:
            larger = fit(windows, count)
        except np.linalg.LinAlgError:
            break
        miss = model.distances(pixel).min()
        finds_target = miss > max(MOST_MISS, 1.5 * larger.distances(pixel).min())
        sound = larger.peak_like and (finds_target or not larger.core_consistency < LEAST_CORE_CONSISTENCY)
        if sound and larger.unexplained < (1 - LEAST_GAIN) * model.unexplained:
            model = larger
        elif model.unexplained < CLOSE_FIT and miss <= MOST_MISS:
            break
    return model


def _noise_squares(windows: np.ndarray) -> float:
    """The least that any model of `MOST_COMPONENTS` leaves, since none beats each run's own SVD."""
    values = np.linalg.svd(windows, compute_uv=False) ** 2
    return float(values[:, MOST_COMPONENTS:].sum() + 1e-12 * values.sum())


def _apexes(model: _Model, pixel: Pixel, skew: float) -> tuple[np.ndarray, int]:
    """Where the components lie on the window as it was given, and which is nearest the pixel."""
    apexes = model.apexes
    apexes[:, 1] = (apexes[:, 1] + skew * (apexes[:, 0] - pixel[0])) % len(model.factors[2])
    return apexes, int(model.distances(pixel).argmin())


def _prepared(windows: np.ndarray, pixel: Pixel, skew: float | None) -> tuple[np.ndarray, float, float]:
    """The windows, straightened and with a sum of squares of 1; their scale; and the skew."""
    windows = checked(windows)
    if not all(-0.5 <= place < size for place, size in zip(pixel, windows.shape[1:], strict=True)):
        raise InputError(f"pixel: {pixel} lies outside windows of {windows.shape[1:]}")
    scale = float(np.linalg.norm(windows))
    skew = skew_of(windows / (scale or 1.0)) if skew is None else skew
    return straightened(windows / (scale or 1.0), skew, pixel[0]), scale, skew


def _amounts(
    fit: Fit,
    prepared: tuple[np.ndarray, float, float],
    pixel: Pixel,
    rank: int | None,
) -> Amounts:
    windows, scale, skew = prepared
    if not scale:
        return Amounts(np.zeros((len(windows), 1)), 0, np.array([pixel], float), math.nan)
    with warnings.catch_warnings(action="ignore"):
        try:
            model = _chosen(_parafac, windows, pixel, rank, min(windows.shape))
            if fit is not _parafac:
                # Alone, PARAFAC2 takes neighbours along its free dimension for one compound that moves.
                model = _chosen(fit, windows, pixel, rank, min(windows.shape), model.volumes.shape[1])
        except np.linalg.LinAlgError:
            raise InputError(f"rank: these windows hold fewer than {rank} components") from None
        split_half, count = math.nan, model.volumes.shape[1]
        if len(windows) >= 4:
            with suppress(np.linalg.LinAlgError):
                split_half = agreement(fit(windows[::2], count).shared, fit(windows[1::2], count).shared)
    apexes, target = _apexes(model, pixel, skew)
    return Amounts(
        model.volumes * scale, target, apexes, 1 - model.unexplained, model.core_consistency, split_half
    )


def parafac_amounts(
    windows: np.ndarray, pixel: Pixel, rank: int | None = None, skew: float | None = None
) -> Amounts:
    """Every compound has the same two profiles in all runs."""
    return _amounts(_parafac, _prepared(windows, pixel, skew), pixel, rank)


def parafac2_amounts(
    windows: np.ndarray, pixel: Pixel, rank: int | None = None, skew: float | None = None
) -> Amounts:
    """Profiles may move from run to run in one dimension: the one in which the runs agree least."""
    prepared = _prepared(windows, pixel, skew)
    unfolded = [np.moveaxis(prepared[0], axis, 0).reshape(prepared[0].shape[axis], -1) for axis in (1, 2)]
    first, second = (np.linalg.svd(each @ each.T, compute_uv=False)[2:5].sum() for each in unfolded)
    return _amounts(partial(_parafac2, 1 if first > second else 2), prepared, pixel, rank)


def _gram(pair: np.ndarray, rank: int) -> _Model:
    for _ in range(BLUR_ROUNDS):
        shares, first, second = gram(pair[0], pair.sum(axis=0), rank)
        factors = upright([np.array([shares, 1 - shares]), first, second])
        pair = equally_sharp(pair, factors)
    return _trilinear(pair, factors, math.nan)


def _against(standard: np.ndarray, window: np.ndarray, pixel: Pixel, rank: int | None) -> _Model:
    """A weak standard is raised to the run's level, lest it drown in what the model misses of the run."""
    pair = np.array([window, standard * max(float(np.linalg.norm(window) / np.linalg.norm(standard)), 1.0)])
    scale = float(np.linalg.norm(pair))
    model = _chosen(_gram, pair / scale, pixel, rank, min(standard.shape))
    return model._replace(volumes=model.volumes * scale)


def gram_amounts(
    windows: np.ndarray,
    standard: np.ndarray,
    pixel: Pixel,
    rank: int | None = None,
    skew: float | None = None,
) -> Amounts:
    """Each run on its own against a standard's (rt1, rt2) window.

    The target is component 0. The others differ from run to run, and come largest first with no apex.
    """
    if (
        np.shape(standard) != checked(windows).shape[1:]
        or not np.isfinite(standard).all()
        or not np.any(standard)
    ):
        raise InputError(f"standard: expected a finite window of {np.shape(windows)[1:]} with a peak in it")
    both, scale, skew = _prepared(np.concatenate([windows, [standard]]), pixel, skew)
    volumes, found, unexplained = np.zeros((len(windows), rank or MOST_COMPONENTS)), [], 0.0
    for run, window in enumerate(both[:-1]):
        model = _against(both[-1], window, pixel, rank)
        apexes, target = _apexes(model, pixel, skew)
        offsets = model.offsets(pixel)
        is_own = (abs(offsets - offsets[target]) < OVERLOAD_SIGMAS).all(axis=1)
        others = np.sort(model.volumes[0, ~is_own])[::-1]
        volumes[run, : len(others) + 1] = model.volumes[0, is_own].sum(), *others
        found.append((len(others) + 1, *apexes[target]))
        unexplained += model.unexplained
    apexes = np.full((max(each[0] for each in found), 2), np.nan)
    apexes[0] = np.median(found, axis=0)[1:]
    return Amounts(volumes[:, : len(apexes)] * scale, 0, apexes, 1 - unexplained / len(windows))
