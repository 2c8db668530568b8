"""What a lone peak looks like in each part of a run, from the live peaks' own measures."""

import numpy as np

from ..chromatogram import Chromatogram
from ..peaks import FWHM_PER_SIGMA, Flag

MOST_EXAMPLES = 160
NEIGHBOURS = 9
WIDEST = 4.0
"""A peak's region allows for this many times the usual widths. Raising it costs time."""

SEED_DTYPE = np.dtype(
    [
        *((name, "f8") for name in ("row", "column", "sigma1", "sigma2", "skew")),
        ("size1", "f8"),  # the sigmas that the peak itself shows, where it is wider than is usual there
        ("size2", "f8"),
        ("snr", "f8"),
        ("peak", "i8"),  # its row in the live table, or -1
    ]
)
"""A place to look for compounds, and the shape that is usual there, in pixels of the image."""


def clearest(peaks: np.ndarray) -> np.ndarray:
    """The rows of the peaks to learn from: strong ones, and lone ones where there are enough."""
    is_doubtful = peaks["flags"] & (Flag.OVERLAPPED | Flag.SATURATED | Flag.SOLVENT) != 0
    merit = np.minimum(peaks["snr"], 1000) / np.where(is_doubtful, 20, 1)
    return np.argsort(-merit, kind="stable")[: min(MOST_EXAMPLES, max(len(peaks) // 2, 12))]


def _measured(chromatogram: Chromatogram) -> np.ndarray:
    """Each live peak as a seed with its own shape. The skew of a single slice is NaN."""
    peaks = chromatogram.peaks
    timing = chromatogram.timing
    seeds = np.zeros(len(peaks), SEED_DTYPE)
    seeds["row"] = (peaks["rt1_s"] - timing.origin_s) / timing.period_s
    seeds["column"] = peaks["rt2_s"] / timing.pixel_s
    seeds["sigma1"] = np.fmax(peaks["width1_s"] / FWHM_PER_SIGMA / timing.period_s, 0.45)
    seeds["sigma2"] = np.fmax(peaks["width2_s"] / FWHM_PER_SIGMA / timing.pixel_s, 0.7)
    seeds["skew"] = peaks["skew_s"] / timing.pixel_s
    return seeds


def seeds_at(chromatogram: Chromatogram, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Seeds with the median shape of the clear peaks nearest to them."""
    points = chromatogram.timing.points
    examples = _measured(chromatogram)[clearest(chromatogram.peaks)]
    seeds = np.zeros(len(rows), SEED_DTYPE)
    seeds["row"] = rows
    seeds["column"] = columns
    seeds["peak"] = -1
    for name, otherwise in (("sigma1", 0.7), ("sigma2", max(points / 120, 1.0)), ("skew", 0.0)):
        known = examples[np.isfinite(examples[name])]
        # Shapes change mostly with second-dimension retention.
        along = 0.3 * (rows[:, None] - known["row"]) / chromatogram.modulations
        across = (columns[:, None] - known["column"]) / points
        nearest = np.argsort(np.hypot(along, across), axis=1, kind="stable")[:, :NEIGHBOURS]
        seeds[name] = np.median(known[name][nearest], axis=1) if len(known) else otherwise
    seeds["size1"] = seeds["sigma1"]
    seeds["size2"] = seeds["sigma2"]
    return seeds


def live_seeds(chromatogram: Chromatogram) -> np.ndarray:
    own = _measured(chromatogram)
    seeds = seeds_at(chromatogram, own["row"], own["column"])
    seeds["size1"] = np.clip(own["sigma1"], seeds["sigma1"], WIDEST * seeds["sigma1"])
    seeds["size2"] = np.clip(own["sigma2"], seeds["sigma2"], WIDEST * seeds["sigma2"])
    seeds["snr"] = chromatogram.peaks["snr"]
    seeds["peak"] = np.arange(len(seeds))
    return seeds
