"""A chromatogram at screen size, and the range of its colours."""

import math

import numpy as np

from .chromatogram import Chromatogram
from .peaks import analytes

MAX_ROWS, MAX_COLUMNS = 1500, 800


def pooled(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """A pixel shows the maximum of those it covers, so no peak is lost."""
    for axis, factor in enumerate((rows, columns)):
        image = np.maximum.reduceat(image, np.arange(0, image.shape[axis], factor), axis=axis)
    return image


def pooling(chromatogram: Chromatogram) -> tuple[int, int]:
    rows = max(math.ceil(chromatogram.modulations / MAX_ROWS), 1)
    return rows, math.ceil(chromatogram.timing.points / MAX_COLUMNS)


def overview(chromatogram: Chromatogram) -> np.ndarray:
    rows, columns = pooling(chromatogram)
    blocks = [pooled(block, rows, columns) for block in chromatogram.image_blocks(rows)]
    return np.concatenate(blocks) if blocks else np.zeros((1, 1), np.float32)


def colour_range(chromatogram: Chromatogram, image: np.ndarray) -> tuple[float, float]:
    """Where colours turn from linear to logarithmic, and their top: set by peaks, not by the solvent."""
    heights = analytes(chromatogram.peaks)["height"]
    heights = heights[np.isfinite(heights)]
    top = float(np.percentile(heights, 97) if len(heights) >= 10 else image.max())
    knee = max(3 * float(np.median(chromatogram.noise) if chromatogram.modulations else 0), 1e-4 * top) or 1.0
    return knee, max(top, 10 * knee)
