"""What a lone peak looks like in each part of a run, learnt by fitting the run's own clearest peaks."""

from dataclasses import dataclass

import numpy as np

from ..chromatogram import Chromatogram
from ..peaks import FWHM_PER_SIGMA, Flag
from .shape import COLUMN, LOG_SIGMA1, LOG_SIGMA2, ROW, SKEW, TAIL1, drawn, fit_shapes

MOST_EXAMPLES = 160
NEIGHBOURS = 9
LEAST_MISFIT, USUAL_MISFIT = 0.004, 0.04
IDEAL_MISFIT = 0.015
"""Below this, a run's peaks follow the model closely enough for their shape alone to betray a neighbour."""

SEED_DTYPE = np.dtype(
    [
        *((name, "f8") for name in ("row", "column", "sigma1", "sigma2", "tail1", "tail2", "skew")),
        ("size1", "f8"),  # the sigmas that the peak itself shows, where it is wider than is usual there
        ("size2", "f8"),
        ("snr", "f8"),
        ("peak", "i8"),  # its row in the live table, or -1
    ]
)
"""A place to look for compounds, and the shape that is usual there, in pixels of the image."""


@dataclass(frozen=True)
class Survey:
    size: tuple[int, int]
    examples: np.ndarray
    """Fitted shapes, placed on the whole image."""
    misfit: float
    """How far the run's lone peaks depart from the model shape, as a share of their height."""

    def seeds_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        seeds = np.zeros(len(rows), SEED_DTYPE)
        usual = np.zeros((len(rows), SKEW + 1 - LOG_SIGMA1))
        for first in range(0, len(rows), 1000):
            part = slice(first, first + 1000)
            # Shapes change mostly with second-dimension retention.
            along = 0.3 * (rows[part, None] - self.examples[:, ROW]) / self.size[0]
            across = (columns[part, None] - self.examples[:, COLUMN]) / self.size[1]
            nearest = np.argsort(np.hypot(along, across), axis=1, kind="stable")[:, :NEIGHBOURS]
            usual[part] = np.median(self.examples[nearest, LOG_SIGMA1:], axis=1)
        seeds["row"], seeds["column"], seeds["peak"] = rows, columns, -1
        seeds["sigma1"], seeds["sigma2"] = seeds["size1"], seeds["size2"] = np.exp(usual[:, :2].T)
        seeds["tail1"], seeds["tail2"], seeds["skew"] = usual[:, 2:].T
        return seeds

    def live_seeds(self, chromatogram: Chromatogram) -> np.ndarray:
        rows, columns, sigma1, sigma2, _ = in_pixels(chromatogram).T
        seeds = self.seeds_at(rows, columns)
        seeds["size1"] = np.clip(sigma1, seeds["sigma1"], 2 * seeds["sigma1"])
        seeds["size2"] = np.clip(sigma2, seeds["sigma2"], 3 * seeds["sigma2"])
        seeds["snr"], seeds["peak"] = chromatogram.peaks["snr"], np.arange(len(seeds))
        return seeds


def in_pixels(chromatogram: Chromatogram) -> np.ndarray:
    """Row, column, both sigmas and skew of each live peak."""
    peaks, timing = chromatogram.peaks, chromatogram.timing
    return np.column_stack(
        [
            (peaks["rt1_s"] - timing.origin_s) / timing.period_s,
            peaks["rt2_s"] / timing.pixel_s,
            np.fmax(peaks["width1_s"] / FWHM_PER_SIGMA / timing.period_s, 0.35),
            np.fmax(peaks["width2_s"] / FWHM_PER_SIGMA / timing.pixel_s, 0.7),
            np.nan_to_num(peaks["skew_s"]) / timing.pixel_s,
        ]
    )


def _fit_alone(chromatogram: Chromatogram, peak: np.void, place: np.ndarray) -> tuple[np.ndarray, float]:
    """One peak's shape, and its misfit beyond what noise explains."""
    row, column, sigma1, sigma2, skew = place
    points, reach1, reach2 = (
        chromatogram.timing.points,
        round(2.5 * sigma1 + 0.5),
        round(3.5 * sigma2 + abs(skew)),
    )
    first_row, first_column = round(row) - reach1, round(column) - min(reach2, points // 2)
    trace = chromatogram.image(first_row - 1, first_row + 2 * reach1 + 3).ravel()
    pixels = (
        points * np.arange(1, 2 * reach1 + 2)[:, None] + first_column + np.arange(min(2 * reach2 + 1, points))
    )
    # As if every peak were equally strong, so that the loose priors matter as little to each.
    image = np.nan_to_num(trace[pixels]) * (1000 / peak["height"])
    log_volume = np.log(1000 * 2 * np.pi * sigma1 * sigma2)
    start = np.array(
        [log_volume, row - first_row, column - first_column, *np.log([sigma1, sigma2]), 0.3, 0.5, skew]
    )
    prior = np.array([start, [3.0, sigma1, sigma2, 0.3, 0.3, 0.3, 0.4, 0.5 * sigma2]])
    (shape,), _, residual = fit_shapes(start[None], prior[None], image, np.full(image.shape, 0.01), 15)
    body = image - residual > 50
    excess = np.mean(residual[body] ** 2) / 1000**2 - peak["snr"] ** -2 if body.any() else 1.0
    shape[[ROW, COLUMN]] += first_row, first_column
    return shape, float(np.sqrt(max(excess, 0.0)))


def _feet(chromatogram: Chromatogram, shape: np.ndarray) -> np.ndarray:
    """What a shape misses at its foot, in heights: (first, second dimension) × (before, after)."""
    points, sides = chromatogram.timing.points, np.array([-1, 1])
    step1, step2 = np.ceil(np.exp(shape[LOG_SIGMA1:TAIL1]) * (4 + shape[TAIL1:SKEW])).astype(int)
    first_row = round(shape[ROW]) - step1 - 1
    shape = shape - first_row * (np.arange(len(shape)) == ROW)
    image = np.nan_to_num(chromatogram.image(first_row, first_row + 2 * step1 + 3)).astype(float)
    model = drawn(shape[None], image.shape)
    row, column = np.unravel_index(model.argmax(), model.shape)
    steps = np.array([step1 * points + round(step1 * shape[SKEW]), step2])
    places = row * points + column + np.outer(steps, sides)
    height, top = image[row, column], model[row, column]
    if not (height > 0 and top > 0):
        return np.zeros((2, 2))
    return image.take(places, mode="clip") / height - model.take(places, mode="clip") / top


def _trails(chromatogram: Chromatogram, shapes: np.ndarray) -> bool:
    """Whether peaks tail further than the model can. Neighbours would lie before as often as after."""
    feet = np.array([_feet(chromatogram, shape) for shape in shapes])
    before, after = np.median(np.abs(feet[:, :, 0]), axis=0), np.median(feet[:, :, 1], axis=0)
    return bool((after > 3 * before + 0.0005).any())


def survey(chromatogram: Chromatogram) -> Survey:
    peaks, size = chromatogram.peaks, (chromatogram.modulations, chromatogram.timing.points)
    if not len(peaks):
        usual = np.array([[0, 0, 0, np.log(0.7), np.log(max(size[1] / 120, 1.0)), 0.2, 0.4, 0]])
        return Survey(size, usual, USUAL_MISFIT)
    places = in_pixels(chromatogram)
    merit = np.minimum(peaks["snr"], 1000) / np.where(
        peaks["flags"] & (Flag.OVERLAPPED | Flag.SATURATED), 20, 1
    )
    chosen = np.argsort(-merit, kind="stable")[: min(MOST_EXAMPLES, max(len(peaks) // 2, 12))]
    fits = [_fit_alone(chromatogram, peaks[index], places[index]) for index in chosen]
    shapes, misfits = np.array([fit[0] for fit in fits]), np.array([fit[1] for fit in fits])
    # The worse fits include the peaks that hide a neighbour.
    examples = shapes[misfits <= np.quantile(misfits, 0.6)]
    examples[:, LOG_SIGMA2] = np.minimum(examples[:, LOG_SIGMA2], np.log(size[1] / 8))
    telling = misfits[peaks["snr"][chosen] > 100]
    misfit = np.quantile(telling, 0.25) if len(telling) >= 8 else USUAL_MISFIT
    if misfit < IDEAL_MISFIT and _trails(chromatogram, shapes[peaks["snr"][chosen] > 100]):
        misfit = IDEAL_MISFIT
    return Survey(size, examples, max(float(misfit), LEAST_MISFIT))
