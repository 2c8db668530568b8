"""From the factors of a multiway model to compounds.

A factor is not a compound. A peak that is not trilinear takes several factors with one spectrum,
isomers share a factor, and streaks and bleed have factors of their own.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from .compounds import Quality
from .floor import floor_of
from .model import Component, explained
from .regions import Region, separation
from .survey import IDEAL_MISFIT

SAME_SPECTRUM = 0.95
LEAST_SNR, LEAST_COVERED_SNR = 3.0, 5.0
"""In the total signal: for a compound that dominates its place, and for one beneath another."""


def _cosines(rows: np.ndarray) -> np.ndarray:
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return unit @ unit.T


def _substances(images: np.ndarray, spectra: np.ndarray, misfit: float) -> list[list[int]]:
    """Groups of factors that are one substance, each led by its largest."""
    alike, together = _cosines(spectra), _cosines(images.reshape(len(images), -1))
    volumes = images.sum(axis=(1, 2))
    groups: list[list[int]] = []
    for index in np.argsort(-volumes, kind="stable").tolist():
        for group in groups:
            lead = group[0]
            # A scanning or overloaded detector changes a spectrum across its own peak.
            coincident = together[lead, index] > (0.96 if misfit < IDEAL_MISFIT else 0.75)
            slight = volumes[index] < max(3 * misfit, 0.15) * volumes[lead] and together[lead, index] > 0.1
            resembling = alike[lead, index] > (SAME_SPECTRUM if misfit < IDEAL_MISFIT else 0.8)
            echo = alike[lead, index] > (0.6 if slight else 0.8 if together[lead, index] > 0.6 else 1)
            if resembling or coincident or echo:
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def _apexes(region: Region, image: np.ndarray, total: np.ndarray, usual: np.ndarray) -> list[np.ndarray]:
    """The places of one substance's peaks: its own clear maxima, and the live peaks that it dominates."""
    smooth = gaussian_filter1d(image, 0.5 * usual["sigma2"], axis=1)
    size = (
        2 * max(round(1.5 * float(usual["sigma1"])), 1) + 1,
        2 * round(2 * usual["sigma2"] + abs(usual["skew"])) + 1,
    )
    rows, columns = np.nonzero((smooth == maximum_filter(smooth, size)) & (smooth > 0.1 * smooth.max()))
    places = sorted(zip(rows.tolist(), columns.tolist(), strict=True), key=lambda place: -smooth[place])
    for seed in region.seeds[: len(region.live.table)]:
        place = round(seed["row"]), round(seed["column"])
        if (
            0 <= place[0] < image.shape[0]
            and 0 <= place[1] < image.shape[1]
            and image[place] > 0.6 * total[place]
        ):
            places.append(place)
    apexes: list[np.ndarray] = []
    for row, column in places:
        if all(separation(row, column, apex) > 2.5 for apex in apexes):
            apexes.append(usual.copy())
            apexes[-1]["row"], apexes[-1]["column"] = row, column
    return apexes


def _is_peak(amounts: np.ndarray, apex: np.ndarray) -> bool:
    """Whether a substance fades on every side of a place. Streaks, bleed and solvent do not."""
    smooth = gaussian_filter1d(amounts, 0.7 * apex["sigma2"], axis=1)
    rows, columns = np.indices(amounts.shape)
    gaps = separation(rows, columns, apex)
    top = smooth[gaps < 1.2].max()
    return top > 0 and smooth[(gaps > 3.2) & (gaps < 6)].max(initial=0) < 0.55 * top


def components_of(
    region: Region,
    images: np.ndarray,
    spectra: np.ndarray,
    signal_squares: np.ndarray,
    residual_squares: np.ndarray,
) -> list[Component]:
    """`images` is (factors, rows, columns) and `spectra` (factors, channels), at any scale."""
    sums = spectra.sum(axis=1)
    present = (sums > 0) & images.any(axis=(1, 2))
    images, spectra = images[present] * sums[present, None, None], spectra[present] / sums[present, None]
    if not len(images):
        return []
    own = region.seeds[region.owned]
    usual, total = np.array(own[len(own) // 2]), images.sum(axis=0)
    rows, columns = np.indices(total.shape)
    components = []
    groups = _substances(images, spectra, region.misfit)
    # Each pixel unmixed on its own, free of the trilinear form that breaks a slanting streak into blobs.
    pure = np.array([images[group].sum(axis=(1, 2)) @ spectra[group] for group in groups])
    weights = 1 / np.sqrt(np.abs(pure).sum(axis=0) + 0.01 * pure.sum(axis=0).max())
    pure /= pure.sum(axis=1, keepdims=True)
    unmixed = region.pixels @ (weights[:, None] * np.linalg.pinv(pure * weights, 1e-3))
    live = region.seeds[: len(region.live.table)]
    for group, amounts in zip(groups, np.moveaxis(unmixed, 2, 0), strict=True):
        gross = images[group].sum(axis=0)
        floor = region.noise * floor_of(gross / region.noise, float(usual["sigma1"]), float(usual["sigma2"]))
        net = np.maximum(gross - floor, 0)
        apexes = _apexes(region, net, total, usual)
        gaps = np.array([separation(rows, columns, apex) for apex in apexes])
        for index, place in enumerate(apexes):
            image = net * (gaps.argmin(axis=0) == index) * (gaps[index] < 8)
            apex = np.unravel_index(image.argmax(), image.shape)
            compact = image[gaps[index] < 3.5].sum() / max(image.sum(), 1e-300)
            dominant = image[apex] > 0.6 * total[apex]
            least_snr = LEAST_SNR if dominant else LEAST_COVERED_SNR
            if image[apex] < max(least_snr * region.noise, floor[apex]) or compact < 0.6:
                continue
            detected = (separation(place["row"], place["column"], live) < 1.5).any()
            if not (_is_peak(amounts, place) or (detected and dominant)):
                continue
            spectrum = (images[group] * image).sum(axis=(1, 2)) @ spectra[group]
            fit = explained(image, signal_squares, residual_squares)
            quality = Quality.GOOD if fit > 0.9 and compact > 0.85 else Quality.UNCERTAIN
            components.append(Component(image, spectrum / spectrum.sum(), fit, quality))
    return components
