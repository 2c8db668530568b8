"""What the models across runs share: straightening windows, a direct start, and the diagnostics.

A model is three factor matrices, (runs, rt1, rt2) × components.
"""

import numpy as np
from scipy.linalg import svdvals
from scipy.optimize import linear_sum_assignment, minimize_scalar

from ..deconvolve.multiway.consistency import core_consistency
from ..errors import InputError

Factors = list[np.ndarray]


def checked(windows: np.ndarray) -> np.ndarray:
    windows = np.asarray(windows, float)
    if windows.ndim != 3 or not len(windows) or min(windows.shape[1:]) < 2:
        raise InputError(f"windows: expected (runs, rt1, rt2) of 2 × 2 pixels or more, not {windows.shape}")
    if len(bad := np.flatnonzero(~np.isfinite(windows).all(axis=(1, 2)))):
        raise InputError(f"windows: run {bad[0]} has pixels that are not finite")
    return windows


def straightened(images: np.ndarray, skew: float, row: float) -> np.ndarray:
    """Each row moved against the skew, in columns a row, so that peaks become products of two profiles.

    `row` stays. The move is circular, so it keeps every volume and leaves the noise as it is.
    """
    rows, columns = images.shape[-2:]
    phases = np.exp(2j * np.pi * skew * np.outer(np.arange(rows) - row, np.fft.rfftfreq(columns)))
    return np.fft.irfft(np.fft.rfft(images) * phases, columns)


def skew_of(windows: np.ndarray) -> float:
    """The skew that leaves the fewest profiles above the noise, in both dimensions.

    A close pair looks much like one skewed peak, and differs only in the small singular values. So they
    count by their logarithms, and the runs are not summed.
    """
    flat = windows.reshape(len(windows), -1)
    images = (np.linalg.eigh(flat @ flat.T)[1][:, -4:].T @ flat).reshape(-1, *windows.shape[1:])
    noise = np.median(svdvals(np.hstack(list(images)))) ** 2 + 1e-12 * (flat**2).sum() + 1e-300

    def spread(skew: float) -> float:
        straight = list(straightened(images, skew, 0))
        values = map(svdvals, (np.vstack(straight), np.hstack(straight)))
        return float(sum(np.log1p(each**2 / noise).sum() for each in values))

    grid, step = np.linspace(-0.2, 0.2, 41) * windows.shape[2], 0.01 * windows.shape[2]
    best = min(grid, key=spread)
    return float(minimize_scalar(spread, bounds=(best - step, best + step), options={"xatol": 0.003}).x)


def gram(sample: np.ndarray, total: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each component's ratio of `sample` to `total`, and the two profiles that it has in `total`."""
    left, values, right = np.linalg.svd(total, full_matrices=False)
    left, values, right = left[:, :rank], np.maximum(values[:rank], 1e-12 * values[0] + 1e-300), right[:rank]
    ratios, vectors = np.linalg.eig(left.T @ sample @ right.T / values)
    # A complex pair spans the same plane as its real and imaginary parts.
    vectors = np.where(ratios.imag < 0, vectors.imag, vectors.real)
    return ratios.real, left @ vectors, (np.linalg.pinv(vectors) * values @ right).T


def direct_start(windows: np.ndarray, rank: int) -> Factors:
    """GRAM on the first two principal images: Sanchez and Kowalski's direct trilinear decomposition."""
    flat = windows.reshape(len(windows), -1)
    images = (np.linalg.eigh(flat @ flat.T)[1][:, ::-1][:, :2].T @ flat).reshape(-1, *windows.shape[1:])
    _, first, second = gram(images[-1], images[0], rank)
    products = (first[:, None] * second).reshape(-1, rank)
    return upright([np.linalg.lstsq(products, flat.T, rcond=None)[0].T, first, second])


def equally_sharp(windows: np.ndarray, factors: Factors) -> np.ndarray:
    """The windows without each run's own blur along rt1, as far as the model shows it. Volumes are kept.

    A peak spans few modulations, so warping it by a fraction of one widens it by much, and by more in
    one run than in the next. To first order, a blur adds the second difference.
    """
    amounts, first, second = factors
    bends = np.diff(np.pad(first, ((1, 1), (0, 0)), "edge"), 2, axis=0)
    model, blur = ((amounts[:, None] * profiles) @ second.T for profiles in (first, bends))
    own = blur - model * _along(blur, model)
    return windows - blur * np.clip(_along(windows - model, own), -0.15, 0.15)


def _along(images: np.ndarray, directions: np.ndarray) -> np.ndarray:
    products, squares = (np.sum(each * directions, (1, 2), keepdims=True) for each in (images, directions))
    return products / np.maximum(squares, 1e-300)


def unit(profiles: np.ndarray) -> np.ndarray:
    return profiles / np.maximum(np.linalg.norm(profiles, axis=0), 1e-300)


def upright(factors: Factors) -> Factors:
    """The same model, with unit profiles that are mostly positive."""
    amounts, profiles = factors[0], []
    for factor in factors[1:]:
        signs = np.where((factor * abs(factor)).sum(axis=0) < 0, -1, 1)
        amounts = amounts * signs * np.linalg.norm(factor, axis=0)
        profiles.append(unit(factor) * signs)
    return [amounts, *profiles]


def negativity(factors: Factors) -> float:
    """The largest share of any factor's sum of squares that lies below zero."""
    return max(float((np.minimum(unit(factor), 0) ** 2).sum(axis=0).max()) for factor in factors)


def likeness(factors: Factors) -> float:
    """The highest congruence between two components' images."""
    first, second = unit(factors[1]), unit(factors[2])
    return float(abs(np.triu((first.T @ first) * (second.T @ second), 1)).max())


def consistency_percent(windows: np.ndarray, factors: Factors) -> float:
    """With each component's size shared evenly among its three profiles."""
    sizes = np.cbrt(np.maximum(np.linalg.norm(factors[0], axis=0), 1e-300))
    return 100 * core_consistency(windows, [factors[0] / sizes**2, factors[1] * sizes, factors[2] * sizes])


def agreement(one: Factors, other: Factors) -> float:
    """The congruence of the worst-matched component of two sets of profiles."""
    congruence = np.prod([abs(unit(a).T @ unit(b)) for a, b in zip(one, other, strict=True)], axis=0)
    return float(congruence[linear_sum_assignment(-congruence)].min())
