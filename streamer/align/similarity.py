"""Choosing the run that is most like all the others."""

from collections.abc import Sequence

import numpy as np

from ..chromatogram import Chromatogram
from ..errors import InputError
from .warp import rows_on

PIXELS_AT_ONCE = 1 << 21
LEAST_CORRELATION = 0.01
"""Below it a correlation is chance, and one stray run's would decide the product."""


def most_similar(chromatograms: Sequence[Chromatogram]) -> tuple[int, np.ndarray]:
    """The position of the best reference, and each run's similarity index.

    The images are compared unaligned, on the longest run's pixels, a few rows at a time.
    """
    if not chromatograms:
        raise InputError("there are no runs to choose a reference from")
    count, grid = len(chromatograms), max(chromatograms, key=lambda run: run.duration_s)
    products, sums = np.zeros((count, count)), np.zeros(count)
    step = max(PIXELS_AT_ONCE // (count * grid.timing.points), 1)
    for first in range(0, grid.modulations, step):
        rows = range(first, min(first + step, grid.modulations))
        pixels = np.array([rows_on(run, grid.timing, rows).ravel() for run in chromatograms], float)
        products += pixels @ pixels.T
        sums += pixels.sum(axis=1)
    indices = similarity_indices(
        products - np.outer(sums, sums) / max(grid.modulations * grid.timing.points, 1)
    )
    return int(indices.argmax()), indices


def similarity_indices(covariances: np.ndarray) -> np.ndarray:
    """Skov's product of |r| to all other runs, as a geometric mean: 1 for equal runs, 0 for a flat one."""
    norms = np.sqrt(np.maximum(np.diag(covariances), 0))
    live = norms > 0
    if not live.any():
        raise InputError("none of the runs has any signal, so none can be the reference")
    alike = np.abs(covariances[np.ix_(live, live)]) / np.outer(norms[live], norms[live])
    indices = np.zeros(len(norms))
    indices[live] = np.exp(np.log(np.clip(alike, LEAST_CORRELATION, 1)).sum(axis=1) / max(live.sum() - 1, 1))
    return indices
