"""The compound table: the peak table's columns, and what the model says of each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ..peaks import PEAK_DTYPE

INTEGRATED = "integrated"
"""The model name of a row that is the live stage's peak, unchanged."""

DIAGNOSTICS = [("model", "U16"), ("rank", "<f8"), ("fit", "<f8"), ("quality", "U12")]
COMPOUND_DTYPE = np.dtype(PEAK_DTYPE.descr + DIAGNOSTICS)


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"
    POOR_FIT = "poor_fit"
    DIVERGED = "diverged"
    OVER_BUDGET = "over_budget"
    FAILED = "failed"
    UNCHECKED = "unchecked"


@dataclass(frozen=True)
class Compounds:
    table: np.ndarray
    """Of `COMPOUND_DTYPE`."""
    spectra: np.ndarray | None
    """(rows, channels) float32: each compound's volume in each channel. None for a single channel."""

    def __getitem__(self, rows: np.ndarray) -> "Compounds":
        return Compounds(self.table[rows], None if self.spectra is None else self.spectra[rows])


def integrated(peaks: np.ndarray, spectra: np.ndarray | None, quality: Quality) -> Compounds:
    """Live peaks as compounds."""
    table = np.zeros(len(peaks), COMPOUND_DTYPE)
    table[list(PEAK_DTYPE.fields or ())] = peaks
    table["model"], table["rank"], table["fit"], table["quality"] = INTEGRATED, np.nan, np.nan, quality
    return Compounds(table, spectra)


def joined(parts: Sequence[Compounds]) -> Compounds:
    spectra = [part.spectra for part in parts if part.spectra is not None]
    table = np.concatenate([part.table for part in parts])
    return Compounds(table, np.concatenate(spectra, dtype=np.float32) if spectra else None)
