"""Pairs of runs whose true correspondence is known, for the tests and the benchmark."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
from shared_data import scorer
from streamer.services.ingest.peak_tables import adopt_table, keep_table

from streamer.chromatogram import Chromatogram
from streamer.formats.opening import open_run
from streamer.formats.reader import ReadOptions
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.peaks import FWHM_PER_SIGMA, PEAK_DTYPE
from streamer.simulate import SimulatedRun
from streamer.timing import Timing, shortest, wrap

STRONG_SNR = 50
PLACED = "rt1_s", "rt2_s", "volume"
CHANGES = {
    "none": {},
    "a day's drift": {"shift1_s": 3.0, "stretch2": 1.01},
    "trimmed column": {"shift1_s": -20.0, "stretch1": 0.96, "stretch2": 0.97, "exchanged": 0.33},
    "lower flow": {"shift1_s": 150.0, "stretch2": 1.2, "exchanged": 0.33},
    "higher flow": {"shift1_s": -60.0, "stretch1": 0.93, "stretch2": 0.8, "exchanged": 0.33},
    "modulator timing": {"shift2_s": 2.7, "exchanged": 0.33},
}


def tabulated(design, conditions):
    """A run without a signal, its peaks being the truth with a detector's errors, and that truth."""
    run = SimulatedRun(design, conditions)
    order = np.argsort(run.truth["rt1_s"])
    truth, rng = run.truth[order], np.random.default_rng([design.seed, conditions.seed, 9])
    peaks, error = np.zeros(len(truth), PEAK_DTYPE), 0.03 + 1 / truth["snr"]
    peaks["rt1_s"], peaks["rt2_s"] = wrap(
        rng.normal(truth["rt1_s"], error * truth["sigma1_s"]),
        rng.normal(truth["rt2_s"], error * truth["sigma2_s"]),
        run.timing.period_s,
    )
    peaks["volume"], peaks["snr"], peaks["skew_s"] = truth["volume"], truth["snr"], np.nan
    peaks["width1_s"] = FWHM_PER_SIGMA * truth["sigma1_s"]
    peaks["width2_s"] = FWHM_PER_SIGMA * truth["sigma2_s"] * rng.lognormal(0, 0.1, len(truth))
    spectra = None if run.channels is None else (run.spectra[order] * truth["volume"][:, None]).astype("f4")
    empty = np.zeros(0)
    return Chromatogram(Path(), run.timing, run.scan_count, run.channels, peaks, spectra, empty, empty), truth


def recorded(folder, design, conditions):
    """A simulated signal put through the live stages, and its truth."""
    run = SimulatedRun(design, conditions)
    return record(folder, run.chunks(), run.timing, run.channels, SignalSettings()), run.truth


def only(run, chosen):
    return replace(run, peaks=run.peaks[chosen], spectra=None if run.spectra is None else run.spectra[chosen])


def errors_s(mapped, true, period_s):
    """Absolute errors in rt1 and rt2, (2, places)."""
    return np.abs(shortest(mapped[0] - true[0], mapped[1] - true[1], period_s))


def in_common(truth, reference_truth):
    """The rows of the compounds that both runs hold. An exchanged one keeps its number, not its width."""
    _, own, other = np.intersect1d(truth["compound"], reference_truth["compound"], return_indices=True)
    same = truth["sigma1_s"][own] == reference_truth["sigma1_s"][other]
    return truth[own[same]], reference_truth[other[same]]


def landed(move, truth, target_truth, period_s):
    """The share of strong compounds that `move` puts within a quarter period and 15 ms of their place."""
    own, other = in_common(truth, target_truth)
    rt1_s, rt2_s = errors_s(move(own["rt1_s"], own["rt2_s"]), (other["rt1_s"], other["rt2_s"]), period_s)
    return np.mean(((rt1_s < period_s / 4) & (rt2_s < 0.015))[other["snr"] > STRONG_SNR])


def real_run(folder, path, period_s=None, rate_hz=None):
    """Without `period_s`, a modulation is 160 scans counted from the first, as in ms_pair."""
    reader = open_run(path, ReadOptions(rate_hz=rate_hz, period_s=period_s))
    rate_hz, start_s = reader.info.rate_hz, reader.info.start_s
    timing = Timing(rate_hz, period_s or 160 / rate_hz, start_s, 0.0 if period_s else start_s)
    return record(folder / path.stem, reader.chunks(), timing, reader.info.channels, SignalSettings())


def real_table(folder, path, period_s):
    """An imported peak table, as the service keeps it."""
    folder = folder / path.stem
    folder.mkdir(exist_ok=True)
    keep_table(folder, open_run(path, ReadOptions()).peak_table)
    adopt_table(folder, period_s)
    return Chromatogram.load(folder)


def nameless(run):
    return replace(run, names=None, base_masses=None)


def name_errors(run, alignment, reference):
    """The shifts of the compounds that both tables name, and what the alignment leaves of them."""
    tables = [
        np.rec.fromarrays([each.names, *(each.peaks[key] for key in PLACED)], names=["name", *PLACED])
        for each in (reference, run)
    ]
    aligned = {key: run.peaks[key] for key in PLACED}
    aligned["rt1_aligned_s"], aligned["rt2_aligned_s"] = alignment.to_reference(
        run.peaks["rt1_s"], run.peaks["rt2_s"]
    )
    return scorer("score_names").errors(*tables, aligned, run.timing.period_s)


def named_peaks(ten_days, day):
    """GC Image's places of the peaks named both on this day and on day00, each (2, peaks)."""
    with (ten_days / "named_peaks.csv").open(encoding="utf-8") as file:
        rows = {(row["run"], row["name"]): (row["rt1_s"], row["rt2_s"]) for row in csv.DictReader(file)}
    names = [name for run, name in rows if run == day and ("day00", name) in rows]
    return [np.array([rows[run, name] for name in names], float).T for run in (day, "day00")]
