"""Regions with spectra: non-negative PARAFAC, by tensorly, on slices that have been shifted into line."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .compounds import Quality
from .model import Model, Resolution, Unresolved
from .regions import Layout, Region
from .survey import IDEAL_MISFIT
from .unmix import components_of

MOST_RANK = 10
MOST_CHANNELS = 160
MOST_VALUES = 4_000_000
"""The work budget, with `MOST_RANK` and `ITERATIONS`."""
ITERATIONS, ROUGH_ITERATIONS = 24, 8
"""For each rank that is tried. Irregular peaks gain nothing from a close fit."""
TOLERANCE = 5e-5
PENALTY = 0.6
"""The chi-squared that a further component must gain for each of its loadings. Set on simulated runs."""


class Whitened(NamedTuple):
    """A region scaled to even noise. The scales are separable, so the data stay trilinear."""

    tensor: np.ndarray
    pixel_scale: np.ndarray
    channel_scale: np.ndarray
    channels: np.ndarray


def sheared(image: np.ndarray, skew: float) -> np.ndarray:
    """Each slice moved later by `skew` pixels for every modulation after the middle one."""
    rows, columns = image.shape[:2]
    moves = skew * (np.arange(rows) - (rows - 1) / 2)
    # A Fourier shift leaves noise white and narrow peaks narrow; the padding keeps the two ends apart.
    padded = 2 * (columns + math.ceil(abs(moves[0]))) // 2 * 2 + 1
    turns = np.exp(-2j * np.pi * np.outer(moves, np.fft.rfftfreq(padded)))
    spectrum = np.fft.rfft(image, padded, axis=1) * turns.reshape(turns.shape + (1,) * (image.ndim - 2))
    return np.fft.irfft(spectrum, padded, axis=1)[:, :columns]


def whitened(cube: np.ndarray, noise: float, misfit: float) -> Whitened:
    """Weights for noise that grows with the signal, as counting noise does."""
    total = np.maximum(cube.sum(axis=2), 0)
    # A level at which a counting detector's noise has doubled its variance is about five noise levels.
    level = total + 5 * noise
    pixel_scale = np.sqrt(np.outer(level.mean(axis=1), level.mean(axis=0)) / level.mean())
    scaled = cube / pixel_scale[:, :, None]
    power = (scaled**2).sum(axis=(0, 1))
    channels = np.sort(np.argsort(-power, kind="stable")[: min(MOST_CHANNELS, np.count_nonzero(power))])
    scaled = scaled[:, :, channels]
    # A fourth difference leaves little of a peak, and 70 times the variance of white noise.
    matrix = scaled.reshape(-1, len(channels))
    rough = np.sqrt(np.mean(np.diff(scaled, 4, axis=1) ** 2, axis=(0, 1)) / 70)
    channel_scale = np.hypot(
        np.maximum(rough, np.median(rough)), 0.3 * misfit * np.sqrt(np.mean(matrix**2, axis=0))
    )
    return Whitened(scaled / channel_scale, pixel_scale, channel_scale, channels)


def with_one_more(
    factors: list[np.ndarray], residual: np.ndarray, sigmas: tuple[float, float]
) -> list[np.ndarray]:
    """Start a further component from the spectrum at the pixel that is explained worst."""
    smooth = np.maximum(gaussian_filter1d(residual, 0.7 * sigmas[1], axis=1), 0)
    apex = np.unravel_index((smooth**2).sum(axis=2).argmax(), residual.shape[:2])
    profiles = [
        np.exp(-0.5 * ((np.arange(length) - centre) / sigma) ** 2)
        for length, centre, sigma in zip(residual.shape, apex, sigmas, strict=False)
    ]
    return [np.column_stack(pair) for pair in zip(factors, [*profiles, smooth[apex] + 1e-9], strict=True)]


def gain_of(data: Whitened, before: np.ndarray, after: np.ndarray, misfit: float) -> float:
    """The fall in chi-squared between two residuals, with a variance that the residual itself shows."""
    scale = data.pixel_scale[:, :, None] * data.channel_scale
    model, squares = np.maximum(data.tensor - after, 0) * scale, (after * scale) ** 2
    quiet = model <= np.quantile(model, 0.7)
    per_channel = (squares * quiet).sum(axis=(0, 1)) / np.maximum(quiet.sum(axis=(0, 1)), 1)
    standing = np.maximum(per_channel, squares[quiet].mean())
    per_count = max(np.sum((squares - standing)[~quiet]) / max(model[~quiet].sum(), 1e-300), 0.0)
    variance = standing + per_count * model + (misfit * model) ** 2
    return float(np.sum(((before * scale) ** 2 - squares) / np.maximum(variance, 1e-300)))


def fit_parafac(
    data: Whitened, sigmas: tuple[float, float], misfit: float, most_rank: int, iterations: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Factors and residual. Components are added while each explains more than noise would."""
    from tensorly.cp_tensor import CPTensor, cp_to_tensor
    from tensorly.decomposition import non_negative_parafac_hals

    def fitted(start: list[np.ndarray], iterations: int) -> tuple[list[np.ndarray], np.ndarray]:
        init = CPTensor((np.ones(start[0].shape[1]), [factor.copy() for factor in start]))
        model = non_negative_parafac_hals(data.tensor, init.rank, iterations, init=init, tol=TOLERANCE)
        if not all(np.isfinite(factor).all() for factor in model.factors):
            raise Unresolved(Quality.DIVERGED)
        return list(model.factors), data.tensor - cp_to_tensor(model)

    empty = [np.zeros((length, 0)) for length in data.tensor.shape]
    factors, residual = fitted(with_one_more(empty, data.tensor, sigmas), iterations)
    for _ in range(most_rank - 1):
        trial, left = fitted(with_one_more(factors, residual, sigmas), iterations)
        if gain_of(data, residual, left, misfit) < PENALTY * sum(data.tensor.shape):
            break
        factors, residual = trial, left
    return fitted(factors, 3 * iterations) if factors[0].shape[1] > 1 else (factors, residual)


def resolve(region: Region) -> Resolution:
    if region.pixels.size > MOST_VALUES:
        raise Unresolved(Quality.OVER_BUDGET)
    own = region.seeds[region.owned]
    sigma1, sigma2, skew = (float(np.median(own[name])) for name in ("sigma1", "sigma2", "skew"))
    cube = sheared(region.pixels.astype(float), -skew)
    if not cube.any():
        return Resolution(0, [])
    # Single channels of a real peak are less regular than their sum, and factors beyond a few
    # would only mend its outline.
    misfit, most_rank, iterations = region.misfit, MOST_RANK, ITERATIONS
    if misfit >= IDEAL_MISFIT:
        misfit, most_rank, iterations = 5 * misfit, min(MOST_RANK, len(own) + 3), ROUGH_ITERATIONS
    data = whitened(cube, region.noise, region.misfit)
    (first, second, spectra), residual = fit_parafac(data, (sigma1, sigma2), misfit, most_rank, iterations)

    images = np.einsum("ik,jk,ij->kij", first, second, data.pixel_scale)
    # Channels that were left out of the fit get their share by regression.
    design = (images / data.pixel_scale).reshape(len(images), -1).T
    scaled = (cube / data.pixel_scale[:, :, None]).reshape(len(design), -1)
    full = np.linalg.lstsq(design, scaled, rcond=None)[0]
    full[:, data.channels] = spectra.T * data.channel_scale
    squares = [
        np.sum((values * data.channel_scale) ** 2, axis=2) * data.pixel_scale**2
        for values in (data.tensor, residual)
    ]
    images = np.array([np.maximum(sheared(image, skew), 0) for image in images])
    signal_squares, residual_squares = (np.maximum(sheared(values, skew), 0) for values in squares)
    return Resolution(len(images), components_of(region, images, full, signal_squares, residual_squares))


PARAFAC = Model("parafac", Layout(link=5.0, most_seeds=3, span=10.0, margin=5.5), resolve)
