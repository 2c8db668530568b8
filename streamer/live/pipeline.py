"""The live stages in a row: scans in, peaks and corrected image rows out.

The stages advance a period at a time, counted from the first scan. So the results depend neither on how the
stream is cut nor on the phase, which only says where rows of the image and `rt2_s` begin.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..jit import inner_kernel, kernel
from ..peaks import FWHM_PER_SIGMA, OUTLINE_ROWS, PEAK_DTYPE, Flag
from ..timing import EDGE, Timing, within
from . import channels as multichannel
from .background import Scene, advance_scene, scans_behind
from .baseline import KEPT_ROWS, Baseline, advance_baseline
from .channels import Channels, extract_spectrum, fold_channels, place_channel_knots
from .demodulate import Grid, fold, row_start
from .detect import AHEAD_ROWS, Detector, find_peaks
from .measure import FOOTPRINT_DTYPE
from .noise import Noise
from .orthogonal import OrthogonalCorrection
from .settings import SignalSettings
from .solvent import SolventFront
from .tape import write

BATCH_ROWS = 32
NOISE_LAG_ROWS = 5
"""The noise that was estimated so long ago comes from modulations on both sides of the apexes."""
SEAM = int(Flag.SEAM)


class Progress(NamedTuple):
    """What some scans have completed. The last three have one entry a modulation."""

    peaks: np.ndarray
    spectra: np.ndarray
    outlines: np.ndarray
    image: np.ndarray
    baseline: np.ndarray
    noise: np.ndarray


class Stages(NamedTuple):
    noise: Noise
    baseline: Baseline
    scene: Scene
    detector: Detector
    channels: Channels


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


@inner_kernel
def _noise_at_apexes(baseline: Baseline, step: int, scans: int) -> float:
    """The pooled estimate, unless the apexes' own periods are rougher, as they are on the solvent."""
    pooled_step = min(max(step - NOISE_LAG_ROWS, 0), int(scans / baseline.grid.stride))
    noise = baseline.knots[pooled_step % KEPT_ROWS].noise
    for own_step in range(max(step - AHEAD_ROWS - 1, 0), step - AHEAD_ROWS + 1):
        noise = max(noise, baseline.knots[own_step % KEPT_ROWS].roughness)
    return noise


@inner_kernel
def _detect(stages: Stages, step: int, scans: int, found: np.ndarray) -> int:
    """Carry a period's scans into the scene, and find the peaks that this completes."""
    baseline, scene = stages.baseline, stages.scene
    # The last two scans may yet prove to be spikes.
    behind = scans_behind(scene) + 2
    first = row_start(baseline.grid, step) - behind
    end = row_start(baseline.grid, step + 1) - behind
    advance_scene(scene, baseline.raw, first, end, scans)
    ahead = int(AHEAD_ROWS * scene.stride)
    noise = _noise_at_apexes(baseline, step, scans)
    first = max(first - ahead, 0)
    end = min(end - ahead, scans)
    return find_peaks(stages.detector, scene, baseline.raw, scans, (first, end), noise, found)


@kernel
def advance(
    stages: Stages,
    grid: Grid,
    steps: tuple[int, int],
    scans: int,
    clock: tuple[float, float],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Take in whole periods; return how many peaks that has put in `outputs`."""
    found, peaks, spectra = outputs
    count = 0
    for step in range(steps[0], steps[1]):
        advance_baseline(stages.baseline, stages.noise, step, scans)
        if len(stages.channels.scans):
            place_channel_knots(stages.channels, stages.baseline, step)
        described = count
        count += _detect(stages, step, scans, found[count:])
        for index in range(described, count):
            describe(found[index], grid, clock[0], clock[1], peaks[index])
            if len(stages.channels.scans):
                extract_spectrum(
                    stages.channels, stages.baseline, stages.scene, found[index], scans, spectra[index]
                )
    return count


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
        is_needed = settings.baseline.method == "knots"
        self._baseline = Baseline.new(grid.stride, AHEAD_ROWS + batch_rows + 8, is_needed)
        self._channels = Channels.new(grid, channel_count)
        scene = Scene.new(grid.stride)
        detector = Detector.new(scene, settings.peaks.min_snr)
        self._stages = Stages(Noise.new(), self._baseline, scene, detector, self._channels)
        # More than can be: peaks lie two scans, or a hundredth of a period, and two modulations apart.
        room = (batch_rows + AHEAD_ROWS + 4) * min(timing.points // 4, 100)
        spectra = np.zeros((room, channel_count if channel_count > 1 else 0), np.float32)
        self._outputs = np.zeros(room, FOOTPRINT_DTYPE), np.zeros(room, PEAK_DTYPE), spectra
        self._orthogonal = None
        if settings.baseline.orthogonal:
            self._orthogonal = OrthogonalCorrection(grid.stride, channel_count, self._batch)
        self.solvent = SolventFront(timing)
        self._leave_out_s = settings.peaks.leave_out_s
        self._scans = self._steps = self._rows = 0

    def push(self, scans: np.ndarray) -> Iterator[Progress]:
        for batch in self._batches(scans):
            yield from self._take(self._orthogonal.push(batch) if self._orthogonal else batch)

    def finish(self) -> Iterator[Progress]:
        if self._orthogonal:
            yield from self._take(self._orthogonal.finish())
        # The detector trails by so many periods, which are empty now.
        steps = self._baseline.grid.rows_begun(self._scans) + AHEAD_ROWS + 2
        yield self._advance(steps if self._scans else 0, self._grid.rows_begun(self._scans))

    def fold_spectra(self, progress: Progress) -> np.ndarray:
        """The latest image rows as (rows, points, channels). Call it before taking the next progress."""
        if self._channel_count == 1:
            return progress.image[:, :, None]
        cube = np.zeros((*progress.image.shape, self._channel_count), np.float32)
        for row, pixels in enumerate(cube, self._rows - len(cube)):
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
            steps = self._baseline.grid.rows_complete(self._scans)
            if steps > self._steps:
                corrected_scans = math.floor((steps - 1) * self._grid.stride + EDGE)
                yield self._advance(steps, self._grid.rows_complete(corrected_scans))

    def _advance(self, steps: int, rows: int) -> Progress:
        """Up to so many periods of the trace, which completes so many rows of the image."""
        rate_hz = self.timing.rate_hz
        clock = rate_hz, self.timing.origin_s
        count = advance(self._stages, self._grid, (self._steps, steps), self._scans, clock, self._outputs)
        self.solvent.advance(self._baseline, steps, self._scans)
        found, peaks, spectra = self._reported(count)
        image = np.empty((rows - self._rows if self._images else 0, self.timing.points), np.float32)
        knots = self._baseline.knots[:0]
        if len(image):
            fold(self._baseline.corrected, self._grid, self._rows, self._scans, image)
            middles = self._grid.origin + (np.arange(self._rows, rows) + 0.5) * self._grid.stride
            nearest = (np.clip(middles, 0, self._scans - 1) / self._grid.stride).astype(int)
            knots = self._baseline.knots[nearest % KEPT_ROWS]
        self._steps = steps
        self._rows = rows
        outlines = self._outlines_s(found, peaks)
        return Progress(
            peaks.copy(),
            spectra / np.float32(rate_hz),
            outlines,
            image,
            knots["level"],
            knots["noise"],
        )

    def _reported(self, count: int) -> list[np.ndarray]:
        """The outputs, with the solvent flagged and without what the method leaves out."""
        outputs: list[np.ndarray] = [each[:count] for each in self._outputs]
        found, peaks, _ = outputs
        spans_s = self.solvent.spans_s
        if count and len(spans_s):
            apexes_s = self.timing.start_s + found["apex"] / self.timing.rate_hz
            peaks["flags"][within(apexes_s, spans_s)] |= Flag.SOLVENT
        if not self._leave_out_s:
            return outputs
        kept = ~within(peaks["rt1_s"] + peaks["rt2_s"], self._leave_out_s)
        return [each[kept] for each in outputs]

    def _outlines_s(self, found: np.ndarray, peaks: np.ndarray) -> np.ndarray:
        if not self._images or not len(found):
            return np.zeros((0, OUTLINE_ROWS, 2), np.float32)
        apexes_s = self.timing.start_s + found["apex"] / self.timing.rate_hz - peaks["rt1_s"] - peaks["rt2_s"]
        edges = found["outline"] + np.array([-0.5, 0.5])
        return (apexes_s[:, None, None] + edges / self.timing.rate_hz).astype(np.float32)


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
