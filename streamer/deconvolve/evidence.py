"""Whether what a model has parted is sure enough to report.

A run's spectra drift, so a model can cut a piece from any strong peak. Such pieces do not repeat.
"""

import numpy as np
from scipy.ndimage import binary_dilation

from .model import Resolution
from .regions import Region, separation

SHARE_DRIFTS = 2.5
SURE_SHARE = 0.18
"""A hidden compound needs a share of its host of so many times the drift, and never more than `SURE_SHARE`.
Raising either leaves more minor compounds with their hosts."""
APART_DRIFTS = 10.0
SURE_APART = 0.7
"""The same for its distance from the host in sigmas, times the share of ions that the two do not have in
common. Raising either splits fewer overloaded peaks, and parts fewer close pairs."""
HOSTED = 0.3
"""A substance with this share of itself within outlines has a host."""
SEED_SIGMAS = 4.0
"""One without must lie this near to a seed of the region. Raising it lets in pieces of neighbours' tails."""
FACTOR_CROWDING = 0.03
"""What each factor of a region adds to the crowding of its substances."""
CROWDED = (0.2, 0.8)
"""Between these crowdings live peaks pass from the model's volumes to their integrated ones."""
CROWDING_DRIFT = 0.05
"""Crowding counts in full from this drift; steadier spectra part a crowd well. Raising it trades more."""


def likeness(spectra: np.ndarray) -> np.ndarray:
    """For each two spectra, how far they have their ions in common: Bhattacharyya's coefficient, 0 to 1."""
    return np.asarray(np.sqrt(spectra) @ np.sqrt(spectra).T)


def amounts_around(resolution: Resolution, image: np.ndarray) -> np.ndarray:
    """Each substance's signal in and beside an image."""
    around = binary_dilation(image > 0.1 * image.max(), np.ones((3, 3)))
    return np.asarray(resolution.images[:, around].sum(axis=1))


def third_share(amounts: np.ndarray, substance: int) -> float:
    """The amount of all but a substance and its largest neighbour, over its own."""
    return float(np.sort(np.delete(amounts, substance))[:-1].sum() / max(amounts[substance], 1e-300))


def confidence(resolution: Resolution, carriers: np.ndarray, drift: float) -> np.ndarray:
    """For each live peak, how far the model may change its volume, 0 to 1."""
    is_compound = resolution.is_peak | np.isin(np.arange(len(resolution.images)), carriers)
    thirds = [
        third_share(amounts_around(resolution, resolution.images[each]) * is_compound, each)
        for each in carriers
    ]
    crowding = np.hypot(thirds, FACTOR_CROWDING * resolution.rank) * min(drift / CROWDING_DRIFT, 1.0)
    return np.interp(crowding, CROWDED, (1.0, 0.0))


def _centre(image: np.ndarray) -> np.ndarray:
    return np.asarray((np.indices(image.shape) * image**2).sum(axis=(1, 2)) / (image**2).sum())


def is_distinct(
    region: Region, resolution: Resolution, substance: int, carriers: np.ndarray, reaches: np.ndarray
) -> bool:
    """Whether a substance is more than a piece of the live peaks. `reaches` is how far each of these goes."""
    image = resolution.images[substance]
    drift, variety = region.purity
    inside = (region.footprints * image).sum(axis=(1, 2)) / image.sum()
    least_volume = min(SHARE_DRIFTS * drift, SURE_SHARE) * (inside @ region.live.table["volume"])
    if image.sum() * region.timing.pixel_s <= least_volume:
        return False
    if inside.sum() < HOSTED:
        row, column = np.unravel_index(image.argmax(), image.shape)
        return bool(separation(row, column, region.seeds[region.owned], "size").min() < SEED_SIGMAS)
    host = inside.argmax()
    if carriers[host] < 0:
        return True
    seed = region.seeds[host].copy()
    seed["row"], seed["column"] = _centre(
        resolution.images[carriers[host]] * reaches[host].reshape(image.shape)
    )
    row, column = _centre(image)
    apart = separation(row, column, seed) * (1 - likeness(resolution.spectra)[substance, carriers[host]])
    return bool(apart >= min(APART_DRIFTS * drift, SURE_APART) * variety**2)
