"""Where a fit with one more factor starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .solvers import Factors
from .window import Window, filtered

Start = Callable[[Window, Factors, np.ndarray], Factors]
"""From the factors so far, and the residual that they leave."""


def no_factors(window: Window) -> Factors:
    pixels, channels = window.values.shape
    first, second, lines = (np.zeros((0, length)) for length in (window.rows, window.columns, 2))
    return Factors(np.ones((1, pixels)), np.zeros((1, channels)), first, second, lines)


def worst_pixel(window: Window, factors: Factors, residual: np.ndarray) -> Factors:
    """A peak of the usual shape where it would explain most of the residual."""
    first, second = window.bells
    moments = np.maximum(filtered(window.weights * residual, first, second), 0)
    heights = moments / filtered(window.weights, first**2, second**2)
    pixel = int(np.einsum("pc,pc->p", moments, heights).argmax())
    row, column = divmod(pixel, window.columns)
    return Factors(
        np.vstack([factors.images, np.outer(first[row], second[column]).ravel()]),
        np.vstack([factors.spectra, heights[pixel]]),
        np.vstack([factors.first, first[row]]),
        np.vstack([factors.second, second[column]]),
        np.vstack([factors.lines, [row, window.shape.skew]]),
    )


def _from_images(window: Window, factors: Factors, images: np.ndarray) -> Factors:
    spectra = np.maximum(np.linalg.lstsq(images.T, window.values, rcond=None)[0], 0)
    return replace(
        worst_pixel(window, factors, window.values),
        images=np.vstack([factors.images[0], images]),
        spectra=np.vstack([0 * spectra[0], spectra]),
    )


def purest_variables(window: Window, factors: Factors, residual: np.ndarray) -> Factors:
    """Windig's SIMPLISMA: the images of the channels that vary most for their mean, and independently."""
    level = window.level / np.sqrt(window.standing(window.channels))
    mean, spread = level.mean(axis=0), level.std(axis=0)
    offset = 0.03 * mean.max() + 1
    left = level / np.sqrt(len(level) * (mean**2 + (spread + offset) ** 2))
    purest = []
    for _ in range(factors.rank + 1):
        # What is left of a channel beside those chosen is the ratio of Windig's determinants.
        purest.append(int((spread / (mean + offset) * (left**2).sum(axis=0)).argmax()))
        chosen = left[:, purest[-1]] / (np.linalg.norm(left[:, purest[-1]]) + 1e-200)
        left = left - np.outer(chosen, chosen @ left)
    return _from_images(window, factors, level[:, purest].T)


def evolving_factors(window: Window, factors: Factors, residual: np.ndarray) -> Factors:
    """Maeder's analysis along the second dimension: the first compound to come is the first to go."""
    rank = factors.rank + 1
    data = window.values * np.sqrt(window.weights.mean(axis=0))
    scores = np.zeros((len(data), rank))
    axes = np.linalg.eigh(data.T @ data)[1][:, -rank:]
    scores[:, : axes.shape[1]] = data @ axes
    cube = scores.reshape(window.rows, window.columns, rank)
    products = np.einsum("ijr,ijq->jrq", cube, cube)
    forward = np.linalg.eigvalsh(products.cumsum(axis=0))[:, ::-1]
    backward = np.linalg.eigvalsh(products[::-1].cumsum(axis=0))[::-1]
    presence = np.maximum(np.minimum(forward, backward), 0) + 1e-200
    presence /= presence.max(axis=0)
    shares = np.tile(presence / presence.sum(axis=1, keepdims=True), (window.rows, 1))
    return _from_images(window, factors, shares.T * window.level.sum(axis=1))
