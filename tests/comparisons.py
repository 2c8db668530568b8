"""Simulated studies with known differences, and scoring hits against them."""

import csv

import numpy as np
from sequences import DESIGN, Lab

from streamer.simulate import Conditions, SimulatedRun
from streamer.timing import shortest


def drifting(design, number, runs, amounts, scatter=0.05):
    """Retention drifts by three periods and 9 % over the sequence."""
    progress, rng = number / (runs - 1), np.random.default_rng([design.seed, number])
    drift = {"shift1_s": 3 * design.period_s * progress, "stretch2": 1 + 0.09 * progress}
    return Conditions(
        seed=number, **drift, response=rng.normal(1, 0.08), peak_scatter=scatter, amounts=amounts
    )


def chosen(design, count=8):
    """The truth of some compounds of any size, on the first run's axes."""
    truth = SimulatedRun(design).truth
    return np.random.default_rng(design.seed).choice(truth, count, replace=False)


def doubled_study(out, treated, design=DESIGN, scatter=0.05):
    """Runs r00, r01, ...; eight compounds are doubled in those that are `treated`."""
    lab, changed = Lab(out, design), chosen(design)
    for number, doubled in enumerate(treated):
        amounts = dict.fromkeys(changed["compound"].tolist(), 2.0 if doubled else 1.0)
        lab.inject(f"r{number:02}", drifting(design, number, len(treated), amounts, scatter))
    return changed


def write_sheet(path, **columns):
    count = len(next(iter(columns.values())))
    columns = {"run": [f"r{number:02}" for number in range(count)]} | columns
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def landing(rows, truth, period_s):
    """(rows, truth): whether a row is within a period and 1 % of a period of a compound."""
    rt1_s, rt2_s = (
        np.array([[float(row[key])] for row in rows]).reshape(-1, 1) for key in ("rt1_s", "rt2_s")
    )
    along_s, across_s = shortest(rt1_s - truth["rt1_s"], rt2_s - truth["rt2_s"], period_s)
    return (np.abs(along_s) < period_s) & (np.abs(across_s) < 0.01 * period_s)
