"""Regions with spectra: non-negative PARAFAC, by tensorly, on slices that have been shifted into line."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift

from .compounds import Quality
from .model import Model, Resolution, Unresolved
from .regions import Layout, Region
from .unmix import components_of

MOST_RANK = 12
MOST_CHANNELS = 160
MOST_VALUES = 4_000_000
"""The work budget, with `MOST_RANK` and `ITERATIONS`."""
ITERATIONS = 60
NOISE_EDGE = 1.12
"""How far beyond the largest singular value of pure noise a component must lie."""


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
    # What the leading components leave of a channel is its noise.
    matrix = scaled.reshape(-1, len(channels))
    rough = np.sqrt(np.mean(np.diff(scaled, 4, axis=1) ** 2, axis=(0, 1)) / 70)
    channel_scale = np.hypot(
        np.maximum(rough, np.median(rough)), 0.3 * misfit * np.sqrt(np.mean(matrix**2, axis=0))
    )
    return Whitened(scaled / channel_scale, pixel_scale, channel_scale, channels)


def spectral_rank(tensor: np.ndarray, sigma2: float) -> int:
    """How many spectra stand clear of the noise."""
    smooth = gaussian_filter1d(tensor, 0.5 * sigma2, axis=1).reshape(-1, tensor.shape[2])
    values = np.sqrt(np.maximum(np.linalg.eigvalsh(smooth.T @ smooth)[::-1], 0))
    if len(values) < 2 * MOST_RANK:
        return max(int(np.count_nonzero(values > 0.005 * values[0])), 1)
    return max(int(np.count_nonzero(values > 1.5 * values[MOST_RANK])), 1)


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


def fit_parafac(tensor: np.ndarray, sigmas: tuple[float, float]) -> tuple[list[np.ndarray], np.ndarray]:
    """Factors and residual. Components are added while each explains more than noise would."""
    from tensorly.cp_tensor import CPTensor, cp_to_tensor
    from tensorly.decomposition import non_negative_parafac_hals

    def fitted(start: list[np.ndarray], iterations: int) -> tuple[list[np.ndarray], np.ndarray]:
        init = CPTensor((np.ones(start[0].shape[1]), [factor.copy() for factor in start]))
        model = non_negative_parafac_hals(tensor, init.rank, iterations, init=init, tol=2e-6)
        return list(model.factors), tensor - cp_to_tensor(model)

    factors, residual = [np.zeros((length, 0)) for length in tensor.shape], tensor
    for _ in range(MOST_RANK):
        trial, left = fitted(with_one_more(factors, residual, sigmas), ITERATIONS // 3)
        gain = (np.sum(residual**2) - np.sum(left**2)) / max(np.mean(left**2), 1e-300)
        if not math.isfinite(gain):
            raise Unresolved(Quality.DIVERGED)
        if factors[0].size and gain < GAIN * sum(tensor.shape):
            return fitted(factors, ITERATIONS)
        factors, residual = trial, left
    return fitted(factors, ITERATIONS)


GAIN = 4.0


def resolve(region: Region) -> Resolution:
    if region.pixels.size > MOST_VALUES:
        raise Unresolved(Quality.OVER_BUDGET)
    own = region.seeds[region.owned]
    sigma1, sigma2, skew = (float(np.median(own[name])) for name in ("sigma1", "sigma2", "skew"))
    cube = sheared(region.pixels.astype(float), -skew)
    if not cube.any():
        return Resolution(0, [])
    data = whitened(cube, region.noise, region.misfit)
    (first, second, spectra), residual = fit_parafac(data.tensor, (sigma1, sigma2))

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
