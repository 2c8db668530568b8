"""Deconvolving a whole run."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..chromatogram import Chromatogram
from .channel_seeds import with_channel_seeds
from .compounds import Compounds, Quality, integrated
from .floor import floor_of
from .model import Model, Unresolved
from .regions import Region, regions_of
from .report import Report, merged, report, standing, unresolved
from .settings import DeconvolveSettings
from .shape import compile_shape_kernels
from .shape_fit import SHAPE_FIT
from .survey import survey

log = logging.getLogger(__name__)


def _resolve(model: Model, region: Region) -> Report:
    try:
        with np.errstate(all="ignore"):
            return report(region, model.name, model.resolve(region))
    except Unresolved as reason:
        return unresolved(region, reason.quality)
    except Exception:
        # No region may cost a run its other compounds.
        log.debug("%s failed on %s", model.name, region.window, exc_info=True)
        return unresolved(region, Quality.FAILED)


def deconvolve(
    chromatogram: Chromatogram,
    rows: Callable[[], Iterator[np.ndarray]],
    settings: DeconvolveSettings,
    map_regions: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map,
) -> Compounds:
    """Every compound of a run, ordered by rt1.

    `rows` starts a pass over the corrected (rows, points, channels) blocks. A run with spectra takes two
    passes, a single-channel run none. `map_regions` is an ordered, lazy map; all it is given can be pickled.
    """
    live = integrated(chromatogram.peaks, chromatogram.spectra, Quality.UNCHECKED)
    if not settings.enabled or not chromatogram.modulations:
        return live
    peaks, spectra = chromatogram.peaks, chromatogram.spectra
    usable = np.isfinite(peaks["rt1_s"] + peaks["rt2_s"] + peaks["snr"]) & (peaks["height"] > 0)
    chromatogram = replace(
        chromatogram, peaks=peaks[usable], spectra=None if spectra is None else spectra[usable]
    )
    lone_peaks = survey(chromatogram)
    seeds = lone_peaks.live_seeds(chromatogram)
    if chromatogram.spectra is not None:
        seeds = with_channel_seeds(seeds, rows(), lone_peaks)
    if not len(seeds):
        return live
    blocks: Iterator[np.ndarray]
    if chromatogram.spectra is None:
        model, blocks = SHAPE_FIT, (block[:, :, None] for block in chromatogram.image_blocks())
    else:
        from .multiway.resolve import multiway

        model, blocks = multiway(settings), rows()
    regions = regions_of(chromatogram, blocks, seeds, lone_peaks.misfit, model.layout)
    reports = [*map_regions(partial(_resolve, model), regions), standing(live[~usable])]
    return merged(reports, chromatogram.timing)


def compile_kernels(spectra: bool = False) -> None:
    """Have numba compile, or load from its cache, what a single channel needs; with `spectra`, all."""
    compile_shape_kernels()
    floor_of(np.ones((4, 8)), 1.0, 1.0)
    if spectra:
        from .multiway import resolve

        resolve.compile_kernels()
