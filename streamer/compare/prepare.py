"""Normalising, filtering, centring and scaling."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .table import Table

Scaling = Literal["pareto", "auto", "centre"]


def median_quotients(table: Table) -> np.ndarray:
    """Each run's response. Unlike the total, the median is not moved by a few large compounds that differ."""
    found = np.where(table.rows >= 0, table.volumes, np.nan)
    counts = (table.rows >= 0).sum(axis=0)
    found = found[:, counts >= np.median(counts)]
    quotients = found / np.nanmedian(found, axis=0)
    return np.array([np.nanmedian(each) if np.isfinite(each).any() else 1.0 for each in quotients])


def completed(table: Table, responses: np.ndarray) -> np.ndarray:
    """Normalised volumes without holes, for the models.

    What was not recorded is taken as typical, and what a bare peak table lacks as just too small to list.
    """
    volumes = table.volumes / responses[:, None]
    limits = np.array([np.nanmin(each) if np.isfinite(each).any() else 0.0 for each in volumes])
    volumes = np.where(np.isnan(volumes) & table.recorded, limits[:, None] / 2, volumes)
    return np.where(np.isnan(volumes), np.nanmedian(volumes, axis=0), volumes)


def replicate_rsd(volumes: np.ndarray, replicates: list[np.ndarray]) -> np.ndarray:
    """In percent, pooled over the sets of replicates in which the compound is present; else NaN."""
    squares, freedom = np.zeros((2, volumes.shape[1]))
    for runs in replicates:
        mean = volumes[runs].mean(axis=0)
        present = mean > 0
        squares[present] += ((volumes[runs][:, present] / mean[present] - 1) ** 2).sum(axis=0)
        freedom += present * (len(runs) - 1)
    return 100 * np.sqrt(squares / np.where(freedom > 0, freedom, np.nan))


def scaler(training: np.ndarray, scaling: Scaling) -> Callable[[np.ndarray], np.ndarray]:
    """Centres and scales any runs as the training runs ask."""
    mean, spread = training.mean(axis=0), training.std(axis=0, ddof=1)
    spread = np.where(spread > 1e-9 * np.abs(mean), spread, np.inf)
    weights = np.isfinite(spread) * spread ** -{"centre": 0.0, "pareto": 0.5, "auto": 1.0}[scaling]
    # The solvers' tolerances are absolute, and the detector's unit is not.
    weights /= ((training - mean) * weights).std() or 1.0
    return lambda values: (values - mean) * weights
