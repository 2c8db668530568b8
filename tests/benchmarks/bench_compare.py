"""Finding doubled compounds in drifting runs, false hits, and the cost of a large comparison."""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from comparisons import doubled_study, landing, read, write_sheet
from harness import COMMAND
from streamer.services.compare.loading import load, select

from streamer.compare.fisher import find_hits
from streamer.compare.labels import Labels
from streamer.compare.prepare import completed, median_quotients
from streamer.compare.table import aligned_table
from streamer.compare.tiles import tiled
from streamer.simulate import Design

SHUFFLES = 10
FID = {"period_s": 4.0, "duration_s": 900.0, "compounds": 200}
MS = {
    "period_s": 4.0,
    "rate_hz": 50.0,
    "duration_s": 480.0,
    "compounds": 90,
    "detector": "ms",
    "channels": 50,
}
# A small process starts the command, since a child's peak memory includes its parent's at the fork.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def recovery(folder, design, treated):
    """Doubled compounds among the first ten hits, other significant hits, and shuffles with any."""
    changed = doubled_study(folder, treated, design)
    samples, _, reference, _ = load(select(folder, None, None, None, []), [])
    table = aligned_table(samples, design.period_s)
    responses, kept, runs = median_quotients(table), np.ones(len(table.places_s), bool), np.arange(12)
    volumes = completed(table, responses)
    tiles = tiled(samples, reference, table, volumes, responses, kept)

    def hits_for(values):
        return find_hits(tiles, runs, volumes, kept, Labels(values, runs, ("a", "b")))

    hits, rng = hits_for(treated), np.random.default_rng(design.seed)
    rows = [{"rt1_s": rt1_s, "rt2_s": rt2_s} for rt1_s, rt2_s in table.places_s[hits.compounds]]
    landed = landing(rows, changed, design.period_s)
    alarms = sum(hits_for(rng.permutation(treated)).significant.any() for _ in range(SHUFFLES))
    return landed[:10].any(axis=0).sum(), (hits.significant & ~landed.any(axis=1)).sum(), alarms


def small_studies(folder):
    for name, facts, seeds in (("FID", FID, range(1, 7)), ("MS", MS, range(1, 3))):
        orders = np.arange(12) % 2, np.arange(12) // 6
        found, others, alarms = np.transpose(
            [
                recovery(folder / f"{name}{seed}", Design(seed=seed, **facts), orders[seed % 2])
                for seed in seeds
            ]
        )
        print(f"| {name}: of 8 doubled, in the first ten hits (goal: 7) | {', '.join(map(str, found))} |")
        print(f"| {name}: other significant hits | {', '.join(map(str, others))} |")
        print(
            f"| {name}: shuffled sheets with a significant hit | {alarms.sum()} of {SHUFFLES * len(seeds)} |",
            flush=True,
        )


def large_study(folder):
    design, treated = Design(duration_s=3600.0, compounds=1500, seed=1), np.arange(100) % 2
    changed = doubled_study(folder / "large", treated, design)
    sheet = write_sheet(folder / "large.csv", group=treated, level=treated + np.arange(100) % 7 / 100)
    for by, kind in (("group", "classes"), ("level", "a property")):
        arguments = ["compare", folder / "large", "--samples", sheet, "--by", by, "--out", folder / by]
        started = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-c", MEASURED, *COMMAND, *arguments], text=True)
        wall_s, (cpu_s, megabytes) = time.perf_counter() - started, map(float, printed.split())
        found = landing(read(folder / by / "hits.csv")[:10], changed, design.period_s).any(axis=0).sum()
        print(
            f"| 100 one-hour FID runs, {kind} (goal: 60 s, 2 GB) | {cpu_s:.0f} s CPU, "
            f"{wall_s:.0f} s elapsed, {megabytes:.0f} MB; {found} of 8 found |",
            flush=True,
        )


def main():
    print("| figure | measured |\n|---|---|")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        small_studies(Path(folder))
        large_study(Path(folder))
    logging.disable(logging.NOTSET)
