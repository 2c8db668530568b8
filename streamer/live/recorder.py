"""Running the live stages and keeping what they give, as a `Chromatogram` in a folder."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..chromatogram import IMAGE_DTYPE, IMAGE_FILE, Chromatogram
from ..peaks import OUTLINE_ROWS, PEAK_DTYPE
from ..timing import Timing
from .pipeline import Pipeline, Progress
from .settings import SignalSettings


class Recorder:
    """The image goes to disk row by row, so memory grows with the peak table only."""

    def __init__(
        self, folder: Path, timing: Timing, channels: np.ndarray | None, settings: SignalSettings
    ) -> None:
        self.timing, self.channels, self.scans = timing, channels, 0
        self._folder = folder
        self._left_out_s = np.array(settings.peaks.leave_out_s, float).reshape(-1, 2)
        self.modulations, self.noise = 0, 0.0
        """The image's rows so far, and the noise in the last."""
        count = 1 if channels is None else len(channels)
        self._pipeline = Pipeline(timing, count, settings)
        self._peaks = [np.zeros(0, PEAK_DTYPE)]
        self._spectra = [np.zeros((0, count if count > 1 else 0), np.float32)]
        self._outlines = [np.zeros((0, OUTLINE_ROWS, 2), np.float32)]
        self._baseline, self._noise = [np.zeros(0)], [np.zeros(0)]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / IMAGE_FILE).write_bytes(b"")

    def push(self, scans: np.ndarray) -> np.ndarray:
        """Returns the peaks that are now complete."""
        self.scans += len(scans)
        kept = len(self._peaks)
        self._keep(self._pipeline.push(scans))
        return np.concatenate([self._peaks[0][:0], *self._peaks[kept:]])

    def so_far(self) -> Chromatogram:
        """The run up to now. Its image is the folder's."""
        for parts in (self._peaks, self._spectra, self._outlines, self._baseline, self._noise):
            parts[:] = [np.concatenate(parts)]
        peaks, spectra = self._peaks[0], self._spectra[0]
        order = np.lexsort((peaks["rt2_s"], peaks["rt1_s"]))
        has_spectra = spectra.shape[1] > 0
        return Chromatogram(
            folder=self._folder,
            timing=self.timing,
            scans=self.scans,
            channels=self.channels if has_spectra else None,
            peaks=peaks[order],
            spectra=spectra[order] if has_spectra else None,
            baseline=self._baseline[0],
            noise=self._noise[0],
            outlines=self._outlines[0][order],
            solvent_s=self._pipeline.solvent.spans_s,
            left_out_s=self._left_out_s,
        )

    def finish(self) -> Chromatogram:
        self._keep(self._pipeline.finish())
        chromatogram = self.so_far()
        chromatogram.save()
        return chromatogram

    def _keep(self, steps: Iterable[Progress]) -> None:
        for step in steps:
            with (self._folder / IMAGE_FILE).open("ab") as image:
                image.write(step.image.astype(IMAGE_DTYPE, copy=False).tobytes())
            self.modulations += len(step.image)
            self.noise = float(step.noise[-1]) if len(step.noise) else self.noise
            self._peaks.append(step.peaks)
            self._spectra.append(step.spectra)
            self._outlines.append(step.outlines)
            self._baseline.append(step.baseline)
            self._noise.append(step.noise)


def record(
    folder: Path,
    chunks: Iterable[np.ndarray],
    timing: Timing,
    channels: np.ndarray | None,
    settings: SignalSettings,
) -> Chromatogram:
    """A whole run at once."""
    recorder = Recorder(folder, timing, channels, settings)
    for chunk in chunks:
        recorder.push(chunk)
    return recorder.finish()
