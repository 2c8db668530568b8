"""Naming compounds by searching a spectral library.

A match value is 1000 times the squared cosine of two spectra at unit mass, each peak weighted as
sqrt(m/z × intensity). So a spectrum is held as the roots of its masses' shares in the sum of m/z × intensity.
"""

import math
from array import array
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..formats.reader import readable
from ..msp import read_msp
from .library_settings import LibrarySettings

ROUND_UP_FROM = 0.7
"""The hydrogens of a large ion add several tenths to its nominal mass."""
LATEST_SCAN_START = 85
"""Entries do not say where their scan began: at their first peak, it is assumed, but no later than this."""
LEAST_COMPOUND_SHARE, LEAST_ENTRY_SHARE = 0.5, 0.1
"""A match on a smaller part of either spectrum is scaled down."""
INDEX_PENALTY = 50.0
"""In ranking, at the edge of the retention index window. An entry with no index bears half of it."""
PAIRS_PER_BLOCK = 1 << 20


class Library(NamedTuple):
    names: list[str]
    cas: list[str]
    formulas: list[str]
    retention_index: np.ndarray
    scan_starts: np.ndarray
    weights: csr_array
    """(entries, nominal masses)."""


def _nominal(masses: np.ndarray) -> np.ndarray:
    return np.floor(np.asarray(masses, float) + (1 - ROUND_UP_FROM)).astype(int)


def _shares(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-300)


def _weights(spectra: np.ndarray, channels: np.ndarray, first: int, end: int) -> np.ndarray:
    """Unit vectors over the nominal masses from `first` to before `end`."""
    masses, spectra = _nominal(channels), np.atleast_2d(spectra)
    inside = np.flatnonzero((masses >= first) & (masses < end))
    binning = csr_array((masses[inside], (inside, masses[inside] - first)), (len(masses), end - first))
    return np.sqrt(_shares(np.where(np.isfinite(spectra) & (spectra > 0), spectra, 0.0) @ binning))


def match_value(
    spectra_a: np.ndarray, channels_a: np.ndarray, spectra_b: np.ndarray, channels_b: np.ndarray
) -> np.ndarray:
    """(a, b) match values from 0 to 1000, over the mass range that both sets of channels cover."""
    masses = _nominal(channels_a), _nominal(channels_b)
    first = max(each.min() for each in masses)
    end = max(min(each.max() for each in masses) + 1, first + 1)
    cosines = _weights(spectra_a, channels_a, first, end) @ _weights(spectra_b, channels_b, first, end).T
    return 1000 * np.minimum(cosines**2, 1.0)


@lru_cache(maxsize=2)
def _load(path: Path, _size: int, _modified_ns: int) -> Library:
    labels, columns, weights, ends = [], array("i"), array("f"), [0]
    for entry in read_msp(path):
        masses = _nominal(entry.peaks[:, 0])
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
    return Library(names, cas, formulas, np.array(indices, np.float32), np.array(starts), matrix)


def load_library(path: Path) -> Library:
    """Read again only when the file has changed."""
    with readable(path):
        status = path.stat()
    return _load(path, status.st_size, status.st_mtime_ns)


def _best_entries(
    spectra: np.ndarray,
    channels: np.ndarray,
    indices: np.ndarray,
    library: Library,
    settings: LibrarySettings,
) -> tuple[np.ndarray, np.ndarray]:
    """For each spectrum, the best acceptable entry or -1, and its match value."""
    first, end = _nominal(channels).min(), _nominal(channels).max() + 1
    best, matches, merits = (
        np.full(len(spectra), -1),
        np.full(len(spectra), np.nan),
        np.full(len(spectra), -np.inf),
    )
    compounds = _weights(spectra, channels, first, end).astype(np.float32)
    from_mass = np.maximum(np.cumsum(compounds[:, ::-1] ** 2, axis=1)[:, ::-1], LEAST_COMPOUND_SHARE)
    step = max(PAIRS_PER_BLOCK // max(compounds.shape), 1)
    for start in range(0, len(library.names), step):
        part = slice(start, start + step)
        entries = library.weights[part][:, first:end].toarray()
        entries *= np.sqrt(1000 / np.maximum((entries**2).sum(axis=1, keepdims=True), LEAST_ENTRY_SHARE))
        values = (compounds[:, : entries.shape[1]] @ entries.T) ** 2
        values /= from_mass.take(library.scan_starts[part] - first, axis=1, mode="clip")
        rows, columns = np.nonzero(values >= max(settings.min_match - 0.5, 0.5))
        found = values[rows, columns]
        offsets = abs(indices[rows] - library.retention_index[part][columns]) / settings.ri_window
        merit = np.where(offsets > 1, -np.inf, found - INDEX_PENALTY * np.nan_to_num(offsets, nan=0.5))
        order = np.argsort(-merit, kind="stable")
        winners = order[np.unique(rows[order], return_index=True)[1]]
        winners = winners[merit[winners] > merits[rows[winners]]]
        rows = rows[winners]
        best[rows], matches[rows], merits[rows] = start + columns[winners], found[winners], merit[winners]
    return best, np.rint(matches)


def identify(
    spectra: np.ndarray, channels: np.ndarray, retention_index: np.ndarray | None, settings: LibrarySettings
) -> dict[str, list[Any]]:
    """The library's columns of a compound table: empty or NaN where nothing matches."""
    library = load_library(settings.path)
    indices = np.full(len(spectra), np.nan) if retention_index is None else np.asarray(retention_index, float)
    best, matches = _best_entries(spectra, channels, indices, library, settings)
    return {
        "name": [library.names[k] if k >= 0 else "" for k in best],
        "match": matches.tolist(),
        "library_ri": [round(float(library.retention_index[k]), 2) if k >= 0 else math.nan for k in best],
        "cas": [library.cas[k] if k >= 0 else "" for k in best],
        "formula": [library.formulas[k] if k >= 0 else "" for k in best],
    }
