"""A run's image on the reference's pixels, and how alike the two images are."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..chromatogram import IMAGE_DTYPE, Chromatogram
from .alignment import Alignment
from .mapping import Mapping

PIXELS_PER_BLOCK = 1 << 16


def warped_rows(run: Chromatogram, alignment: Alignment, reference: Chromatogram) -> Iterator[np.ndarray]:
    """Blocks of rows that add up to the shape of `reference.image()`, with every volume preserved.

    Where the runs do not match, the image is only put on the reference's pixels.
    """
    return _resampled(run, alignment.mapping, reference)


def correlations(
    run: Chromatogram, alignment: Alignment, reference: Chromatogram
) -> tuple[float | None, float | None]:
    """The images' inner-product correlation before and after aligning.

    None where an image is empty, and for `after` where the runs do not match.
    """
    before = _correlation(_resampled(run, None, reference), reference)
    if alignment.mapping is None:
        return before, None
    return before, _correlation(warped_rows(run, alignment, reference), reference)


def _correlation(blocks: Iterable[np.ndarray], reference: Chromatogram) -> float | None:
    products, row = np.zeros((2, 2)), 0
    for block in blocks:
        both = np.array((block.ravel(), reference.image(row, row + len(block)).ravel()), float)
        products += both @ both.T
        row += len(block)
    norm = math.sqrt(products[0, 0] * products[1, 1])
    return float(products[0, 1] / norm) if norm > 0 else None


def _resampled(run: Chromatogram, mapping: Mapping | None, reference: Chromatogram) -> Iterator[np.ndarray]:
    ours, theirs = run.timing, reference.timing
    rt1_s = ours.origin_s + ours.period_s * np.arange(run.modulations)
    for first in range(0, reference.modulations, 100):
        rows = np.arange(first, min(first + 100, reference.modulations))
        a, b = np.meshgrid(
            theirs.origin_s + rows * theirs.period_s, np.arange(theirs.points) * theirs.pixel_s, indexing="ij"
        )
        p = np.column_stack((a.ravel(), b.ravel()))
        p = p if mapping is None else mapping.backward(p)
        index = np.round((p[:, 0] - rt1_s[0]) / ours.period_s) * ours.points + np.round(
            p[:, 1] / ours.pixel_s
        )
        image = run.image().ravel()
        yield np.interp(index, np.arange(len(image)), image, 0, 0).reshape(a.shape).astype(IMAGE_DTYPE)
