"""Alerts during the run: how soon each comes, and that none comes on healthy runs, real or simulated."""

import logging
import tempfile
from collections import Counter, defaultdict
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from bench_qc import design_of
from during import Trace, WatchedLab
from shared_data import SHARED

from streamer.simulate import Conditions
from streamer.simulate.sequence import FAULTS

SEEDS = 6
NOISY_COPIES = 3
RULE_OF_FAULT = {
    "drift": "retention_drift",
    "missed_injection": "missed_injection",
    "modulator_off": "modulation",
    "response": "response",
    "baseline": "baseline",
    "signal_gap": "signal_gap",
}
# Each folder's period, its rate where the files have no times, and its runs.
REAL = {
    "": (5.0, None, ["allergens.D"]),
    "tof_tic/": (5.0, None, ["08GB.cdf", "09GB.cdf"]),
    "heavy_background/": (4.0, 25.25, ["1testdata.csv", "2testdata.csv", "6testdata.csv", "7Unknown.csv"]),
    "ten_days/": (3.0, 100.0, ["day00.csv", "day03.csv", "day10.csv"]),
    "cultures/": (5.0, 20.0, ["BcoAd5.csv", "BcoBd5.csv", "BcoDd5.csv", "MylAd5.csv", "MylDd5.csv"]),
    "ms_pair/": (8.0717, None, ["Test_reference_chromatogram.cdf", "Test_target_chromatogram.cdf"]),
}


@contextmanager
def new_lab(*arguments, **method):
    with tempfile.TemporaryDirectory() as out:
        lab = WatchedLab(Path(out), *arguments, **method)
        yield lab
        lab.context.close()


def drifts(trace):
    return {
        "3 periods late": trace.warped(periods=3),
        "rt2 + 4 % of the period": trace.warped(shift2_s=0.04 * trace.period_s),
        "2 periods early, rt2 × 0.9": trace.warped(periods=-2, stretch2=0.9),
    }


def real_traces():
    print(
        "| Reference | Share of its peaks eluted at the alert, by drift | Noisy copies | Other runs | Dead |"
    )
    print("|---|---|---|---|---|")
    for folder, (period_s, rate_hz, names) in REAL.items():
        traces = [Trace.read(f"real/{folder}{name}", period_s, rate_hz) for name in names]
        first = traces[0]
        with new_lab(modulation={"period_s": period_s}) as lab:
            lab.trace("qc_reference", first)
            copies = [lab.trace("qc_noisy", first.noisy(seed)) for seed in range(NOISY_COPIES)]
            noisy = Counter(rule for run in copies for rule in lab.during(run))
            shares = []
            for name, warped in drifts(first).items():
                run = lab.trace("qc_warped", warped.noisy(9))
                at_s = lab.during(run).get("retention_drift")
                shares.append(
                    f"{name}: {'missed' if at_s is None else f'{lab.share_of_peaks(run, at_s):.0%}'}"
                )
            others = Counter()
            for trace in traces[1:]:
                run = lab.trace("sample", trace)
                upheld = {alert["rule"] for alert in run["alerts"]}
                others.update(
                    f"{rule} {'upheld' if rule in upheld else 'WITHDRAWN'}" for rule in lab.during(run)
                )
            half = len(first.values) // 2
            run = lab.trace(
                "qc_dead", first._replace(values=first.values * (np.arange(len(first.values)) < half))
            )
            at_s = lab.during(run).get("signal_gap")
            dead = (
                "missed"
                if at_s is None
                else f"{(at_s - first.start_s - half / first.rate_hz) / period_s:.0f} modulations"
            )
        cells = folder + names[0], "; ".join(shares), dict(noisy) or "quiet", dict(others) or "quiet", dead
        print("|", " | ".join(map(str, cells)), "|")


def healthy_runs(lab, seed):
    yield lab.inject("qc", Conditions(seed=seed + 1, peak_scatter=0.02))
    yield lab.inject("blank", Conditions(seed=seed + 2, response=0.0))
    yield lab.inject("blank_dry", Conditions(seed=seed + 3, response=0.0, solvent=0.0))
    yield lab.inject("std_low", Conditions(seed=seed + 4, response=0.01))
    yield lab.inject("other", Conditions(seed=seed + 5, exchanged=0.8, peak_scatter=1.0, solvent=5.0))
    yield lab.inject("strong", Conditions(seed=seed + 6, exchanged=1.0, response=10.0, solvent=0.2))
    yield lab.inject("sparse", Conditions(seed=seed + 7), lab.design.model_copy(update={"compounds": 5}))


def simulated():
    times, false, healthy = defaultdict(list), Counter(), 0
    for seed in range(SEEDS):
        design = design_of(seed)
        with new_lab(design, modulation={"period_s": design.period_s}) as lab:
            reference = lab.inject("qc")
            for run in healthy_runs(lab, seed):
                healthy += 1
                false.update(f"{rule} on {run['run']}" for rule in lab.during(run))
            for fault, rule in RULE_OF_FAULT.items():
                conditions = Conditions(seed=20, **FAULTS[fault].change(0, design.period_s))
                raised = lab.during(lab.inject("qc", conditions))
                at_s = raised.pop(rule, np.inf)
                false.update(f"{other} on {fault}" for other in raised)
                if conditions.dropout:
                    times[fault].append(
                        f"{(at_s - conditions.dropout[0] * design.duration_s) / design.period_s:.0f}"
                    )
                else:
                    times[fault].append(f"{lab.share_of_peaks(reference, at_s):.0%}")
    print("| Fault | Share of the reference's peaks by the alert; modulations for a gap |\n|---|---|")
    for fault, each in times.items():
        print(f"| {fault} | {', '.join(each)} |")
    print(f"\nFalse alarms in those and {healthy} healthy runs: {dict(false) or 'none'}\n")


def main():
    logging.disable()
    simulated()
    if (SHARED / "data/real").exists():
        real_traces()
