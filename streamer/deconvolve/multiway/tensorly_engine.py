"""The same models by tensorly, which takes no weights and no shifts: the data are scaled and sheared."""

import warnings
from dataclasses import replace

import numpy as np
from tensorly import decomposition
from tensorly.cp_tensor import CPTensor
from tensorly.parafac2_tensor import apply_parafac2_projections

from ..compounds import Quality
from ..model import Unresolved
from .solvers import Factors
from .window import Window, sheared


def _scaled(window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(rows, columns, channels) at even noise, with its scales for rows and for channels."""
    variance = (1 / window.weights).reshape(window.rows, window.columns, -1)
    by_row = np.sqrt(variance.mean(axis=(1, 2)) / variance.mean())[:, None]
    by_channel = np.sqrt(variance.mean(axis=(0, 1)))
    return window.values.reshape(variance.shape) / by_row[:, None] / by_channel, by_row, by_channel


def _factors(start: Factors, images: np.ndarray, spectra: np.ndarray) -> Factors:
    if not (np.isfinite(images).all() and np.isfinite(spectra).all()):
        raise Unresolved(Quality.DIVERGED)
    return replace(
        start,
        images=np.vstack([start.images[0], np.maximum(images, 0).reshape(len(images), -1)]),
        spectra=np.vstack([0 * spectra[0], spectra]),
    )


def parafac(window: Window, start: Factors, iterations: int, tolerance: float) -> Factors:
    cube, by_row, by_channel = _scaled(window)
    skew = window.shape.skew
    cube = sheared(cube.transpose(2, 0, 1), -skew).transpose(1, 2, 0)
    images = np.maximum(sheared(start.images[1:].reshape(-1, *cube.shape[:2]) / by_row, -skew), 1e-12)
    profiles = [images.sum(axis=2).T, images.sum(axis=1).T / images.sum(axis=(1, 2))]
    guess = CPTensor((np.ones(start.rank), [*profiles, (start.spectra[1:] / by_channel).T + 1e-12]))
    first, second, spectra = decomposition.non_negative_parafac_hals(
        cube, start.rank, iterations, init=guess, tol=tolerance / np.vdot(cube, cube)
    ).factors
    return _factors(
        start, sheared(np.einsum("ir,jr->rij", first, second), skew) * by_row, spectra.T * by_channel
    )


def parafac2(window: Window, start: Factors, iterations: int, tolerance: float) -> Factors:
    cube, by_row, by_channel = _scaled(window)
    images = start.images[1:].reshape(-1, *cube.shape[:2]) / by_row + 1e-12
    profiles = [images.sum(axis=2).T, images.sum(axis=1).T / images.sum(axis=(1, 2))]
    guess = CPTensor((np.ones(start.rank), [*profiles, (start.spectra[1:] / by_channel).T + 1e-12]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = decomposition.parafac2(
            cube, start.rank, iterations, init=guess, nn_modes=[0, 2], tol=tolerance / np.vdot(cube, cube)
        )
    weights, (first, seconds, spectra) = apply_parafac2_projections(fit)
    images = np.einsum("r,ir,ijr->rij", weights, first, np.array(seconds))
    return _factors(start, images * by_row, spectra.T * by_channel)
