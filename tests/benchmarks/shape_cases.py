"""Figures of the single-channel deconvolution on real traces, for the tests and the benchmark."""

import numpy as np
from shared_data import scorer

from streamer.deconvolve.run import deconvolve
from streamer.deconvolve.settings import DeconvolveSettings
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.peaks import FWHM_PER_SIGMA


def compounds_of(folder, total, timing):
    run = record(folder, [total[:, None]], timing, None, SignalSettings())
    return run, deconvolve(run, None, DeconvolveSettings())


def _whole(peaks, table, period_s):
    """The share of these peaks that are one compound with their volume."""
    sigma2_s = peaks["width2_s"] / FWHM_PER_SIGMA
    places = np.rec.fromarrays([peaks["rt1_s"], peaks["rt2_s"], sigma2_s], names="rt1_s,rt2_s,sigma2_s")
    found = scorer("score_peaks").pair(places, table, period_s)
    return np.mean((found >= 0) & (np.abs(table["volume"][found] / peaks["volume"] - 1) < 0.1))


def graft_figures(folder, total, timing, seeds):
    graft, period_s = scorer("graft"), timing.period_s
    time_s = timing.start_s + np.arange(len(total)) / timing.rate_hz
    untouched, compounds = compounds_of(folder, total, timing)
    lone = np.array([each[0] for each in graft.lone_peaks(time_s, total[:, None], period_s, untouched.peaks)])
    scores, live, rows, truths = [], [], [], []
    for seed in seeds:
        signal, pairs = graft.graft(time_s, total, period_s, untouched.peaks, seed)
        run, grafted = compounds_of(folder, signal, timing)
        scores.append(graft.score(grafted.table, pairs, period_s))
        live.append(graft.score(run.peaks, pairs, period_s)["within_10_percent"])
        found, _ = graft.errors(grafted.table, pairs, period_s)
        rows.append(grafted.table[found[found >= 0]])
        truths.append(pairs.truth["volume"][found >= 0])
    rows, truths = np.concatenate(rows), np.concatenate(truths)
    errors = np.abs(rows["volume"] - truths)
    return {key: np.mean([each[key] for each in scores]) for key in scores[0]} | {
        "live_within_10_percent": np.mean(live),
        "lone_whole": _whole(lone, compounds.table, period_s),
        "good": np.mean(rows["quality"] == "good"),
        "good_within_10_percent": np.mean((errors < 0.1 * truths)[rows["quality"] == "good"]),
        "within_two_sd": np.mean(errors < 2 * rows["volume_sd"]),
    }


def repeat_figures(folder, total, timing):
    repeat = scorer("repeat")
    run, compounds = compounds_of(folder, total, timing)
    noise = np.quantile(run.peaks["height"] / run.peaks["snr"], 0.25)
    others = []
    for copy, delay_s in repeat.copies(total, timing.rate_hz, noise, 0):
        others.append(compounds_of(folder, copy, timing)[1].table)
        others[-1]["rt2_s"] -= delay_s
    counts = {"peaks": len(run.peaks), "compounds": len(compounds.table)}
    poor_fit = np.mean(compounds.table["quality"] == "poor_fit")
    return counts | repeat.score(compounds.table, others, timing.period_s) | {"poor_fit": poor_fit}
