"""The off-line peer of the live stages: arPLS, a ridge filter, h-maxima, watershed."""

import numpy as np
from pybaselines.whittaker import arpls
from scipy import ndimage
from skimage.measure import label
from skimage.morphology import h_maxima
from skimage.segmentation import watershed


def offline_peaks(signal, timing):
    baseline, fit = arpls(signal, lam=min((timing.stride / 6) ** 4, 1e11))
    corrected = signal - baseline
    noise = corrected[fit["weights"] > 0.5].std()
    rows = np.arange(int(len(signal) / timing.stride) + 1)
    time_s = timing.origin_s + rows[:, None] * timing.period_s + np.arange(timing.points) * timing.pixel_s
    image = np.interp(time_s, timing.start_s + np.arange(len(signal)) / timing.rate_hz, corrected, 0, 0)
    image -= np.maximum(ndimage.percentile_filter(image, 25, size=(15, 1)), 0)
    smooth = ndimage.gaussian_filter1d(image, timing.stride / 400, axis=1) / noise
    markers = label(h_maxima(np.maximum(smooth, 0), 5))
    basins = watershed(-smooth, markers, mask=smooth > 0.5)
    index = np.arange(1, markers.max() + 1)
    peaks = np.zeros(len(index), [(name, "f8") for name in ("rt1_s", "rt2_s", "volume")])
    peaks["volume"] = ndimage.sum_labels(image, basins, index) * timing.pixel_s
    centres = ndimage.sum_labels(image * rows[:, None], basins, index) * timing.pixel_s / peaks["volume"]
    peaks["rt1_s"] = timing.origin_s + centres * timing.period_s
    peaks["rt2_s"] = np.array(ndimage.maximum_position(smooth, basins, index))[:, 1] * timing.pixel_s
    return peaks
