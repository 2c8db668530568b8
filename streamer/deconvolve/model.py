"""What a model of a region gives."""

from typing import NamedTuple

import numpy as np

from .compounds import Quality


class Resolution(NamedTuple):
    """A region's signal, sorted by spectrum. A substance may be a compound, several isomers, or a streak."""

    model: str
    rank: int
    images: np.ndarray
    """(substances, rows, columns): the total signal of each on the region's window, in the file's unit."""
    spectra: np.ndarray
    """(substances, channels); each sums to 1."""
    is_peak: np.ndarray
    """Whether a substance is plainly a compound, even if no live peak shows it."""
    doubts: np.ndarray
    """The relative standard deviation of each substance's volume, as far as the model can tell."""
    squares: np.ndarray
    """(2, rows, columns): the sums of squares of the signal, and of what the model leaves beyond noise."""


class Unresolved(Exception):
    """A model gives up on a region."""

    def __init__(self, quality: Quality) -> None:
        self.quality = quality
