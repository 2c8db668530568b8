"""A kerosene's hydrocarbon types: bands of compounds, each lying on signal that no column resolves."""

from typing import NamedTuple

import numpy as np

from .design import Design


class Band(NamedTuple):
    rt1_shares: tuple[float, float]
    """Of the run."""
    rt2_periods: tuple[float, float]
    """At the run's start."""
    compound_share: float
    unresolved_snr: float


BANDS = {
    "paraffins": Band((0.12, 0.88), (0.16, 0.22), 0.35, 120.0),
    "naphthenes": Band((0.14, 0.86), (0.32, 0.41), 0.3, 80.0),
    "monoaromatics": Band((0.18, 0.84), (0.53, 0.64), 0.27, 30.0),
    "diaromatics": Band((0.48, 0.86), (0.84, 0.93), 0.08, 6.0),
}
RISE_PERIODS = 0.08
"""How much later a band lies at the run's end, which takes the last one across the seam."""
HUMPS_PER_BAND = 12


class Layout(NamedTuple):
    """The design's compounds, and then the humps."""

    bands: np.ndarray
    rt1_s: np.ndarray
    rt2_s: np.ndarray
    hump_snr: np.ndarray
    hump_sigma1_s: np.ndarray
    hump_sigma2_s: np.ndarray


def layout(design: Design) -> Layout:
    rng, count = np.random.default_rng([design.seed, 5]), design.compounds
    spans, heights, shares, levels = (np.array(each) for each in zip(*BANDS.values(), strict=True))
    humps = np.repeat(np.arange(len(BANDS)), HUMPS_PER_BAND)
    bands = np.append(np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / max(count, 1)), humps)
    hump_along = np.tile(np.linspace(0.1, 0.9, HUMPS_PER_BAND), len(BANDS))
    along = np.append(rng.beta(1.6, 1.6, count), hump_along)
    across = np.append(rng.random(count), np.full(len(humps), 0.5))
    lengths, widths = np.ptp(spans, axis=1), np.ptp(heights, axis=1)
    progress = spans[bands, 0] + along * lengths[bands]
    return Layout(
        bands,
        design.start_s + design.duration_s * progress,
        design.period_s * (heights[bands, 0] + across * widths[bands] + RISE_PERIODS * progress),
        levels[humps] * np.sin(np.pi * hump_along),
        0.045 * design.duration_s * lengths[humps],
        0.25 * design.period_s * widths[humps],
    )
