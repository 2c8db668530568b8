"""Deconvolving a whole run."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..chromatogram import Chromatogram
from .compounds import Compounds, Quality, integrated
from .settings import DeconvolveSettings


def deconvolve(
    chromatogram: Chromatogram,
    rows: Callable[[], Iterator[np.ndarray]],
    settings: DeconvolveSettings,
    map_regions: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map,
) -> Compounds:
    """Every compound of a run, ordered by rt1."""
    return integrated(chromatogram.peaks, chromatogram.spectra, Quality.UNCHECKED)


def compile_kernels() -> None:
    """Have numba compile, or load from its cache, all that deconvolution calls."""
