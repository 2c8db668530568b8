"""What the live stages leave of a completed run, and its form on disk."""

from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from .errors import InputError
from .timing import Timing

FORMAT_VERSION = 1
TABLES_FILE = "chromatogram.npz"
IMAGE_FILE = "image.f32"
IMAGE_DTYPE = np.dtype("<f4")


@dataclass(frozen=True)
class Chromatogram:
    timing: Timing
    scans: int
    channels: np.ndarray | None
    """m/z or nm; None for a single channel."""
    peaks: np.ndarray
    """Of `PEAK_DTYPE`, ordered by rt1."""
    spectra: np.ndarray | None
    """(peaks, channels) float32: each peak's volume in each channel."""
    image: np.ndarray
    """(modulations, timing.points) float32: the baseline-corrected total signal, 0 outside the run.

    Row r starts at `timing.origin_s + r * period_s`. It is mapped from disk and may be huge.
    """
    baseline: np.ndarray
    """The level of the total signal's baseline in each modulation."""
    noise: np.ndarray
    """The standard deviation of the total signal's noise in each modulation."""

    @property
    def duration_s(self) -> float:
        return self.scans / self.timing.rate_hz

    def save_tables(self, folder: Path) -> None:
        """Write all but the image, which reaches `IMAGE_FILE` row by row during the run."""
        arrays = {"peaks": self.peaks, "baseline": self.baseline, "noise": self.noise}
        if self.channels is not None and self.spectra is not None:
            arrays |= {"channels": self.channels, "spectra": self.spectra}
        header = {"version": FORMAT_VERSION, "timing": astuple(self.timing), "scans": self.scans}
        np.savez(folder / TABLES_FILE, **header, **arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, folder: Path) -> "Chromatogram":
        with np.load(folder / TABLES_FILE) as tables:
            if tables["version"] > FORMAT_VERSION:
                raise InputError(f"{folder / TABLES_FILE}: written by a newer gcxgc-streamer; upgrade")
            timing = Timing(*tables["timing"])
            return cls(
                timing=timing,
                scans=int(tables["scans"]),
                channels=tables.get("channels"),
                peaks=tables["peaks"],
                spectra=tables.get("spectra"),
                image=map_image(folder, timing),
                baseline=tables["baseline"],
                noise=tables["noise"],
            )


def map_image(folder: Path, timing: Timing) -> np.ndarray:
    path = folder / IMAGE_FILE
    if path.stat().st_size == 0:
        return np.zeros((0, timing.points), IMAGE_DTYPE)
    return np.memmap(path, IMAGE_DTYPE, "r").reshape(-1, timing.points)
