"""Watershed detection through scikit-image, on the cylinder and with the skew taken out."""

import numpy as np
from scipy import ndimage

from ..chromatogram import Chromatogram
from ..peaks import FWHM_PER_SIGMA, PEAK_DTYPE, Flag
from ..timing import wrap

RIDGE_ROWS = 15
"""What lasts for most of so many modulations is a ridge."""


def _unrolled(trace: np.ndarray, stride: float, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows that start `stride` pixels apart and overlap, so that each peak lies whole in some of them."""
    starts = np.arange(-1, len(trace) / stride + 1) * stride
    positions = starts[:, None] + np.arange(width)
    return np.interp(positions, np.arange(len(trace)), trace, 0.0, 0.0), positions


def watershed_peaks(chromatogram: Chromatogram, min_snr: float) -> np.ndarray:
    """The skew and the smoothing are taken from the chromatogram's two-step peaks."""
    from skimage.measure import label, regionprops
    from skimage.morphology import h_maxima
    from skimage.segmentation import watershed

    timing, known = chromatogram.timing, chromatogram.peaks
    known = known[np.isfinite(known["skew_s"])]
    skew = float(np.median(known["skew_s"])) / timing.pixel_s if len(known) else 0.0
    blur = 0.5 * float(np.median(known["width2_s"])) / FWHM_PER_SIGMA / timing.pixel_s if len(known) else 1.0
    trace, points = chromatogram.image().ravel().astype(float), timing.points
    folded = trace.reshape(-1, points)
    trace = (folded - np.maximum(ndimage.percentile_filter(folded, 30, size=(RIDGE_ROWS, 1)), 0)).ravel()

    stride, margin = points + skew, points // 4
    image, positions = _unrolled(trace, stride, points + 2 * margin)
    rows = np.clip(positions[:, margin] // points, 0, chromatogram.modulations - 1).astype(int)
    noise = np.maximum(chromatogram.noise[rows], 1e-9 * np.abs(trace).max() or 1.0)[:, None]
    smooth = ndimage.gaussian_filter1d(image, blur, axis=1) / noise
    markers = label(h_maxima(np.maximum(smooth, 0), 0.8 * min_snr))
    basins = watershed(-smooth, markers, mask=smooth > 0.5)

    peaks = []
    for region in regionprops(basins, image):
        weights = np.maximum(region.image_intensity, 0)
        row, column = np.add(np.unravel_index(weights.argmax(), weights.shape), region.bbox[:2])
        height = image[row, column]
        # Each place shows twice; the copy in the middle counts.
        if not margin <= column < margin + stride or height < min_snr * noise[row, 0]:
            continue
        along = np.arange(region.bbox[0], region.bbox[2]) - row
        centre = np.average(along, weights=weights.sum(axis=1))
        sigma1 = np.sqrt(max(np.average((along - centre) ** 2, weights=weights.sum(axis=1)), 1 / 12))
        width2_s = (
            weights[row - region.bbox[0]].sum()
            / height
            / np.sqrt(2 * np.pi)
            * FWHM_PER_SIGMA
            * timing.pixel_s
        )
        rt2_s = (positions[row, column] + skew * centre) * timing.pixel_s
        place = timing.origin_s + centre * timing.period_s, rt2_s
        size = region.image_intensity.sum() * timing.pixel_s, height, height / noise[row, 0]
        widths = FWHM_PER_SIGMA * sigma1 * timing.period_s, width2_s
        peaks.append((*place, *size, *widths, np.nan, np.nan, 4 * sigma1, 0))
    table = np.array(peaks, PEAK_DTYPE)
    table["rt1_s"], table["rt2_s"] = wrap(table["rt1_s"], table["rt2_s"], timing.period_s)
    table["flags"] = Flag.SEAM * (
        np.minimum(table["rt2_s"], timing.period_s - table["rt2_s"]) < table["width2_s"]
    )
    return np.sort(table, order=["rt1_s", "rt2_s"])
