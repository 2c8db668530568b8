"""From a model's components to table rows: measuring them, and deciding who reports what."""

import math
from typing import NamedTuple

import numpy as np

from ..peaks import FWHM_PER_SIGMA, Flag
from ..timing import Timing, wrap
from .compounds import COMPOUND_DTYPE, Compounds, Quality, joined
from .model import Component, Resolution
from .regions import Region, close_pairs, separation
from .survey import IDEAL_MISFIT, SEED_DTYPE

OVERLAP = 0.02
"""Others' signal beneath a compound, as a share of its own, from which it counts as overlapped."""
BORDER_SIGMAS = 0.7
"""Both regions report a compound this near their border, lest neither does."""


class Report(NamedTuple):
    compounds: Compounds
    claims: np.ndarray
    """For each row: infinite for a live peak, else how many sigmas it lies inside the region's border."""


class Outline(NamedTuple):
    """A component's place and form on its window, in pixels."""

    row: float
    column: float
    sigma1: float
    width2: float
    tailing: float
    skew: float


def _apex(profile: np.ndarray) -> float:
    top = int(profile.argmax())
    if not 0 < top < len(profile) - 1:
        return top
    before, at, after = profile[top - 1 : top + 2].tolist()
    return top + 0.5 * (before - after) / min(before - 2 * at + after, -1e-300)


def _crossings(profile: np.ndarray, share: float) -> tuple[float, float]:
    """Where a profile first and last passes a share of its height; NaN if it does not in the window."""
    level = share * profile.max()
    first, last = np.flatnonzero(profile >= level)[[0, -1]]
    if first == 0 or last == len(profile) - 1:
        return math.nan, math.nan
    return (
        first - (profile[first] - level) / (profile[first] - profile[first - 1]),
        last + (profile[last] - level) / (profile[last] - profile[last + 1]),
    )


def outline_of(image: np.ndarray) -> Outline:
    areas, rows = image.sum(axis=1), np.arange(len(image))
    row = float(areas @ rows / areas.sum())
    sigma1 = math.sqrt(max(areas @ (rows - row) ** 2 / areas.sum(), 1 / 12))
    slices = np.flatnonzero(areas > 0.02 * areas.max())
    apexes, weights = np.array([_apex(image[k]) for k in slices]), areas[slices] / areas[slices].sum()
    along = slices - weights @ slices
    skew = float(weights @ (along * apexes) / (weights @ along**2)) if len(slices) > 1 else math.nan
    column = weights @ apexes + (skew * (row - weights @ slices) if len(slices) > 1 else 0.0)
    tallest = image[areas.argmax()]
    (left, right), (front, back) = _crossings(tallest, 0.5), _crossings(tallest, 0.05)
    return Outline(row, column, sigma1, right - left, (back - front) / (2 * (_apex(tallest) - front)), skew)


def _row(region: Region, component: Component, outline: Outline, flags: int, model: str, rank: int) -> tuple:
    period_s, pixel_s, window = region.timing.period_s, region.timing.pixel_s, region.window
    rt1_s, rt2_s = wrap(
        np.array(region.timing.origin_s + (window.first_row + outline.row) * period_s),
        np.array((window.first_column + outline.column) * pixel_s),
        period_s,
    )
    height, width2_s = component.image.max(), outline.width2 * pixel_s
    flags |= Flag.SEAM if min(float(rt2_s), period_s - float(rt2_s)) < width2_s else 0
    size = component.image.sum() * pixel_s, height, height / region.noise
    form = FWHM_PER_SIGMA * outline.sigma1 * period_s, width2_s, outline.tailing, outline.skew * pixel_s
    diagnostics = model, rank, component.fit, component.quality.value, math.nan
    return (rt1_s, rt2_s, *size, *form, 4 * outline.sigma1, flags, *diagnostics)


def standing(live: Compounds) -> Report:
    return Report(live, np.full(len(live.table), np.inf))


def unresolved(region: Region, quality: Quality) -> Report:
    """A region's live peaks, flagged."""
    live = region.live[np.flatnonzero(region.owned[: len(region.live.table)])]
    live.table["quality"] = quality
    return standing(live)


def _carriers(region: Region, images: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """For each live peak, the component nearby that gives most at its apex; -1 where there is none."""
    seeds = region.seeds[: len(region.live.table)]
    rows = np.clip(np.rint(seeds["row"]).astype(int), 0, images.shape[1] - 1)
    columns = np.rint(seeds["column"] + seeds["skew"] * (rows - seeds["row"])).astype(int)
    heights = images[:, rows, np.clip(columns, 0, images.shape[2] - 1)] * (gaps[:, : len(seeds)] < 2.5)
    return np.where(heights.max(axis=0) > 0.15 * region.live.table["height"], heights.argmax(axis=0), -1)


def report(region: Region, model: str, resolution: Resolution) -> Report:
    """The region's share of the compounds. A live peak is replaced only by something better."""
    rank, components, model = resolution.rank, resolution.components, resolution.model or model
    if not components:
        return unresolved(region, Quality.POOR_FIT)
    images = np.array([component.image for component in components])
    if not np.isfinite(images).all():
        return unresolved(region, Quality.DIVERGED)
    outlines = [outline_of(image) for image in images]
    places = np.array([outline[:2] for outline in outlines])
    gaps = separation(places[:, :1], places[:, 1:], region.seeds, "size")
    flat = images.reshape(len(images), -1)
    products, volumes = flat @ flat.T, flat.sum(axis=1) * region.timing.pixel_s
    overlapped = products.sum(axis=1) > (1 + OVERLAP) * products.diagonal()

    live = region.live[np.arange(len(region.live.table))]
    carriers = _carriers(region, images, gaps)
    live.table["quality"], stands = Quality.POOR_FIT, np.ones(len(carriers), bool)
    flags, usable = np.where(overlapped, Flag.OVERLAPPED, 0), np.ones(len(images), bool)
    for index, component in enumerate(components):
        peaks = np.flatnonzero(carriers == index)
        saturated = (live.table["flags"][peaks] & Flag.SATURATED).any()
        # What replaces a peak must account for most of it, and not feed on what lies around it.
        accounted = (volumes @ (gaps[:, peaks] < 4) > 0.7 * live.table["volume"][peaks]).all()
        if region.misfit >= IDEAL_MISFIT:
            accounted &= (volumes[index] < 1.6 * live.table["volume"][peaks]).all()
        trusted = component.quality != Quality.POOR_FIT and not saturated
        trusted &= resolution.conclusive or (len(peaks) <= 1 and bool(accounted))
        # Integration assumes no shape, so it is the surer measure of a lone peak that is not ideal.
        ideal = resolution.conclusive or (region.misfit < IDEAL_MISFIT and component.quality == Quality.GOOD)
        lone = len(peaks) == 1 and not overlapped[index] and not ideal
        usable[index] = trusted and not lone
        if trusted and component.spectrum is not None and live.spectra is not None:
            live.spectra[peaks] = live.table["volume"][peaks, None] * component.spectrum
        stands[peaks] = not usable[index]
        live.table["rank"][peaks], live.table["fit"][peaks] = rank, component.fit
        live.table["quality"][peaks] = component.quality if trusted else Quality.POOR_FIT

    depths = gaps[:, ~region.owned].min(axis=1, initial=99.0) - gaps[:, region.owned].min(axis=1)
    rows, spectra, claims = [], [], []
    for index in np.flatnonzero(usable).tolist():
        component, outline, peaks = components[index], outlines[index], np.flatnonzero(carriers == index)
        if len(peaks):
            ours = region.owned[peaks[0]]
        else:
            # A live peak that stands already holds the volume around it.
            counted = (gaps[index, : len(stands)][stands] < (1.0 if resolution.conclusive else 3.5)).any()
            whole = 2 * outline.sigma1 < outline.row < images.shape[1] - 1 - 2 * outline.sigma1
            whole &= outline.width2 < outline.column < images.shape[2] - 1 - outline.width2
            ours = depths[index] > -BORDER_SIGMAS and whole and not counted
        if ours:
            rows.append(_row(region, component, outline, int(flags[index]), model, rank))
            claims.append(np.inf if len(peaks) else depths[index])
            if component.spectrum is not None:
                spectra.append(component.spectrum * volumes[index])
    kept = live[np.flatnonzero(stands & region.owned[: len(stands)])]
    fitted = Compounds(
        np.array(rows, COMPOUND_DTYPE), np.array(spectra) if spectra else None, [None] * len(rows)
    )
    return Report(joined([kept, fitted]), np.r_[np.full(len(kept.table), np.inf), claims])


def merged(reports: list[Report], timing: Timing) -> Compounds:
    """All regions' compounds by rt1; one that two regions have found is taken from the better placed."""
    compounds = joined([each.compounds for each in reports])
    claims = np.concatenate([each.claims for each in reports])
    origins = np.repeat(np.arange(len(reports)), [len(each.claims) for each in reports])
    table, places = compounds.table, np.zeros(len(claims), SEED_DTYPE)
    places["row"], places["column"] = table["rt1_s"] / timing.period_s, table["rt2_s"] / timing.pixel_s
    places["sigma1"] = np.fmax(table["width1_s"] / FWHM_PER_SIGMA / timing.period_s, 0.5)
    places["sigma2"] = np.fmax(table["width2_s"] / FWHM_PER_SIGMA / timing.pixel_s, 1.0)
    kept = np.ones(len(table), bool)
    for _, one, other in close_pairs(places, timing.points, 1.5, "sigma"):
        weaker = one if claims[one] < claims[other] else other
        if origins[one] == origins[other] or claims[weaker] == np.inf or not (kept[one] and kept[other]):
            continue
        if compounds.spectra is not None:
            a, b = compounds.spectra[[one, other]].astype(float)
            if a @ b < 0.8 * np.linalg.norm(a) * np.linalg.norm(b):
                continue
        kept[weaker] = False
    order = np.lexsort((table["rt2_s"], table["rt1_s"]))
    return compounds[order[kept[order]]]
