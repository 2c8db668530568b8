"""What every model of a region takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .compounds import Quality
from .regions import Layout, Region


class Component(NamedTuple):
    """One compound, as a model sees it. Background is left out."""

    image: np.ndarray
    """Its total signal on the region's window, in the file's unit."""
    spectrum: np.ndarray | None
    """Sums to 1."""
    fit: float
    """The share of the signal's sum of squares that the model explains, where the compound lies."""
    quality: Quality


class Resolution(NamedTuple):
    rank: int
    components: list[Component]
    model: str = ""
    """The name to report, where a model chooses among others."""
    conclusive: bool = False
    """Spectra have told regular peaks from what they stand on, so the model outranks integration."""


class Unresolved(Exception):
    """A model gives up on a region."""

    def __init__(self, quality: Quality) -> None:
        self.quality = quality


class Model(NamedTuple):
    name: str
    layout: Layout
    resolve: Callable[[Region], Resolution]
    """Deterministic, so its budget counts steps and not seconds. It may raise `Unresolved`."""


def explained(image: np.ndarray, signal_squares: np.ndarray, residual_squares: np.ndarray) -> float:
    """`Component.fit` for the compound with this image."""
    body = image > 0.05 * image.max()
    return max(0.0, 1 - float(residual_squares[body].sum() / max(signal_squares[body].sum(), 1e-300)))
