"""The compound table: the peak table's columns, and what the model says of each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..files import save_arrays
from ..peaks import PEAK_DTYPE

TINY = 1e-30
INTEGRATED = "integrated"
"""The model name of a row that is the live stage's peak, unchanged."""

DIAGNOSTICS = [("model", "U16"), ("rank", "<f8"), ("fit", "<f8"), ("quality", "U12"), ("volume_sd", "<f8")]
COMPOUND_DTYPE = np.dtype(PEAK_DTYPE.descr + DIAGNOSTICS)


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"
    POOR_FIT = "poor_fit"
    DIVERGED = "diverged"
    OVER_BUDGET = "over_budget"
    FAILED = "failed"
    UNCHECKED = "unchecked"


class Drawing(NamedTuple):
    """A fitted component on the run's image. Its columns may run on across the seam, to either side."""

    first_row: int
    first_column: int
    pixels: np.ndarray
    """(rows, columns) float32, in the file's unit."""


@dataclass(frozen=True)
class Compounds:
    table: np.ndarray
    """Of `COMPOUND_DTYPE`."""
    spectra: np.ndarray | None
    """(rows, channels) float32: each compound's volume in each channel. None for a single channel."""
    drawings: list[Drawing | None]
    """None for a row that no model has fitted."""

    def __getitem__(self, rows: np.ndarray) -> "Compounds":
        spectra = None if self.spectra is None else self.spectra[rows]
        return Compounds(
            self.table[rows], spectra, [self.drawings[n] for n in np.arange(len(self.table))[rows]]
        )

    def save(self, path: Path) -> None:
        spectra = {} if self.spectra is None else {"spectra": self.spectra}
        drawings = [each or Drawing(0, 0, np.zeros((0, 0))) for each in self.drawings]
        frames = [(each.first_row, each.first_column, *each.pixels.shape) for each in drawings]
        heights = np.array([each.pixels.max(initial=TINY) for each in drawings], np.float32)
        shapes = [each.pixels.ravel() / height for each, height in zip(drawings, heights, strict=True)]
        save_arrays(
            path,
            table=self.table,
            frames=np.array(frames, np.int32).reshape(-1, 4),
            heights=heights,
            shapes=np.concatenate([np.zeros(0), *shapes]).astype(np.float16),
            **spectra,
        )

    @classmethod
    def load(cls, path: Path) -> "Compounds":
        """Tables of version 0.1.0 have no drawings, and no `volume_sd`."""
        with np.load(path) as arrays:
            stored = arrays["table"]
            table = np.zeros(len(stored), COMPOUND_DTYPE)
            table["volume_sd"] = np.nan
            table[list(stored.dtype.names)] = stored
            drawings: list[Drawing | None] = [None] * len(table)
            if "frames" in arrays:
                frames = arrays["frames"]
                shapes = np.split(arrays["shapes"], np.cumsum(frames[:, 2] * frames[:, 3]))
                for n, (frame, height) in enumerate(zip(frames.tolist(), arrays["heights"], strict=True)):
                    if shapes[n].size:
                        drawings[n] = Drawing(
                            frame[0], frame[1], height * shapes[n].reshape(frame[2:]).astype("f4")
                        )
            return cls(table, arrays.get("spectra"), drawings)


def integrated(peaks: np.ndarray, spectra: np.ndarray | None, quality: Quality) -> Compounds:
    """Live peaks as compounds."""
    table = np.zeros(len(peaks), COMPOUND_DTYPE)
    table[list(PEAK_DTYPE.fields or ())] = peaks
    table["model"] = INTEGRATED
    table["quality"] = quality
    table["rank"] = table["fit"] = table["volume_sd"] = np.nan
    return Compounds(table, spectra, [None] * len(table))


def joined(parts: Sequence[Compounds]) -> Compounds:
    spectra = [part.spectra for part in parts if part.spectra is not None]
    return Compounds(
        np.concatenate([part.table for part in parts]),
        np.concatenate(spectra, dtype=np.float32) if spectra else None,
        [each for part in parts for each in part.drawings],
    )
