"""The live stages, offered to Python."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..peaks import Peak, as_peaks
from ..timing import Timing
from .pipeline import Pipeline, Progress
from .settings import SignalSettings


class LiveRun:
    """Finds the peaks of one run while its scans arrive, in bounded memory.

    Scan i is taken at `start_s + i / rate_hz`, and modulation k starts at `phase_s + k * period_s`.
    The peaks do not depend on how the scans are divided among calls to `push`.
    """

    def __init__(self, rate_hz: float, period_s: float, start_s: float = 0.0, phase_s: float = 0.0) -> None:
        self._timing = Timing(rate_hz, period_s, start_s, phase_s)
        self._pipeline: Pipeline | None = None
        self._channel_count = 0
        self._finished = False

    def push(self, scans: ArrayLike) -> list[Peak]:
        """Take the next scans, and return the peaks that are now complete.

        `scans` has the shape (count,), or (count, channels) for spectra. NaN marks a missing scan.
        """
        if self._finished:
            raise InputError("this run is finished; make a new LiveRun for more scans")
        values = np.atleast_1d(scans)
        if values.ndim > 2 or values.dtype.kind not in "fiu":
            raise InputError(
                "scans must be numbers of shape (count,) or (count, channels), "
                f"not {values.dtype} {values.shape}"
            )
        if not values.size:
            return []
        values = values.reshape(len(values), -1)
        if self._pipeline is None:
            self._channel_count = values.shape[1]
            self._pipeline = Pipeline(self._timing, self._channel_count, SignalSettings(), images=False)
        if values.shape[1] != self._channel_count:
            raise InputError(
                f"these scans have {values.shape[1]} channels; the run has {self._channel_count}"
            )
        return self._peaks(self._pipeline.push(values))

    def finish(self) -> list[Peak]:
        """End the run, and return the rest of its peaks."""
        pipeline, self._pipeline, self._finished = self._pipeline, None, True
        return self._peaks(pipeline.finish()) if pipeline else []

    def _peaks(self, steps: Iterable[Progress]) -> list[Peak]:
        peaks = []
        for step in steps:
            peaks += as_peaks(step.peaks, step.spectra if self._channel_count > 1 else None)
        return peaks
