"""The live stages in a row: scans in, peaks and corrected image rows out.

All decisions are taken once a modulation, on absolute scan numbers, so the results do not depend
on how the stream is cut.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from ..peaks import FWHM_PER_SIGMA, PEAK_DTYPE, Flag
from ..timing import Timing
from . import channels as multichannel
from .baseline import KEPT_ROWS, Baseline, advance_baseline
from .channels import Channels, extract_spectrum, fold_channels, place_channel_knots
from .demodulate import Grid, fold, row_start
from .detect import advance_detection
from .measure import FOOTPRINT_DTYPE
from .noise import Noise
from .orthogonal import OrthogonalCorrection
from .scene import HISTORY_ROWS, Scene
from .settings import SignalSettings
from .tape import write

BATCH_ROWS = 32
SEAM = int(Flag.SEAM)


class Progress(NamedTuple):
    """What some scans have completed. The last three have one entry a modulation."""

    peaks: np.ndarray
    spectra: np.ndarray
    image: np.ndarray
    baseline: np.ndarray
    noise: np.ndarray


@inner_kernel
def describe(found: Any, grid: Grid, rate_hz: float, origin_s: float, peak: Any) -> None:
    """Turn a footprint, in scans and modulations, into a row of the peak table."""
    period_s = grid.stride / rate_hz
    turns = (found.position - grid.origin) / grid.stride
    row = math.floor(turns)
    peak.rt1_s = origin_s + (row + found.centre) * period_s
    peak.rt2_s = min((turns - row) * period_s, period_s * (1 - 1e-12))
    peak.volume, peak.height, peak.snr = found.area / rate_hz, found.height, found.height / found.noise
    peak.width1_s = FWHM_PER_SIGMA * found.sigma1 * period_s
    peak.width2_s = FWHM_PER_SIGMA * found.sigma2 / rate_hz
    peak.tailing, peak.skew_s, peak.modulation_ratio = found.tailing, found.skew / rate_hz, 4 * found.sigma1
    on_seam = min(peak.rt2_s, period_s - peak.rt2_s) < peak.width2_s
    peak.flags = found.flags | (SEAM if on_seam else 0)


@kernel
def advance(
    stages: tuple[Grid, Noise, Baseline, Scene, Channels],
    rows: tuple[int, int],
    scans: int,
    ended: bool,
    clock: tuple[float, float],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Take in whole modulations; return how many peaks that has put in `outputs`."""
    grid, noise, baseline, scene, channels = stages
    found, peaks, spectra = outputs
    now = scene.now[0]
    now.found = 0
    for row in range(rows[0], rows[1]):
        advance_baseline(baseline, noise, grid, row, scans)
        if len(channels.scans):
            place_channel_knots(channels, baseline, grid, row)
        described, is_last = now.found, ended and row == rows[1] - 1
        end = min(row_start(grid, row), scans)
        advance_detection(scene, baseline.raw, end, noise.levels[0].sigma, is_last, found)
        for index in range(described, now.found):
            describe(found[index], grid, clock[0], clock[1], peaks[index])
            if len(channels.scans):
                extract_spectrum(channels, baseline, scene, grid, found[index], spectra[index])
    return now.found


class Pipeline:
    """Scans are (count, channels) arrays; NaN marks a missing scan.

    With another baseline than the knots, they are taken as already corrected.
    """

    def __init__(
        self, timing: Timing, channel_count: int, settings: SignalSettings, images: bool = True
    ) -> None:
        self.timing, self._images, self._channel_count = timing, images, channel_count
        self._grid = grid = Grid.of(timing)
        batch_rows = BATCH_ROWS if channel_count == 1 else multichannel.BATCH_ROWS
        self._batch = int(batch_rows * grid.stride)
        self._baseline = Baseline.new(
            grid, HISTORY_ROWS + batch_rows + 8, settings.baseline.method == "knots"
        )
        self._channels = Channels.new(grid, channel_count)
        scene = Scene.new(grid, self._baseline.corrected, settings.peaks.min_snr)
        self._stages = grid, Noise.new(), self._baseline, scene, self._channels
        # More than can be: peaks lie two scans and two modulations apart.
        room = (batch_rows + 20) * timing.points // 4
        spectra = np.zeros((room, channel_count if channel_count > 1 else 0), np.float32)
        self._outputs = np.zeros(room, FOOTPRINT_DTYPE), np.zeros(room, PEAK_DTYPE), spectra
        self._orthogonal = None
        if settings.baseline.orthogonal:
            self._orthogonal = OrthogonalCorrection(grid.stride, channel_count, self._batch)
        self._scans = self._rows = 0

    def push(self, scans: np.ndarray) -> Iterator[Progress]:
        for batch in self._batches(scans):
            yield from self._take(self._orthogonal.push(batch) if self._orthogonal else batch)

    def finish(self) -> Iterator[Progress]:
        if self._orthogonal:
            yield from self._take(self._orthogonal.finish())
        # One empty modulation more lets the baseline complete the last real one.
        yield self._advance(self._grid.rows_begun(self._scans) + 1, ended=True)

    def fold_spectra(self, progress: Progress) -> np.ndarray:
        """The latest image rows as (rows, points, channels). Call it before taking the next progress."""
        if self._channel_count == 1:
            return progress.image[:, :, None]
        cube = np.zeros((*progress.image.shape, self._channel_count), np.float32)
        for row, pixels in enumerate(cube, self._rows - 1 - len(cube)):
            fold_channels(self._channels, self._baseline, self._grid, row, self._scans, pixels)
        return cube

    def _batches(self, scans: np.ndarray) -> Iterator[np.ndarray]:
        return (scans[first : first + self._batch] for first in range(0, len(scans), self._batch))

    def _take(self, scans: np.ndarray) -> Iterator[Progress]:
        for batch in self._batches(scans):
            if self._channel_count == 1:
                total = batch[:, 0]
            else:
                batch = np.ascontiguousarray(batch, np.float32)
                total = batch.sum(axis=1)
                write(self._channels.scans, self._scans, batch)
            write(self._baseline.raw, self._scans, total)
            self._scans += len(batch)
            if (rows := self._grid.rows_complete(self._scans)) > self._rows:
                yield self._advance(rows, ended=False)

    def _advance(self, rows: int, ended: bool) -> Progress:
        clock = self.timing.rate_hz, self.timing.origin_s
        count = advance(self._stages, (self._rows, rows), self._scans, ended, clock, self._outputs)
        first_row, self._rows = max(self._rows - 1, 0), rows
        image = np.empty((rows - 1 - first_row if self._images else 0, self.timing.points), np.float32)
        knots = self._baseline.knots[:0]
        if len(image):
            fold(self._baseline.corrected, self._grid, first_row, self._scans, image)
            knots = self._baseline.knots[np.arange(first_row, first_row + len(image)) % KEPT_ROWS]
        peaks, spectra = self._outputs[1][:count].copy(), self._outputs[2][:count] / np.float32(clock[0])
        return Progress(peaks, spectra, image, knots["level"], knots["noise"])


def corrected_rows(
    chunks: Iterable[np.ndarray], timing: Timing, channel_count: int, settings: SignalSettings
) -> Iterator[np.ndarray]:
    """A run's baseline-corrected image with its spectra, as (rows, points, channels) blocks in order."""
    pipeline = Pipeline(timing, channel_count, settings)
    for chunk in chunks:
        yield from map(pipeline.fold_spectra, pipeline.push(chunk))
    yield from map(pipeline.fold_spectra, pipeline.finish())


def compile_kernels() -> None:
    """Have numba compile, or load from its cache, all that a live run calls."""
    settings = SignalSettings.model_validate({"baseline": {"orthogonal": True}})
    for channel_count in (1, 2):
        for _ in corrected_rows([np.zeros((64, channel_count))], Timing(16.0, 1.0), channel_count, settings):
            pass
