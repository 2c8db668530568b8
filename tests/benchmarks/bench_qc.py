"""False alarms in healthy sequences, and how soon each fault is caught."""

import logging
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from harness import RawFeed, eventually, report, serving
from sequences import DESIGN, Lab

from streamer.simulate import Conditions, Design, SimulatedRun
from streamer.simulate.sequence import plan_sequence

HEALTHY_SEQUENCES, HEALTHY_RUNS = 40, 50
FAULT_SEQUENCES, FIRST_FAULTY = 6, 13
RULE_OF_FAULT = {
    "drift": "retention_drift",
    "trimmed": "retention_drift",
    "timing": "retention_drift",
    "trend": "retention_trend",
    "modulator_off": "modulation",
} | {
    fault: fault
    for fault in [
        "modulation",
        "missed_injection",
        "response",
        "carryover",
        "baseline",
        "noise",
        "peak_shape",
        "saturation",
        "signal_gap",
        "truncated",
        "outlier",
    ]
}


def design_of(seed):
    rng = np.random.default_rng(seed)
    varied = {
        "compounds": int(rng.integers(50, 200)),
        "streaks": int(rng.integers(4)),
        "colour": rng.uniform(0, 0.8),
    }
    return DESIGN.model_copy(update={"seed": seed, **varied})


def with_samples(lab, seed):
    """Every fourth run is a QC run. Those between share a tenth to all of its compounds, in other amounts."""
    rng = np.random.default_rng(seed)
    for number, (name, conditions, _) in enumerate(plan_sequence(lab.design, HEALTHY_RUNS, (), "qc")):
        if number % 4:
            other = {
                "exchanged": rng.uniform(0, 0.9),
                "response": 10 ** rng.uniform(-0.7, 0),
                "peak_scatter": 0.5,
            }
            lab.inject(f"sample_{number}", conditions.model_copy(update=other))
        else:
            lab.inject(name, conditions)


def healthy(seed, has_samples=False):
    """The alerts of a sequence, those raised during a run and withdrawn too."""
    logging.disable()
    with tempfile.TemporaryDirectory() as out:
        lab, raised = Lab(Path(out), design_of(seed)), []
        lab.context.events.listeners.append(
            lambda event: raised.append(event["rule"]) if event["type"] == "alert" else None
        )
        if has_samples:
            with_samples(lab, seed)
        else:
            list(lab.sequence(HEALTHY_RUNS))
        lab.context.close()
    return raised


def caught(fault_and_seed):
    """Faulty runs before the one that raised the alert, and how far into it that was."""
    fault, seed = fault_and_seed
    logging.disable()
    with tempfile.TemporaryDirectory() as out:
        lab, outcome = Lab(Path(out), design_of(seed)), (np.nan, np.nan)
        for number, run in enumerate(
            lab.sequence(FIRST_FAULTY + 15 * (fault == "trend"), (fault, FIRST_FAULTY)), 1
        ):
            if number >= FIRST_FAULTY and (
                found := [a for a in run["alerts"] if a["rule"] == RULE_OF_FAULT[fault]]
            ):
                outcome = number - FIRST_FAULTY, (found[0]["at_s"] or DESIGN.duration_s) / DESIGN.duration_s
                break
        lab.context.close()
    return outcome


def one_hour_runs():
    """Through a real service: how far into the run drift was raised, and the seconds to the verdict."""
    design, shares, waits_s = Design(duration_s=3600, compounds=2000), [], []
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder) / "out") as served:
        for number in range(5):
            conditions = Conditions(
                seed=number, shift1_s=9.0 * (number > 0), stretch2=1 + 0.035 * (number > 0)
            )
            scans, feed = (
                SimulatedRun(design, conditions).scans(),
                RawFeed(served.feed, "default", f"qc{number}"),
            )
            feed.start()
            for first in range(0, len(scans), 6000):
                feed.scans(scans, first, first + 6000)
                time.sleep(0.04)
            stopped = time.perf_counter()
            feed.send("stop", scans=len(scans))
            run = eventually(lambda number=number: report(served.out, f"qc{number}"))
            waits_s.append(time.perf_counter() - stopped)
            shares += [alert["at_s"] / 3600 for alert in run["alerts"] if alert["rule"] == "retention_drift"]
    return max(shares), max(waits_s)


def main():
    share, wait_s = one_hour_runs()
    print(
        f"One-hour FID runs: drift raised by {100 * share:.0f} % of the run; the verdict within "
        f"{wait_s:.2f} s.\n",
        flush=True,
    )
    with ProcessPoolExecutor(2) as pool:
        for has_samples, kind in ((False, "sequences"), (True, "sequences with samples between the QC runs")):
            raised = pool.map(
                partial(healthy, has_samples=has_samples), range(2000, 2000 + HEALTHY_SEQUENCES)
            )
            alarms = [rules for rules in raised if rules]
            print(
                f"Healthy {HEALTHY_RUNS}-run {kind} with any alert: "
                f"{len(alarms)} of {HEALTHY_SEQUENCES} {alarms}\n"
            )
        print(
            "| Fault | Rule | Caught | In faulty run number | Share of that run |\n|---|---|---|---|---|",
            flush=True,
        )
        for fault, rule in RULE_OF_FAULT.items():
            runs, shares = np.transpose(
                list(pool.map(caught, [(fault, 3000 + n) for n in range(FAULT_SEQUENCES)]))
            )
            when = (
                f"{1 + np.nanmedian(runs):.0f} (worst {1 + np.nanmax(runs):.0f}) | "
                f"{100 * np.nanmax(shares):.0f} %"
            )
            print(f"| `{fault}` | `{rule}` | {np.isfinite(runs).sum()} of {len(runs)} | {when} |", flush=True)
