"""Baselines through pybaselines.

Each takes one channel's unfolded trace, the span in scans (the shortest wave that the baseline
follows) and the settings, and returns the baseline.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np

from ..live.settings import BaselineSettings

Fit = Callable[[np.ndarray, float, BaselineSettings], np.ndarray]

MAX_SPAN = 600
"""In points. Longer spans are fitted on averaged scans, since the penalty grows as their fourth power."""


def _penalty(span: float) -> float:
    """The Whittaker penalty that halves a wave of this length (Eilers, 2003)."""
    return (span / (2 * math.pi)) ** 4


def asls(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.whittaker import asls

    # Weights of p act as a penalty 1/p times as large.
    return asls(trace, lam=0.1 * _penalty(span), p=0.005)[0]


def airpls(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.whittaker import airpls

    return airpls(trace, lam=_penalty(span))[0]


def arpls(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.whittaker import arpls

    return arpls(trace, lam=_penalty(span))[0]


def beads(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.misc import beads

    # Its penalties are in the signal's unit, so the noise is made that unit.
    noise = float(np.median(np.abs(np.diff(trace)))) or float(trace.std())
    return noise * beads(trace / noise, freq_cutoff=1 / span, lam_0=0.3, lam_1=0.1, lam_2=0.1, tol=1e-4)[0]


def polynomial(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.polynomial import quant_reg

    return quant_reg(trace, poly_order=settings.degree, quantile=0.15)[0]


def spline(trace: np.ndarray, span: float, settings: BaselineSettings) -> np.ndarray:
    from pybaselines.spline import pspline_arpls

    knots = max(4, int(4 * len(trace) / span))
    return pspline_arpls(trace, lam=_penalty(4) * span / 4, num_knots=knots)[0]


BASELINES: dict[str, Fit] = {fit.__name__: fit for fit in (asls, airpls, arpls, beads, polynomial, spline)}


def fit_baseline(trace: np.ndarray, stride: float, settings: BaselineSettings) -> np.ndarray:
    """A channel that mostly holds one value, as the empty ones of MS do, has that value as its baseline."""
    middle = np.median(trace)
    span = settings.span_periods * stride
    size = math.ceil(span / MAX_SPAN)
    count = len(trace) // size
    if np.mean(trace == middle) > 0.5 or count < 32:
        return np.full(len(trace), middle)
    averaged = trace[: count * size].reshape(count, size).mean(axis=1, dtype=np.float64)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        baseline = BASELINES[settings.method](averaged - middle, max(span / size, 4.0), settings) + middle
    return np.interp(np.arange(len(trace)), (np.arange(count) + 0.5) * size - 0.5, baseline)
