"""What spectra add to a run's results: the library's names and hits, and spectra.msp."""

from typing import Any

import numpy as np

from streamer.chromatogram import Chromatogram
from streamer.msp import msp_records

from ..store.records import Run
from ..store.tables import csv_bytes

HITS_FILE = "library_hits.csv"

Columns = dict[str, list[Any]]


def _comments(named: Columns) -> list[str]:
    comments = []
    for name, match, note in zip(named["name"], named["match"], named["library_note"], strict=True):
        hit = f"match {match:.0f} with {name}" if name else ""
        comments.append("; ".join(filter(None, (note, hit))))
    return comments


def spectral_results(
    run: Run, chromatogram: Chromatogram, columns: Columns, spectra: np.ndarray
) -> tuple[Columns, dict[str, bytes]]:
    """Further columns for the compounds that `columns` describe, and files by name."""
    channels = chromatogram.channels
    assert channels is not None
    named: Columns = {}
    files = {}
    comments = None
    if library := run.header.method.library:
        from streamer.quantify.library import search

        indices = np.array(columns["retention_index"]) if "retention_index" in columns else None
        findings = search(spectra, channels, indices, library)
        files[HITS_FILE] = csv_bytes(findings.hit_columns())
        named = findings.columns()
        comments = _comments(named)
        if "name" in columns:
            named["library_name"] = named.pop("name")
    titles = [
        f"{run.name} {rt1_s:.1f} s, {rt2_s:.3f} s"
        for rt1_s, rt2_s in zip(columns["rt1_s"], columns["rt2_s"], strict=True)
    ]
    if chromatogram.names is not None:
        titles = [f"{place} {name}".strip() for place, name in zip(titles, chromatogram.names, strict=True)]
    files["spectra.msp"] = "".join(msp_records(titles, channels, spectra, comments)).encode()
    return named, files
