"""Deconvolving a whole run."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..chromatogram import Chromatogram
from ..timing import Timing
from .channel_seeds import first_pass
from .compounds import Compounds, Quality, integrated, joined
from .model import Unresolved
from .regions import Region, regions_of
from .report import report, unresolved
from .settings import DeconvolveSettings
from .shapes import table

log = logging.getLogger(__name__)


def _resolve(settings: DeconvolveSettings, region: Region) -> Compounds:
    from .multiway.resolve import resolve

    try:
        with np.errstate(all="ignore"):
            return report(region, resolve(settings, region))
    except Unresolved as reason:
        return unresolved(region, reason.quality)
    except Exception:
        # No region may cost a run its other compounds.
        log.debug("the model failed on %s", region.window, exc_info=True)
        return unresolved(region, Quality.FAILED)


def _by_spectra(
    chromatogram: Chromatogram,
    rows: Callable[[], Iterator[np.ndarray]],
    settings: DeconvolveSettings,
    map_regions: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]],
) -> Compounds:
    seeds, purity = first_pass(chromatogram, rows())
    if not len(seeds):
        return integrated(chromatogram.peaks, chromatogram.spectra, Quality.UNCHECKED)
    regions = regions_of(chromatogram, rows(), seeds, purity)
    return joined(list(map_regions(partial(_resolve, settings), regions)))


def _by_shapes(peaks: np.ndarray, timing: Timing, image: np.ndarray) -> Compounds:
    return table.fitted_compounds(image, peaks, timing)


def deconvolve(
    chromatogram: Chromatogram,
    rows: Callable[[], Iterator[np.ndarray]],
    settings: DeconvolveSettings,
    map_regions: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map,
) -> Compounds:
    """Every compound of a run, ordered by rt1.

    `rows` starts a pass over the corrected (rows, points, channels) blocks. A run with spectra takes two
    passes, a single-channel run none, and is one region.
    `map_regions` is an ordered, lazy map; all it is given can be pickled.
    """
    live = integrated(chromatogram.peaks, chromatogram.spectra, Quality.UNCHECKED)
    if not settings.enabled or not chromatogram.modulations:
        return live
    peaks = chromatogram.peaks
    usable = np.isfinite(peaks["rt1_s"] + peaks["rt2_s"] + peaks["snr"]) & (peaks["height"] > 0)
    usable &= (peaks["snr"] > 0) & (peaks["volume"] > 0)
    outlines = None if chromatogram.outlines is None else chromatogram.outlines[usable]
    run = replace(chromatogram, peaks=peaks[usable], spectra=live[usable].spectra, outlines=outlines)
    parts = [live[~usable]]
    if run.spectra is not None:
        parts.append(_by_spectra(run, rows, settings, map_regions))
    elif usable.any():
        parts += map_regions(partial(_by_shapes, run.peaks, run.timing), [run.image()])
    compounds = joined(parts)
    return compounds[np.lexsort((compounds.table["rt2_s"], compounds.table["rt1_s"]))]


def compile_kernels(spectra: bool = False) -> None:
    """Have numba compile, or load from its cache, what a single channel needs; with `spectra`, all."""
    table.compile_kernels()
    if spectra:
        from .multiway import resolve

        resolve.compile_kernels()
