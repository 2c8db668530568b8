"""Single-channel regions: a sum of skewed, tailing peaks, as many as the information criterion pays for."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d, maximum_filter, maximum_filter1d

from .compounds import Quality
from .floor import floor_of
from .model import Component, Model, Resolution, Unresolved, explained
from .regions import Layout, Region, separation
from .shape import (
    COLUMN,
    LOG_SIGMA1,
    LOG_SIGMA2,
    LOG_VOLUME,
    PARAMETERS,
    ROW,
    SKEW,
    TAIL1,
    bounds,
    drawn,
    fit_shapes,
    gaps_from,
    lifted,
)
from .survey import IDEAL_MISFIT

PENALTY = PARAMETERS * math.log(60)
"""Schwarz's criterion for one more peak, which covers some 60 independent values."""
IDEAL_PENALTY = 5 * math.log(60)
"""In an ideal run the priors all but fix three of the parameters."""
LEAST_STRAIN = 4.0
"""The cost, beyond what noise explains, from which a shape may be two."""
BINNED_SIGMA2 = 2.0
"""Columns are averaged as long as a sigma keeps this many."""
FLOOR_ERROR = 0.15
HALO = 0.04
"""The far tails of a peak are uncertain by this share of its misfit."""
LEAST_MISFITS = 9.0
"""Of a neighbour's height, in misfits: anything less that shows no bulge may be that neighbour's tail."""
CLOSE, CLOSE_SHARE, CLOSE_STRAIN = 2.0, 0.15, 10.0
"""A gap in sigmas, and the least share of the height and most strain at which so close a pair counts."""
MOST_FITTED_TOGETHER = 7
SEARCH_ROUNDS = 8
FITS_PER_SEED = 80
"""The work budget."""


def _halves(shape: np.ndarray, usual: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Two shapes of the usual form, parted along the line in which `shape` most exceeds it."""
    rows, columns = np.nonzero(image)
    along, sigmas, weights = rows - shape[ROW], np.exp(usual[LOG_SIGMA1:TAIL1]), image[rows, columns]
    offsets = np.array([along, columns - shape[COLUMN] - usual[SKEW] * along]) / sigmas[:, None]
    excess = (offsets * weights) @ offsets.T / weights.sum() - np.diag(1 + usual[TAIL1:SKEW] ** 2)
    variances, axes = np.linalg.eigh(excess)
    step1, step2 = axes[:, 1] * sigmas * math.sqrt(min(max(variances[1], 0.3), 2.0))
    halves = np.array([usual, usual])
    halves[:, LOG_VOLUME] = shape[LOG_VOLUME] - math.log(2)
    halves[:, ROW:LOG_SIGMA1] = shape[ROW:LOG_SIGMA1] + np.outer(
        [1, -1], [step1, step2 + usual[SKEW] * step1]
    )
    return halves


class Mixture:
    """The shapes in one region, and what they leave unexplained. Images are binned, and in noise levels."""

    def __init__(self, region: Region) -> None:
        self.misfit, self.ideal = region.misfit, region.misfit < IDEAL_MISFIT
        self.seeds = seeds = region.seeds.copy()
        self.bin = max(int(seeds["sigma2"][region.owned].min() / BINNED_SIGMA2), 1)
        seeds["column"] -= (self.bin - 1) / 2
        for name in ("column", "sigma2", "size2", "skew"):
            seeds[name] /= self.bin
        self.own = own = seeds[region.owned]
        self.sigma1, self.sigma2, self.skew = (float(np.median(own[n])) for n in ("sigma1", "sigma2", "skew"))

        rows, columns = region.window.rows, region.window.columns // self.bin
        image = region.pixels[:, : columns * self.bin, 0].reshape(rows, columns, -1).mean(axis=2, dtype=float)
        image /= region.noise
        self.floor = floor = floor_of(image, self.sigma1, self.sigma2)
        self.signal = image - floor
        # A real peak departs from the model in proportion to its height, most of all around its foot.
        nearby = maximum_filter(self.signal, (1 if self.ideal else 3, 2 * round(self.sigma2) + 1))
        scale = 0.7 * np.abs(self.signal) + 0.3 * nearby
        self.variance = 1 + (1.5 * region.misfit * scale) ** 2 + (FLOOR_ERROR * floor) ** 2
        around = maximum_filter(
            self.signal, (2 * round(6 * self.sigma1) + 1, 2 * round(10 * self.sigma2) + 1)
        )
        self.variance += (HALO * region.misfit * around) ** 2
        # Noise and misfit are both correlated, over about a sigma.
        self.weights = 1 / (self.variance * max(self.sigma2, 1.0))
        self.bulge = np.minimum(self._bulge(image), self._bulge(self.signal))
        self.concave = self.bulge > 3 * np.sqrt(self.variance)

        self.penalty = IDEAL_PENALTY if self.ideal else PENALTY
        self.halved: set[int] = set()
        self.budget = FITS_PER_SEED * (len(seeds) + 2)
        self.priors = np.array(
            [self._prior(seed, seed["row"], seed["column"], seed["snr"]) for seed in seeds]
        )
        self.shapes, self.seeded = self.priors[:, 0].copy(), np.ones(len(seeds), bool)
        self.shapes[:, LOG_SIGMA2] = np.log(seeds["size2"])
        self.shapes[:, LOG_VOLUME] += np.log(seeds["size2"] / seeds["sigma2"])
        self.residual = self.signal - drawn(self.shapes, image.shape)

    def _bulge(self, image: np.ndarray) -> np.ndarray:
        """How far the signal bulges in both dimensions: it does at an apex or a shoulder, never in a tail."""
        smooth = gaussian_filter1d(image, 0.4 * self.sigma2, axis=1)
        step1, step2 = max(round(1.5 * self.sigma1), 1), max(round(1.7 * self.sigma2), 1)
        shift, around = round(self.skew * step1), 2 * round(self.sigma2) + 1
        ridge = maximum_filter1d(smooth, around, axis=1)
        along = np.roll(ridge, (step1, shift), (0, 1)) + np.roll(ridge, (-step1, -shift), (0, 1))
        across = np.roll(smooth, step2, 1) + np.roll(smooth, -step2, 1)
        return maximum_filter1d(smooth - np.maximum(along, across) / 2, around, axis=1)

    def _prior(self, seed: np.void, row: float, column: float, height: float) -> np.ndarray:
        sigma1, sigma2, tail1, tail2 = seed["sigma1"], seed["sigma2"], seed["tail1"], seed["tail2"]
        log_volume = math.log(max(height, 2.0) * 2 * math.pi * sigma1 * sigma2)
        centres = [
            log_volume,
            row,
            column + 0.3 * tail2 * sigma2,
            math.log(sigma1),
            math.log(sigma2),
            tail1,
            tail2,
            seed["skew"],
        ]
        slack = 1.0 if self.ideal else 2.0
        shape_spreads = [
            0.13,
            0.08,
            0.1 + 0.2 * tail1,
            0.1 + 0.2 * tail2,
            0.05 * sigma2 + 0.1 * abs(seed["skew"]),
        ]
        return np.array(
            [centres, [3.0, 1.5 * sigma1, 1.5 * sigma2, *(slack * spread for spread in shape_spreads)]]
        )

    def gaps(self, shape: np.ndarray) -> np.ndarray:
        return gaps_from(shape, self.shapes)

    def strain(self, indices: list[int]) -> np.ndarray:
        """How far these shapes are from the usual form, in squared spreads."""
        offsets = (self.shapes[indices] - self.priors[indices, 0]) / self.priors[indices, 1]
        return (offsets[:, LOG_SIGMA1:] ** 2).sum(axis=1)

    def _group(self, shape: np.ndarray, reach: float) -> np.ndarray:
        gaps = self.gaps(shape)
        nearest = np.argsort(gaps, kind="stable")[:MOST_FITTED_TOGETHER]
        return nearest[gaps[nearest] < reach]

    def _replace(self, group: np.ndarray, shapes: np.ndarray, priors: np.ndarray, least_gain: float) -> bool:
        """Fit `shapes` in place of a group, all else held, and keep them if the cost falls far enough."""
        self.budget -= 1
        if self.budget < 0:
            raise Unresolved(Quality.OVER_BUDGET)
        before = self.shapes[group]
        top, bottom, left, right = bounds(np.concatenate([before, shapes]))
        box, corners = (slice(top, bottom), slice(left, right)), np.zeros((2, PARAMETERS))
        corners[0, ROW], corners[0, COLUMN] = top, left
        corner, weights = corners[0], self.weights[box].copy()
        target, cost_before = lifted(
            before - corner, self.priors[group] - corners, weights, self.residual[box]
        )
        fitted, cost, residual = fit_shapes(shapes - corner, priors - corners, target, weights, 20)
        if not math.isfinite(cost):
            raise Unresolved(Quality.DIVERGED)
        if cost_before - cost < least_gain:
            return False
        self.residual[box] = residual
        common = min(len(group), len(shapes))
        self.shapes[group[:common]] = fitted[:common] + corner
        if len(shapes) > common:
            self.shapes = np.concatenate([self.shapes, fitted[common:] + corner])
            self.priors, self.seeded = (
                np.concatenate([self.priors, priors[common:]]),
                np.r_[self.seeded, False],
            )
        elif len(group) > common:
            kept = np.arange(len(self.shapes)) != group[-1]
            self.shapes, self.priors, self.seeded = self.shapes[kept], self.priors[kept], self.seeded[kept]
        return True

    def matters(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return separation(rows[:, None], columns[:, None], self.own, "size").min(axis=1) < (
            9 if self.ideal else 6
        )

    def refine(self, first: int = 0) -> None:
        """Refit the shapes around those from `first` on, with their neighbours, the largest first."""
        due = self.matters(self.shapes[:, ROW], self.shapes[:, COLUMN])
        if first:
            due &= np.min([self.gaps(shape) for shape in self.shapes[first:]], axis=0) < (
                8 if self.ideal else 5
            )
        for index in np.argsort(-self.shapes[:, LOG_VOLUME], kind="stable"):
            if due[index]:
                group = self._group(self.shapes[index], 6.0)
                self._replace(group, self.shapes[group], self.priors[group], 0.0)
                due[group[self.gaps(self.shapes[index])[group] < 4.0]] = False

    def grow(self, tried: np.ndarray) -> bool:
        """Try one more shape wherever the residual looks like a peak. Returns whether any has paid."""
        widths, before = (0.6 * self.sigma1, 0.7 * self.sigma2), len(self.shapes)
        evidence = gaussian_filter(self.residual / np.sqrt(self.variance), widths)
        hopeful = (evidence == maximum_filter(evidence, (3, 2 * round(self.sigma2) + 1))) & (evidence > 1.2)
        rows, columns = np.nonzero(hopeful & ~tried & (self.ideal | self.concave))
        order = np.argsort(-self.residual[rows, columns], kind="stable")
        order = order[self.matters(rows[order], columns[order])]
        for row, column in zip(rows[order], columns[order], strict=True):
            height = self.residual[row, column]
            if height < max(3.0, 1.5 * math.sqrt(self.variance[row, column])):
                continue
            prior = self._prior(self.seeds[separation(row, column, self.seeds).argmin()], row, column, height)
            group = self._group(prior[0], 5.0)
            priors = np.concatenate([self.priors[group], prior[None]])
            if not self._replace(
                group, np.concatenate([self.shapes[group], prior[:1]]), priors, self.penalty
            ):
                tried[row, max(column - 1, 0) : column + 2] = True
        return len(self.shapes) > before

    def split(self) -> None:
        """Try two shapes for each that is wide or fits badly, since a close pair leaves no bump."""
        excess = (self.residual**2 - self.variance) * self.weights
        for index in np.flatnonzero(self.matters(self.shapes[:, ROW], self.shapes[:, COLUMN])).tolist():
            if index in self.halved:
                continue
            shape, (usual, spreads) = self.shapes[index], self.priors[index]
            image = drawn(shape[None], self.signal.shape)
            if (
                image.max() < 20
                or self.strain([index])[0] + excess[image > 0.03 * image.max()].sum() < LEAST_STRAIN
            ):
                continue
            self.halved.add(index)
            halves, others = _halves(shape, usual, image), self._group(shape, 5.0)
            others = others[others != index]
            group = np.append(others, index)
            priors = np.concatenate([self.priors[group], [[halves[1], spreads]]])
            self._replace(group, np.concatenate([self.shapes[others], halves]), priors, self.penalty)

    def prune(self) -> None:
        """Drop the added shapes that no longer pay, now that the others have found their places."""
        for index in np.flatnonzero(~self.seeded)[::-1]:
            others = self._group(self.shapes[index], 4.0)
            others = others[others != index]
            if len(others):
                self._replace(np.r_[others, index], self.shapes[others], self.priors[others], -self.penalty)

    def unbinned(self, shape: np.ndarray) -> np.ndarray:
        shape = shape.copy()
        shape[[COLUMN, SKEW]] *= self.bin
        shape[COLUMN] += (self.bin - 1) / 2
        shape[[LOG_VOLUME, LOG_SIGMA2]] += math.log(self.bin)
        return shape


def _compounds(mixture: Mixture, images: list[np.ndarray], errors: np.ndarray) -> dict[int, list[int]]:
    """The shapes that make up each compound. One that merely mends a neighbour's outline joins it."""
    compounds: dict[int, list[int]] = {}
    heights = np.array([image.max() for image in images])
    for index in np.argsort(-mixture.shapes[:, LOG_VOLUME], kind="stable").tolist():
        shape, image = mixture.shapes[index], images[index]
        apex = np.unravel_index(image.argmax(), image.shape)
        if image[apex] < 3:
            continue
        gaps = mixture.gaps(shape)
        host = min(compounds, key=lambda other: gaps[other], default=None)
        gap = math.inf if host is None else gaps[host]
        oddness = np.abs(shape - mixture.priors[index, 0])[LOG_SIGMA1:TAIL1].max()
        textbook = mixture.ideal and gap < 6 and errors[index] < 4 and oddness < 0.6
        textbook &= image[apex] > LEAST_MISFITS * mixture.misfit * heights[gaps < 7].max()
        textbook &= image[apex] > mixture.floor[image > 0.05 * image[apex]].max()
        if textbook and host is not None and gap < CLOSE:
            # A peak that fronts or is overloaded also fits as a close pair, but as an unequal or odd one.
            textbook = (
                image[apex] > CLOSE_SHARE * heights[host]
                and mixture.strain([index, host]).max() < CLOSE_STRAIN
            )
        clear = image[apex] > max(6.0, 4 * math.sqrt(mixture.variance[apex]))
        bulges = mixture.concave[apex] and mixture.bulge[apex] > 0.25 * image[apex]
        shoulder = bulges and errors[index] < 3 and oddness < 0.5 and gap > (2 if mixture.ideal else 2.5)
        from_live = separation(shape[ROW], shape[COLUMN], mixture.seeds, "size").min()
        detected = mixture.seeded[index] and from_live < 2
        # An overloaded peak is wide and lumpy: nothing within its own width is a shoulder.
        shoulder &= mixture.ideal or from_live > 2.3
        apart = gap > (1.2 if mixture.ideal or (host is not None and mixture.seeded[host]) else 2.5)
        if apart and (detected or (clear and (textbook or shoulder))):
            compounds[index] = [index]
        elif host is not None and gap < (2 if mixture.ideal else 5):
            compounds[host].append(index)
    return compounds


def resolve(region: Region) -> Resolution:
    mixture = Mixture(region)
    mixture.refine()
    tried = np.zeros(mixture.signal.shape, bool)
    for _ in range(SEARCH_ROUNDS):
        count = len(mixture.shapes)
        if not mixture.grow(tried) and mixture.ideal:
            mixture.split()
        if len(mixture.shapes) == count:
            break
        mixture.refine(count)
    mixture.prune()

    images = [drawn(shape[None], mixture.signal.shape) for shape in mixture.shapes]
    squares = mixture.signal**2, mixture.residual**2
    chi_squared = squares[1] / mixture.variance
    errors = np.array([np.vdot(chi_squared, image) / max(image.sum(), 1e-9) for image in images])
    components, near = [], mixture.matters(mixture.shapes[:, ROW], mixture.shapes[:, COLUMN])
    for index, members in _compounds(mixture, images, errors).items():
        if not near[index]:
            continue  # another region's to report
        image = drawn(
            np.array([mixture.unbinned(mixture.shapes[k]) for k in members]), region.pixels.shape[:2]
        )
        own = sum((images[k] for k in members[1:]), images[index])
        if not mixture.ideal:
            # What the model misses of a real peak still belongs to it.
            share = own / (mixture.signal - mixture.residual + 3)
            image *= np.clip(1 + (share * mixture.residual).sum() / own.sum(), 0.5, 2.0)
        fit = explained(own, *squares)
        poor = errors[index] > 4 and fit < 0.95
        quality = Quality.POOR_FIT if poor else Quality.GOOD if errors[index] < 2 else Quality.UNCERTAIN
        components.append(Component(image * region.noise, None, fit, quality))
    return Resolution(len(mixture.shapes), components)


SHAPE_FIT = Model("shape", Layout(link=14.0, most_seeds=24, span=45.0, margin=10.0), resolve)
