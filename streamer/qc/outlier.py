"""Whether a QC run's pattern of volumes is like that of the baseline period: PCA with T² and Q."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

from ..align.alignment import Alignment
from ..chromatogram import Chromatogram
from ..peaks import Flag
from .metrics import SHAPE_SNR

PROFILE_PEAKS, LEAST_PEAKS = 100, 10
COMPONENTS = 2
ALPHA = 1e-4
END_PERIODS = 8
"""A peak so near the run's end may be cut, or hold part of a streak. Raising it leaves out more."""
LARGEST_CHANGE = math.log(3)
"""No one peak, which may have merged with its neighbour, counts for more."""


class Distance(NamedTuple):
    t2: float
    t2_limit: float
    q: float
    q_limit: float
    typical_change: float
    """Of a peak's volume, as the root mean square of the natural logarithms."""
    worst: int


def profile_peaks(first_qc: Chromatogram) -> np.ndarray:
    """The indices of the first QC run's largest clean peaks."""
    clean = np.flatnonzero((first_qc.peaks["flags"] == 0) & ~(first_qc.peaks["snr"] < SHAPE_SNR))
    return clean[np.argsort(-first_qc.peaks["volume"][clean], kind="stable")[:PROFILE_PEAKS]]


def profile(run: Chromatogram, first_qc: Chromatogram, alignment: Alignment) -> np.ndarray:
    """Their log volumes in this run, over those in the first, with the overall response taken out."""
    ratios = np.full(len(first_qc.peaks), np.nan)
    peaks = run.peaks[alignment.pairs[:, 0]]
    end_s = run.timing.time_s(run.scans) - END_PERIODS * run.timing.period_s if run.modulations else math.inf
    ours, theirs = alignment.pairs[(peaks["flags"] & Flag.SATURATED == 0) & (peaks["rt1_s"] < end_s)].T
    ratios[theirs] = np.log(run.peaks["volume"][ours] / first_qc.peaks["volume"][theirs])
    ratios = ratios[profile_peaks(first_qc)]
    return ratios - np.nanmedian(ratios) if np.isfinite(ratios).any() else ratios


def _project(baseline: np.ndarray, row: np.ndarray) -> tuple[float, float]:
    mean = baseline.mean(axis=0)
    _, singular, loadings = np.linalg.svd(baseline - mean, full_matrices=False)
    scores = loadings[:COMPONENTS] @ (row - mean)
    variances = np.maximum(singular[:COMPONENTS] ** 2 / (len(baseline) - 1), 1e-12)
    return float(np.sum(scores**2 / variances)), float(np.sum((row - mean) ** 2) - np.sum(scores**2))


def distance(baseline: np.ndarray, row: np.ndarray) -> Distance | None:
    """Only peaks that every baseline run had are used; None if they are too few."""
    used = np.flatnonzero(np.isfinite(baseline).all(axis=0) & np.isfinite(row))
    if len(used) < LEAST_PEAKS:
        return None
    baseline, row = (np.clip(each[..., used], -LARGEST_CHANGE, LARGEST_CHANGE) for each in (baseline, row))
    runs = len(baseline)
    t2, q = _project(baseline, row)
    t2_limit = (
        COMPONENTS
        * (runs**2 - 1)
        / (runs * (runs - COMPONENTS))
        * fdtri(COMPONENTS, runs - COMPONENTS, 1 - ALPHA)
    )
    # Box's scaled chi-square, fitted to runs left out in turn: those inside a model have too small a Q.
    held_out = (
        np.array([_project(np.delete(baseline, n, axis=0), baseline[n])[1] for n in range(runs)]) + 1e-12
    )
    freedom = min(2 * held_out.mean() ** 2 / max(held_out.var(ddof=1), 1e-30), len(used))
    q_limit = held_out.mean() / freedom * chdtri(freedom, ALPHA)
    changes = row - baseline.mean(axis=0)
    worst = int(used[np.abs(changes).argmax()])
    return Distance(t2, float(t2_limit), q, float(q_limit), float(np.sqrt(np.mean(changes**2))), worst)
