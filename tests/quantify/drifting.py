"""Targets' windows, cut from simulated runs that drift and were aligned."""

import numpy as np
from truth import offsets

from streamer.align.aligner import align
from streamer.align.settings import AlignSettings
from streamer.align.warp import warped_rows
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.quantify.ridges import ridge_beneath
from streamer.simulate import Conditions, Design, SimulatedRun


def target_windows(folder, seed, runs, targets, lone=False):
    """Each target's windows, pixel and true volumes. Unless `lone`, it has an interferent 1 to 3 sigmas away.

    Run 0 is the reference. Run 1 is a standard that holds the targets alone.
    """
    design = Design(
        seed=seed,
        period_s=3,
        duration_s=900,
        compounds=60,
        coeluting=0 if lone else targets / 60,
        snr_range=(200, 1500),
        streaks=0,
        solvent=0,
        wrapped=0,
        # The models take a compound to keep its shape, whatever its amount.
        overload=0,
    )
    rng, images, volumes, reference, truth = np.random.default_rng(seed), [], [], None, None
    for number in range(runs):
        amounts = dict(enumerate(rng.uniform(0.3, 2, design.compounds))) if number else {}
        if number == 1:
            along, across = offsets(truth[targets:], truth[:targets], 3)
            near = np.hypot(along / 2.1, across / truth["sigma2_s"][:targets]).min(axis=1) < 8
            amounts = dict.fromkeys(truth["compound"][targets:][near].tolist(), 0.0)
        drift = {"shift1_s": 4 * number / runs, "stretch2": 1 + 0.02 * number / runs}
        run = SimulatedRun(design, Conditions(seed=number, amounts=amounts, **drift))
        chromatogram = record(folder / str(number), run.chunks(), run.timing, None, SignalSettings())
        if reference is None:
            reference, truth, timing = chromatogram, run.truth, run.timing
        alignment = align(chromatogram, reference, AlignSettings())
        images.append(np.concatenate(list(warped_rows(chromatogram, alignment, reference))))
        volumes.append(run.truth["volume"][:targets] / timing.pixel_s)
    trace = np.reshape(images, (runs, -1))
    for target, own in zip(truth[:targets], np.transpose(volumes), strict=True):
        row, column = (target["rt1_s"] - timing.origin_s) / timing.period_s, target["rt2_s"] / timing.pixel_s
        reach = round(8 * target["sigma2_s"] / timing.pixel_s)
        places = (
            (round(row) + np.arange(-5, 6)[:, None]) * timing.points
            + round(column)
            + np.arange(-reach, reach + 1)
        )
        windows = np.array([each[places] - ridge_beneath(each, places, timing.points) for each in trace])
        yield windows, (5 + row - round(row), reach + column - round(column)), own
