"""Real traces with a known fault, and the alerts that are raised before a run ends."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from sequences import Lab
from shared_data import shared

from streamer.chromatogram import Chromatogram
from streamer.formats.opening import open_run
from streamer.formats.reader import ReadOptions


class Trace(NamedTuple):
    values: np.ndarray
    rate_hz: float
    period_s: float
    start_s: float

    @classmethod
    def read(cls, name, period_s, rate_hz=None):
        """The total signal of a run in the shared data."""
        reader = open_run(shared(f"data/{name}"), ReadOptions(rate_hz=rate_hz, period_s=period_s))
        values = np.concatenate([chunk.sum(axis=1) for chunk in reader.chunks()])
        return cls(values, reader.info.rate_hz, period_s, reader.info.start_s)

    def warped(self, periods=0, shift2_s=0.0, stretch2=1.0):
        """Later by whole periods in the first dimension; stretched, then shifted, in the second."""
        time_s = self.start_s + np.arange(len(self.values)) / self.rate_hz
        turns, rt2_s = np.divmod(time_s, self.period_s)
        from_s = (turns - periods) * self.period_s + (rt2_s - shift2_s) / stretch2
        scans = (from_s - self.start_s) * self.rate_hz
        return self._replace(values=map_coordinates(self.values, [scans], order=3, mode="nearest"))

    def noisy(self, seed):
        """With its own white noise once more. Zeros stay, as an export's threshold or padding."""
        steps = np.abs(np.diff(self.values))
        sigma = 1.05 * np.median(steps) or 1e-4 * self.values.max()
        noise = np.random.default_rng(seed).normal(0, sigma, len(self.values))
        return self._replace(values=self.values + noise * (self.values != 0))


class WatchedLab(Lab):
    def __init__(self, *arguments, **method):
        super().__init__(*arguments, **method)
        self.events = []
        self.context.events.listeners.append(self.events.append)

    def trace(self, name, trace):
        return self.play(name, [trace.values[:, None]], trace.rate_hz, start_s=trace.start_s)

    def during(self, report):
        """When each rule was first raised within the run, whether or not it was withdrawn later."""
        alerts = [each for each in self.events if each["type"] == "alert" and each["run"] == report["run"]]
        return {each["rule"]: each["at_s"] for each in reversed(alerts) if each["at_s"] is not None}

    def share_of_peaks(self, report, at_s):
        """How much of a run's peaks had eluted by then."""
        run = self.context.store.runs.named("default", report["run"])
        return float(np.mean(Chromatogram.load(self.context.folders.data(run)).peaks["rt1_s"] <= at_s))
