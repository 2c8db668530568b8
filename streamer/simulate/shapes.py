"""The shapes of peaks: a tailing Gaussian, bent by overload, and the long tails of active compounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from .design import Design

OVERLOAD_SNR = 1000.0
"""A slice this tall has a distortion of about `Design.overload`. Raising it makes peaks front less."""
MOST_DISTORTION = 6.0
"""Raising it lets the very tallest slices become longer triangles."""
TAIL_SHARES = (0.05, 0.2)
"""Of an active compound's volume, in each dimension's long tail."""
TAIL1_SIGMAS = (2.0, 5.0)
TAIL2_SIGMAS = (4.0, 10.0)
ONSET_PER_SIGMA = 2.5
"""Raising it makes a long tail begin more abruptly."""


class LongTails(NamedTuple):
    """For each compound and hump: the share that is held back, and the time constants of its release."""

    share: np.ndarray
    first_sigmas: np.ndarray
    second_sigmas: np.ndarray


def draw_long_tails(design: Design, count: int) -> LongTails:
    chance, share, first, second = np.random.default_rng([design.seed, 6]).random((count, 4)).T
    active = (chance < design.active) & (np.arange(count) < design.compounds)
    return LongTails(
        active * np.interp(share, (0, 1), TAIL_SHARES),
        active * np.interp(first, (0, 1), TAIL1_SIGMAS),
        active * np.interp(second, (0, 1), TAIL2_SIGMAS),
    )


def tailing_gaussian(z: np.ndarray, tail: np.ndarray | float) -> np.ndarray:
    """A unit Gaussian convolved with an exponential of time constant `tail`; its area is 1."""
    rate = 1 / np.maximum(tail, 1e-3)
    return rate * np.exp(rate * (0.5 * rate - z) + log_ndtr(z - rate))


def long_tail(z: np.ndarray, tail: float) -> np.ndarray:
    """Exponential release that sets in over about a sigma, with a logistic onset; its area is 1."""
    rate = 1 / tail
    area = np.pi / (ONSET_PER_SIGMA * np.sin(np.pi * rate / ONSET_PER_SIGMA))
    return np.exp(-rate * z) * expit(ONSET_PER_SIGMA * z) / area


def distortion(snr: np.ndarray, overload: float) -> np.ndarray:
    """Grows in proportion to a slice's load, and then levels off."""
    load = np.maximum(overload * snr / OVERLOAD_SNR, 1e-9)
    return load / (1 + load / MOST_DISTORTION)


def overloaded(z: np.ndarray, tail: float, distortion: np.ndarray) -> np.ndarray:
    """Haarhoff and van der Linde's fronting peak, with a tailing Gaussian for their plain one; area 1."""
    density = tailing_gaussian(z, tail)
    still_to_elute = ndtr(-z) + max(tail, 1e-3) * density
    growth = np.expm1(distortion)
    return growth / distortion * density / (1 + growth * still_to_elute)
