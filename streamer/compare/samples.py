"""A run as a comparison holds it: aligned, and small enough to keep hundreds."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..align.alignment import Alignment
from ..align.landmarks import places
from ..chromatogram import Chromatogram
from ..peaks import is_solvent
from ..timing import wrap

IONS_KEPT = 40
USUAL_WIDTHS_PERIODS = (1.7, 0.017)
"""For peak tables that give no widths."""


@dataclass(frozen=True)
class Sample:
    name: str
    chromatogram: Chromatogram
    alignment: Alignment
    compounds: np.ndarray
    places_s: np.ndarray
    """(compounds, 2) on the reference's axes."""
    widths_s: np.ndarray
    spectra: sparse.csr_array | None
    """Each compound's volume in its largest channels."""
    names: np.ndarray | None = None
    """What an imported table calls each compound."""
    library_hits: list[tuple[str, float] | None] | None = None
    """Each compound's name in a library, with its match value."""

    def from_reference(self, places_s: np.ndarray) -> np.ndarray:
        if not self.alignment.has_map:
            return places_s
        return np.column_stack(self.alignment.from_reference(*places_s.T))

    def recorded(self, places_s: np.ndarray) -> np.ndarray:
        """Whether the detector was read at these places of the run's own axes."""
        run = self.chromatogram
        if not run.modulations:
            return np.ones(len(places_s), bool)
        rows = np.floor((places_s.sum(axis=1) - run.timing.origin_s) / run.timing.period_s).astype(int)
        return (rows >= 0) & (rows < run.modulations) & np.isfinite(run.baseline.take(rows, mode="clip"))


def largest(spectra: np.ndarray, count: int) -> sparse.csr_array:
    """Only the `count` largest positive values of each row."""
    least = np.partition(spectra, -count, axis=1)[:, -count, None] if spectra.shape[1] > count else 0
    return sparse.csr_array(np.where((spectra >= least) & (spectra > 0), spectra, 0))


def aligned_sample(
    name: str,
    run: Chromatogram,
    reference: Chromatogram,
    alignment: Alignment,
    resolved: tuple[np.ndarray, np.ndarray | None] | None = None,
    channels: np.ndarray | None = None,
    library_hits: list[tuple[str, float] | None] | None = None,
) -> Sample:
    """`resolved` are the compounds and their spectra, else the peaks serve. All runs have the `channels`."""
    compounds, spectra = resolved or (run.peaks, run.spectra)
    usable = np.isfinite(compounds["rt1_s"] + compounds["rt2_s"] + compounds["volume"])
    usable &= (compounds["volume"] > 0) & ~is_solvent(compounds)
    compounds = compounds[usable]
    names = None if run.names is None else run.names[usable]
    hits = library_hits and [library_hits[row] for row in np.flatnonzero(usable)]
    at_s = compounds["rt1_s"], compounds["rt2_s"]
    at_s = alignment.to_reference(*at_s) if alignment.has_map else wrap(*at_s, reference.timing.period_s)

    widths_s = places(compounds)
    for each_s, column, usual in zip(widths_s.T, ("width1_s", "width2_s"), USUAL_WIDTHS_PERIODS, strict=True):
        known = compounds[column] > 0
        typical_s = np.median(compounds[column][known]) if known.any() else usual * run.timing.period_s
        each_s[:] = np.where(known, np.clip(compounds[column], typical_s / 3, 4 * typical_s), typical_s)
    widths_s = np.maximum(widths_s, (run.timing.period_s, 1.5 * run.timing.pixel_s))

    ions = None
    if channels is not None and run.channels is not None and spectra is not None:
        columns = np.abs(run.channels - channels[:, None]).argmin(axis=1)
        ions = largest(np.nan_to_num(spectra[usable][:, columns]), IONS_KEPT)
    run = replace(run.masked(), spectra=None)
    if alignment.mapping:
        alignment = replace(alignment, mapping=replace(alignment.mapping, run=run))
    return Sample(name, run, alignment, compounds, np.column_stack(at_s), widths_s, ions, names, hits)
