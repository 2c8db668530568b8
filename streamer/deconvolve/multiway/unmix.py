"""From the factors of a multiway model to compounds.

A factor is not a compound. A peak that is not trilinear takes several factors with one spectrum,
isomers may share a factor, and streaks and bleed have factors of their own.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from ...peaks import FWHM_PER_SIGMA
from ..compounds import Quality
from ..model import Component, explained
from ..regions import Region, separation
from ..survey import IDEAL_MISFIT
from .rank import cosines, excess, whitened_residual
from .solvers import Factors
from .window import Window, binned, sheared

LEAST_CHI_SQUARED = 70.0
"""What a compound must explain, beyond the 3 that noise gives each channel that passes for signal."""


def _likeness(window: Window, image: np.ndarray) -> float:
    """The cosine of an image and the nearest peak. One that has wrapped round is wider than is usual."""
    first = window.bells[0]
    image = sheared(image.reshape(window.rows, window.columns), -window.shape.skew)
    along = first @ image / np.linalg.norm(first, axis=1, keepdims=True)
    distances = np.subtract.outer(np.arange(window.columns), np.arange(window.columns)) / window.shape.sigma2
    bells = np.exp(-0.5 * (distances / np.array([1.0, 1.6, 2.5])[:, None, None]) ** 2)
    overlap = along @ bells / np.linalg.norm(bells, axis=1, keepdims=True)
    return float(overlap.max() / (np.linalg.norm(image) + 1e-200))


def _widened(usual: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The usual shape, or a substance's own where that is wider, within what a peak can be."""
    shape, tallest, areas = usual.copy(), image[image.max(axis=1).argmax()], image.max(axis=1)
    for name, profile, most in (("sigma1", areas, 1.3), ("sigma2", tallest, 3.0)):
        sigma = np.count_nonzero(profile > profile.max() / 2) / FWHM_PER_SIGMA
        shape[name] = np.clip(sigma, usual[name], most * usual[name])
    return shape


def substances(window: Window, fit: Factors) -> list[list[int]]:
    """Groups of factors that are one substance, each led by its largest."""
    images, spectra, misfit = fit.images[1:], fit.spectra[1:], window.shape.misfit
    alike, together = cosines(spectra), cosines(images)
    volumes = images.sum(axis=1) * spectra.sum(axis=1)

    def same(lead: int, other: int) -> bool:
        cosine, overlap = alike[lead, other], together[lead, other]
        slight = volumes[other] < max(misfit, 0.15) * volumes[lead] and overlap > 0.1
        echo = cosine > (0.6 if slight else 0.8)
        if misfit >= IDEAL_MISFIT:
            # A scanning or overloaded detector changes a spectrum across its own peak.
            return bool(echo or overlap > 0.75)
        if cosine > 0.998 or (cosine > 0.95 and overlap > 0.9):
            return True
        return bool(
            echo
            and (slight or cosine > 0.93)
            and not all(_likeness(window, images[each]) > 0.87 for each in (lead, other))
        )

    groups: list[list[int]] = []
    for index in np.argsort(-volumes, kind="stable")[: np.count_nonzero(volumes > 0)].tolist():
        for group in groups:
            if same(group[0], index):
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
    tops = (smooth == maximum_filter(smooth, size)) & (smooth > 0.1 * smooth.max())
    places = sorted(map(tuple, np.argwhere(tops).tolist()), key=lambda place: -smooth[place])
    for seed in region.seeds[: len(region.live.table)]:
        place = round(seed["row"]), round(seed["column"])
        inside = 0 <= place[0] < image.shape[0] and 0 <= place[1] < image.shape[1]
        if inside and image[place] > max(0.6 * total[place], 0.01 * image.max()):
            places.append(place)
    apexes: list[np.ndarray] = []
    for row, column in places:
        if all(separation(row, column, apex) > 2.5 for apex in apexes):
            apexes.append(usual.copy())
            apexes[-1]["row"], apexes[-1]["column"] = row, column
    return apexes


def _fades(amounts: np.ndarray, gaps: np.ndarray, sigma2: float) -> bool:
    """Whether a substance fades on every side of a place. Streaks, bleed and solvent do not."""
    smooth = gaussian_filter1d(amounts, 0.7 * sigma2, axis=1)
    top = smooth[gaps < 1.2].max()
    return bool(top > 0 and smooth[(gaps > 3.2) & (gaps < 6)].max(initial=0) < 0.5 * top)


def components_of(region: Region, window: Window, fit: Factors, spectra: np.ndarray) -> list[Component]:
    """`spectra` are the factors' own, on all channels."""
    size, sums = region.pixels.shape[:2], spectra[1:].sum(axis=1)
    images = window.unbinned(fit.images[1:] * window.unit * sums[:, None], size[1])
    spectra = spectra[1:] / np.maximum(sums[:, None], 1e-300)
    own = region.seeds[region.owned]
    usual, total = np.array(own[len(own) // 2]), images.sum(axis=0)
    squares = window.unbinned(
        (np.array([window.values, window.values - fit.model()]) ** 2).sum(axis=2), size[1]
    )
    misses = whitened_residual(window, fit) ** 2
    rows, columns = np.indices(size)
    live, components = region.seeds[: len(region.live.table)], []
    background = np.array([_likeness(window, image) < 0.75 for image in fit.images[1:]])
    for group in substances(window, fit):
        whole = images[group].sum(axis=0)
        apexes = _apexes(region, whole, total, _widened(usual, whole))
        gaps = np.array([separation(rows, columns, apex) for apex in apexes])
        for index, place in enumerate(apexes):
            image = whole * (gaps.argmin(axis=0) == index) * (gaps[index] < 8)
            spectrum = (images[group] * image).sum(axis=(1, 2)) @ spectra[group]
            spectrum /= max(spectrum.sum(), 1e-300)
            coarse = binned(image, window.step).ravel() / window.unit
            significance = np.sqrt(coarse**2 @ window.weights @ spectrum[window.channels] ** 2)
            significance /= np.sqrt(excess(misses, coarse, spectrum[window.channels]))
            compact = image[gaps[index] < 3.5].sum() / max(image.sum(), 1e-300)
            if significance**2 < LEAST_CHI_SQUARED + 3 * np.count_nonzero(spectrum) or compact < 0.6:
                continue
            apex = np.unravel_index(image.argmax(), size)
            detected = image[apex] > 0.6 * total[apex] and (
                (separation(place["row"], place["column"], live) < 1.5).any()
            )
            # A bump on a streak or on the solvent has much the same spectrum.
            kin = background & (cosines(np.vstack([spectrum, spectra]))[0, 1:] > 0.6)
            bump = images[kin, *apex].sum() > 0.3 * image[apex] and not background[group[0]]
            peaked = _likeness(window, coarse) > 0.8 and _fades(whole, gaps[index], float(place["sigma2"]))
            if detected or (peaked and not bump):
                share = explained(image, *squares)
                quality = Quality.GOOD if share > 0.9 and compact > 0.85 else Quality.UNCERTAIN
                components.append(Component(image, spectrum, share, quality))
    return components
