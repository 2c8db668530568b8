"""From the factors of a multiway model to compounds.

A factor is not a compound. A peak that is not trilinear takes several factors with one spectrum,
isomers may share a factor, and streaks and bleed have factors of their own.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter

from ..compounds import Quality
from ..model import Component, explained
from ..regions import Region, separation
from ..survey import IDEAL_MISFIT
from .rank import cosines
from .solvers import Factors
from .window import Window

LEAST_SIGNIFICANCE = 9.0
"""A compound's signal over its noise, summed in squares over all pixels and channels."""


def _is_usual(window: Window, image: np.ndarray) -> bool:
    """Whether a factor looks like one whole peak."""
    first, second = window.bells
    image = image.reshape(window.rows, window.columns)
    overlap = first @ image @ second / np.outer(*(np.linalg.norm(bell, axis=1) for bell in window.bells))
    return bool(overlap.max() > 0.9 * np.linalg.norm(image))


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
            and not all(_is_usual(window, images[each]) for each in (lead, other))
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
    size, sums = (window.rows, window.columns), spectra[1:].sum(axis=1)
    images = np.maximum(fit.images[1:] * sums[:, None], 0).reshape(-1, *size)
    spectra = spectra[1:] / np.maximum(sums[:, None], 1e-300)
    own = region.seeds[region.owned]
    usual, total = np.array(own[len(own) // 2]), images.sum(axis=0)
    squares = [(each**2).sum(axis=1).reshape(size) for each in (window.values, window.values - fit.model())]
    rows, columns = np.indices(size)
    live, components = region.seeds[: len(region.live.table)], []
    for group in substances(window, fit):
        whole = images[group].sum(axis=0)
        apexes = _apexes(region, whole, total, usual)
        gaps = np.array([separation(rows, columns, apex) for apex in apexes])
        for index, place in enumerate(apexes):
            image = whole * (gaps.argmin(axis=0) == index) * (gaps[index] < 8)
            spectrum = (images[group] * image).sum(axis=(1, 2)) @ spectra[group]
            spectrum /= max(spectrum.sum(), 1e-300)
            significance = np.sqrt(image.ravel() ** 2 @ window.weights @ spectrum[window.channels] ** 2)
            compact = image[gaps[index] < 3.5].sum() / max(image.sum(), 1e-300)
            if significance < LEAST_SIGNIFICANCE or compact < 0.6:
                continue
            apex = np.unravel_index(image.argmax(), size)
            detected = image[apex] > 0.6 * total[apex] and (
                (separation(place["row"], place["column"], live) < 1.5).any()
            )
            if detected or _fades(whole, gaps[index], float(usual["sigma2"])):
                share = explained(image, *squares)
                quality = Quality.GOOD if share > 0.9 and compact > 0.85 else Quality.UNCERTAIN
                components.append(Component(image, spectrum, share, quality))
    return components
