"""Runs that come as another program's peak table, and skip the signal stages."""

import math
from pathlib import Path

import numpy as np

from streamer.chromatogram import IMAGE_FILE, Chromatogram, identity_arrays, stored_names
from streamer.files import save_arrays
from streamer.formats import PeakTable
from streamer.timing import Timing, wrap

TABLE_FILE = "imported.npz"
NOMINAL_POINTS = 500


def keep_table(folder: Path, table: PeakTable) -> None:
    spectra = {} if table.spectra is None else {"spectra": table.spectra, "channels": table.channels}
    save_arrays(
        folder / TABLE_FILE, peaks=table.peaks, **spectra, **identity_arrays(table.names, table.base_masses)
    )


def adopt_table(folder: Path, period_s: float) -> None:
    """Make it a chromatogram without an image, on a nominal time axis that reaches the last peak."""
    with np.load(folder / TABLE_FILE) as arrays:
        peaks = arrays["peaks"]
        channels = arrays.get("channels")
        by_peak = arrays.get("spectra"), stored_names(arrays.get("names")), arrays.get("base_masses")
    peaks["rt1_s"], peaks["rt2_s"] = wrap(peaks["rt1_s"], peaks["rt2_s"], period_s)
    order = np.argsort(peaks["rt1_s"], kind="stable")
    timing = Timing(NOMINAL_POINTS / period_s, period_s)
    scans = math.ceil((peaks["rt1_s"].max(initial=0) + 10 * period_s) * timing.rate_hz)
    (folder / IMAGE_FILE).write_bytes(b"")
    spectra, names, base_masses = (None if each is None else each[order] for each in by_peak)
    no_rows = np.zeros(0)
    Chromatogram(
        folder, timing, scans, channels, peaks[order], spectra, no_rows, no_rows, names, base_masses
    ).save()
