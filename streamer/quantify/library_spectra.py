"""A spectral library, and the match value of two spectra.

A match value is 1000 times the squared cosine of two spectra at unit mass, each peak weighted as
sqrt(m/z × intensity). So a spectrum is held as the roots of its masses' shares in the sum of m/z × intensity.
"""

from array import array
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..formats.reader import readable
from ..msp import read_msp

ROUND_UP_FROM = 0.7
"""The hydrogens of a large ion add several tenths to its nominal mass."""
LATEST_SCAN_START = 85
"""Entries do not say where their scan began: at their first peak, it is assumed, but no later than this."""


class Library(NamedTuple):
    names: list[str]
    cas: list[str]
    formulas: list[str]
    retention_index: np.ndarray
    scan_starts: np.ndarray
    weights: csr_array
    """(entries, nominal masses)."""
    name_numbers: np.ndarray
    """The same for entries of one name."""


def nominal(masses: np.ndarray) -> np.ndarray:
    return np.floor(np.asarray(masses, float) + (1 - ROUND_UP_FROM)).astype(int)


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)


def unit_weights(spectra: np.ndarray, channels: np.ndarray, first: int, end: int) -> np.ndarray:
    """Unit vectors over the nominal masses from `first` to before `end`."""
    masses, spectra = nominal(channels), np.atleast_2d(spectra)
    inside = np.flatnonzero((masses >= first) & (masses < end))
    binning = csr_array((masses[inside], (inside, masses[inside] - first)), (len(masses), end - first))
    return np.sqrt(_shares(np.where(np.isfinite(spectra) & (spectra > 0), spectra, 0.0) @ binning))


def match_value(
    spectra_a: np.ndarray, channels_a: np.ndarray, spectra_b: np.ndarray, channels_b: np.ndarray
) -> np.ndarray:
    """(a, b) match values from 0 to 1000, over the mass range that both sets of channels cover."""
    masses = nominal(channels_a), nominal(channels_b)
    first = max(each.min() for each in masses)
    end = max(min(each.max() for each in masses) + 1, first + 1)
    cosines = (
        unit_weights(spectra_a, channels_a, first, end) @ unit_weights(spectra_b, channels_b, first, end).T
    )
    return 1000 * np.minimum(cosines**2, 1.0)


@lru_cache(maxsize=2)
def _load(path: Path, _size: int, _modified_ns: int) -> Library:
    labels, columns, weights, ends = [], array("i"), array("f"), [0]
    for entry in read_msp(path):
        masses = nominal(entry.peaks[:, 0])
        shares = _shares(np.bincount(masses, masses * np.maximum(entry.peaks[:, 1], 0)))
        if len(present := np.flatnonzero(shares)):
            labels.append((*entry[:4], min(masses.min(), LATEST_SCAN_START)))
            columns.frombytes(present.astype(np.intc).tobytes())
            weights.frombytes(np.sqrt(shares[present]).astype(np.float32).tobytes())
            ends.append(len(columns))
    if not labels:
        raise InputError(f"{path}: no spectrum in it has a peak")
    names, cas, formulas, indices, starts = (list(column) for column in zip(*labels, strict=True))
    matrix = csr_array((np.asarray(weights), np.asarray(columns), np.array(ends, np.intc)))
    numbers = {name.casefold(): number for number, name in enumerate(names)}
    name_numbers = np.array([numbers[name.casefold()] for name in names])
    return Library(
        names, cas, formulas, np.array(indices, np.float32), np.array(starts), matrix, name_numbers
    )


def load_library(path: Path) -> Library:
    """Read again only when the file has changed."""
    with readable(path):
        status = path.stat()
    return _load(path, status.st_size, status.st_mtime_ns)
