"""How well the live stages find and integrate peaks, beside the off-line peer."""

import numpy as np
from peak_cases import (
    REAL_RUNS,
    live_table,
    random_design,
    real_run,
    repeatability,
    scaled_ratios,
    with_known_peaks,
)
from peer import offline_peaks
from shared_data import SHARED, scorer

from streamer import LiveRun
from streamer.formats import open_run
from streamer.simulate import SimulatedRun
from streamer.timing import Timing

SEEDS = range(1000, 1030)
"""None of these was looked at while the detector was tuned."""
PEER_RUNS = 6
"""It takes far longer."""
DELAY_RUNS = 1
"""The delay is fixed by design, and slow to measure."""
KINDS = {
    "plain": "Plain",
    "streaky": "6 to 14 streaks",
    "crowded": "Crowded",
    "counts": "Counting noise",
    "real-like": "Real-like shapes",
}


def delay_periods(signal, timing):
    live, step, delays = LiveRun(timing.rate_hz, timing.period_s, timing.start_s), timing.points // 10, []
    for first in range(0, len(signal), step):
        delays += [
            timing.time_s(first + step) - peak.rt1_s for peak in live.push(signal[first : first + step])
        ]
    return np.median(delays) / timing.period_s


def scored_row(title, runs, target_f1):
    score, ours, theirs = scorer("score_peaks").score, [], []
    for results, find, some in ((ours, live_table, runs), (theirs, offline_peaks, runs[:PEER_RUNS])):
        for signal, timing, truth in some:
            scores = score(find(signal, timing), truth, timing.period_s)
            results.append((scores["f1"], 100 * scores["volume_error_median"]))
    (f1, error), (peer_f1, peer_error) = np.transpose(ours), np.transpose(theirs)
    delay = np.max([delay_periods(signal, timing) for signal, timing, _ in runs[:DELAY_RUNS]])
    print(
        f"| {title} | {f1.mean():.3f} ({f1.min():.3f}) | {np.sum(f1 >= target_f1)} of {len(f1)} "
        f"| {error.mean():.1f} % ({error.max():.1f}) | {delay:.1f} "
        f"| {peer_f1.mean():.3f} | {peer_error.mean():.1f} % |",
        flush=True,
    )


def simulated(kind):
    runs = (SimulatedRun(random_design(seed, kind)) for seed in SEEDS)
    return [(run.scans().reshape(run.scan_count, -1).sum(axis=1), run.timing, run.truth) for run in runs]


def made(name, period_s):
    reader = open_run(SHARED / f"data/made/{name}.csv")
    signal = np.concatenate(list(reader.chunks()))[:, 0]
    truth = scorer("score_peaks").read(SHARED / f"data/made/{name}.truth.csv")
    return [(signal, Timing(reader.info.rate_hz, period_s, reader.info.start_s), truth)]


def real_repeats():
    print("| Real run | Peaks above S/N 50 | Repeat | Median RSD | Scaled to 0.3: median error |")
    print("|---|---|---|---|---|")
    for name in REAL_RUNS:
        total, timing = real_run(name)
        if not np.any(live_table(total, timing)["snr"] >= 50):
            continue
        score = repeatability(total, timing)
        error = np.median(np.abs(scaled_ratios(total, timing, 0.3) - 1))
        print(
            f"| `{name}` | {score['strong']} | {100 * score['repeat']:.1f} % "
            f"| {100 * score['rsd_median']:.2f} % | {100 * error:.1f} % |",
            flush=True,
        )
    print()


def main():
    if not SHARED.exists():
        print("Needs the scorer and the runs in ../shared.")
        return
    real_repeats()
    print("| Runs | F1 (worst) | At target | Volume error (worst) | Delay, periods | Peer F1 | Peer error |")
    print("|---|---|---|---|---|---|---|")
    for kind, title in KINDS.items():
        scored_row(title, simulated(kind), 0.96 if kind in ("streaky", "real-like") else 0.98)
    scored_row("`streaky.csv`", made("streaky", 5.0), 0.96)
    scored_row("`crowded.csv`", made("crowded", 6.0), 0.98)

    print("\n| Real run | Peaks added | Found | Median volume error |\n|---|---|---|---|")
    by_set = {}
    for name in REAL_RUNS:
        total, timing = real_run(name)
        for seed in SEEDS[:3]:
            signal, truth = with_known_peaks(total, timing, seed)
            peaks = live_table(signal, timing)
            found = scorer("score_peaks").pair(truth, peaks, timing.period_s)
            errors = np.where(found >= 0, abs(peaks["volume"][found] / truth["volume"] - 1), np.nan)
            by_set.setdefault(f"`{name.split('/')[0]}`", []).extend(errors)
    for name, errors in (by_set | {"All": np.concatenate(list(by_set.values()))}).items():
        found, error = 100 * np.isfinite(errors).mean(), 100 * np.nanmedian(errors)
        print(f"| {name} | {len(errors)} | {found:.1f} % | {error:.1f} % |")
