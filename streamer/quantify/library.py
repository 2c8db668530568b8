"""Naming compounds by searching a spectral library."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .library_evidence import is_siloxane, telling_ions
from .library_settings import LibrarySettings
from .library_spectra import Library, load_library, match_value, nominal, unit_weights

__all__ = ["Findings", "identify", "load_library", "match_value", "search"]

LEAST_IONS = 3
"""Telling ions that a compound and an entry must share. Raising it leaves simple spectra unnamed."""
LEAST_ENTRY_SHARE = 1 / 3
"""Of an entry's weight, within the scanned range. Lowering it names compounds by a fragment of an entry."""
LEAST_COMPOUND_SHARE = 0.5
"""A match on a smaller part of the compound's spectrum is scaled down."""
INDEX_PENALTY = 50.0
"""In ranking, at the edge of the retention index window. An entry with no index bears half of it."""
KEPT_HITS = 3
KEPT_PEAKS = 60
"""The largest of each hit's spectrum."""
HIGHEST_SILOXANE_MASS = 1000
PAIRS_PER_BLOCK = 1 << 20
HIT_DTYPE = np.dtype([("row", int), ("entry", int), ("match", float), ("ions", int), ("merit", float)])

BLEED = "siloxane bleed"
FEW_IONS = "too few ions"
OUT_OF_RANGE = "match mostly outside the scanned range"


@dataclass(frozen=True)
class Findings:
    library: Library
    hits: np.ndarray
    """Of `HIT_DTYPE`, by compound and then best first."""
    notes: list[str]
    """For each compound, that it is bleed or why it has no name; else empty."""

    def columns(self) -> dict[str, list[Any]]:
        """The library's columns of a compound table: empty or NaN where nothing matches."""
        best = self.hits[_ranks(self.hits["row"]) == 0]
        columns = {}
        for key, values in self._described(best).items():
            by_row = dict(zip(best["row"].tolist(), values, strict=True))
            missing = math.nan if key in ("match", "library_ri") else ""
            columns[key] = [by_row.get(row, missing) for row in range(len(self.notes))]
        return columns | {"library_note": list(self.notes)}

    def hit_columns(self) -> dict[str, list[Any]]:
        """A row for each hit. Compounds and ranks count from 1."""
        rows = self.hits["row"]
        return {
            "compound": (rows + 1).tolist(),
            "rank": (_ranks(rows) + 1).tolist(),
            **self._described(self.hits),
            "ions": self.hits["ions"].tolist(),
            "spectrum": [self._spectrum_text(entry) for entry in self.hits["entry"]],
        }

    def _described(self, hits: np.ndarray) -> dict[str, list[Any]]:
        library, entries = self.library, hits["entry"]
        return {
            "name": [library.names[each] for each in entries],
            "match": np.rint(hits["match"]).tolist(),
            "library_ri": [round(float(library.retention_index[each]), 2) for each in entries],
            "cas": [library.cas[each] for each in entries],
            "formula": [library.formulas[each] for each in entries],
        }

    def _spectrum_text(self, entry: int) -> str:
        weights = self.library.weights
        part = slice(*weights.indptr[entry : entry + 2])
        masses = weights.indices[part]
        heights = _intensities(weights.data[part], masses)
        heights = np.rint(999 * heights / heights.max()).astype(int)
        largest = np.sort(np.argsort(-heights, kind="stable")[:KEPT_PEAKS])
        return " ".join(f"{masses[each]}:{heights[each]}" for each in largest if heights[each])


def _intensities(weights: np.ndarray, masses: np.ndarray) -> np.ndarray:
    return weights**2 / np.maximum(masses, 1).astype(np.float32)


def _are_siloxanes(library: Library, entries: np.ndarray) -> np.ndarray:
    """By their whole spectra: within a narrow range, other compounds pass for siloxanes."""
    distinct, which = np.unique(entries, return_inverse=True)
    masses = np.arange(HIGHEST_SILOXANE_MASS)
    weights = library.weights[distinct]
    weights.resize(len(distinct), len(masses))
    return is_siloxane(_intensities(weights.toarray(), masses), masses)[which]


def _ranks(rows: np.ndarray) -> np.ndarray:
    """The place of each among its equals, which follow one another."""
    return np.arange(len(rows)) - np.searchsorted(rows, rows)


def _best_few(hits: np.ndarray, name_numbers: np.ndarray) -> np.ndarray:
    """A name counts once, or a library's replicates would hide every rival."""
    hits = hits[np.lexsort((-hits["merit"], hits["row"]))]
    keys = hits["row"] * len(name_numbers) + name_numbers[hits["entry"]]
    hits = hits[np.sort(np.unique(keys, return_index=True)[1])]
    return hits[_ranks(hits["row"]) < KEPT_HITS]


class _Compounds:
    """A run's spectra, to be held against one block of entries after another."""

    def __init__(self, spectra: np.ndarray, channels: np.ndarray, indices: np.ndarray) -> None:
        self._first, self._end = nominal(channels).min(), nominal(channels).max() + 1
        self._masses = np.arange(self._first, self._end)
        self._indices = indices
        self._weights = unit_weights(spectra, channels, self._first, self._end).astype(np.float32)
        shares_from_mass = np.cumsum(self._weights[:, ::-1] ** 2, axis=1)[:, ::-1]
        self._shares_from_mass = np.maximum(shares_from_mass, LEAST_COMPOUND_SHARE)
        intensities = _intensities(self._weights, self._masses)
        self._telling = telling_ions(intensities).astype(np.float32)
        self._is_bleed = is_siloxane(intensities, self._masses)
        self._notes = np.full(len(spectra), "", object)
        self._notes[self._telling.sum(axis=1) < LEAST_IONS] = FEW_IONS
        self.block_size = max(PAIRS_PER_BLOCK // max(self._weights.shape), 1)

    def hits(self, library: Library, part: slice, settings: LibrarySettings) -> np.ndarray:
        entries = library.weights[part][:, self._first : self._end].toarray()
        scanned = slice(entries.shape[1])
        scanned_shares = (entries**2).sum(axis=1)
        entries *= np.sqrt(1000 / np.maximum(scanned_shares, 1e-9))[:, None]
        values = (self._weights[:, scanned] @ entries.T) ** 2
        values /= self._shares_from_mass.take(library.scan_starts[part] - self._first, axis=1, mode="clip")
        rows, columns = np.nonzero(values >= max(settings.min_match - 0.5, 0.5))
        offsets = abs(self._indices[rows] - library.retention_index[part][columns]) / settings.ri_window

        candidates, which = np.unique(columns, return_inverse=True)
        intensities = _intensities(entries[candidates], self._masses[scanned])
        ions = (self._telling[:, scanned] @ telling_ions(intensities).T)[rows, which]
        is_scanned = scanned_shares[columns] >= LEAST_ENTRY_SHARE
        is_possible = ~(offsets > 1)
        # Bleed takes the name of a siloxane only.
        of_bleed = self._is_bleed[rows]
        is_possible[of_bleed] &= _are_siloxanes(library, part.start + columns[of_bleed])
        self._note(rows[is_possible & is_scanned & (ions < LEAST_IONS)], FEW_IONS)
        self._note(rows[is_possible & ~is_scanned], OUT_OF_RANGE)

        hits = np.zeros(len(rows), HIT_DTYPE)
        hits["row"] = rows
        hits["entry"] = part.start + columns
        hits["match"] = values[rows, columns]
        hits["ions"] = ions
        hits["merit"] = hits["match"] - INDEX_PENALTY * np.nan_to_num(offsets, nan=0.5)
        return hits[is_possible & is_scanned & (ions >= LEAST_IONS)]

    def final_notes(self, hits: np.ndarray) -> list[str]:
        notes = self._notes.copy()
        notes[hits["row"]] = ""
        notes[self._is_bleed] = BLEED
        return notes.tolist()

    def _note(self, rows: np.ndarray, note: str) -> None:
        self._notes[rows[self._notes[rows] != FEW_IONS]] = note


def search(
    spectra: np.ndarray, channels: np.ndarray, retention_index: np.ndarray | None, settings: LibrarySettings
) -> Findings:
    library = load_library(settings.path)
    indices = np.full(len(spectra), np.nan) if retention_index is None else np.asarray(retention_index, float)
    compounds = _Compounds(spectra, channels, indices)
    hits = np.zeros(0, HIT_DTYPE)
    for start in range(0, len(library.names), compounds.block_size):
        found = compounds.hits(library, slice(start, start + compounds.block_size), settings)
        hits = _best_few(np.concatenate([hits, found]), library.name_numbers)
    return Findings(library, hits, compounds.final_notes(hits))


def identify(
    spectra: np.ndarray, channels: np.ndarray, retention_index: np.ndarray | None, settings: LibrarySettings
) -> dict[str, list[Any]]:
    """The best hit of each spectrum, as columns."""
    return search(spectra, channels, retention_index, settings).columns()
