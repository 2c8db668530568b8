"""A skewed peak that tails in both dimensions, and its least-squares fit. All lengths are in pixels.

Each dimension is an exponentially modified Gaussian, placed by its mean. A shape is a row of
`PARAMETERS` numbers; widths are logarithms, and tails are time constants in sigmas.
"""

import math

import numpy as np

from ..jit import inner_kernel, kernel

PARAMETERS = 8
LOG_VOLUME, ROW, COLUMN, LOG_SIGMA1, LOG_SIGMA2, TAIL1, TAIL2, SKEW = range(PARAMETERS)
LOWEST = np.array([-np.inf, -np.inf, -np.inf, math.log(0.25), math.log(0.5), 0.08, 0.08, -np.inf])
HIGHEST = np.array([np.inf, np.inf, np.inf, math.log(50.0), math.log(200.0), 5.0, 5.0, np.inf])
NEGLIGIBLE = 0.05
"""In noise levels, the unit of every image here: a shape is not drawn where it is lower."""
PRIOR_FREEDOM = 4.0
"""Priors are Student's t, so that a peak unlike its neighbours can still have its own shape."""


@inner_kernel
def tailing_gaussian(offset: float, sigma: float, tail: float) -> tuple[float, float, float, float]:
    """The density at `offset` from the mean, and its derivatives by the mean, log sigma and tail."""
    z, rate = offset / sigma + tail, 1 / tail
    if z < -8:
        return 0.0, 0.0, 0.0, 0.0
    gauss = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    density = 0.5 * rate * math.exp(rate * (0.5 * rate - z)) * math.erfc((rate - z) / math.sqrt(2))
    slope = rate * (gauss - density)
    curvature = -rate * (z * gauss + slope)
    by_tail = slope - rate * (density + z * slope + curvature)
    return density / sigma, -slope / sigma**2, -(density + (z - tail) * slope) / sigma, by_tail / sigma


@kernel
def draw(shape: np.ndarray, sign: float, image: np.ndarray, slopes: np.ndarray, spans: np.ndarray) -> None:
    """Add a shape to `image`. Each row's derivatives go to `slopes`, between the columns in `spans`."""
    volume, sigma1, sigma2 = (
        math.exp(shape[LOG_VOLUME]),
        math.exp(shape[LOG_SIGMA1]),
        math.exp(shape[LOG_SIGMA2]),
    )
    tail = shape[TAIL2]
    for row in range(image.shape[0]):
        spans[row, 0] = spans[row, 1] = 0
        along = row - shape[ROW]
        share, by_row, by_sigma1, by_tail1 = tailing_gaussian(along, sigma1, shape[TAIL1])
        height = 0.4 * volume * share / sigma2
        centre = shape[COLUMN] + shape[SKEW] * along
        if not (height > NEGLIGIBLE and abs(centre) < 1e9):
            continue
        depth = min(math.log(height / NEGLIGIBLE), 14.0)
        front = math.sqrt(2 * depth)
        back = front + 0.3 * tail if front * tail < 1 else tail * depth + 0.5 / tail
        first = max(int(centre - sigma2 * (front + tail)), 0)
        end = min(int(centre + sigma2 * (back - tail)) + 2, image.shape[1])
        spans[row, 0], spans[row, 1] = first, end
        area = volume * share
        for column in range(first, end):
            density, by_column, by_sigma2, by_tail2 = tailing_gaussian(column - centre, sigma2, tail)
            image[row, column] += sign * area * density
            slopes[row, column, LOG_VOLUME] = area * density
            slopes[row, column, ROW] = volume * by_row * density - area * by_column * shape[SKEW]
            slopes[row, column, COLUMN] = area * by_column
            slopes[row, column, LOG_SIGMA1] = volume * by_sigma1 * density
            slopes[row, column, LOG_SIGMA2] = area * by_sigma2
            slopes[row, column, TAIL1] = volume * by_tail1 * density
            slopes[row, column, TAIL2] = area * by_tail2
            slopes[row, column, SKEW] = area * by_column * along


@inner_kernel
def cost_of(
    shapes: np.ndarray,
    priors: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    spans: np.ndarray,
) -> float:
    """Chi-squared plus the priors' penalty. `priors` is (shapes, 2, PARAMETERS): centres and spreads."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            residual[row, column] = target[row, column]
    for k in range(len(shapes)):
        draw(shapes[k], -1.0, residual, slopes[k], spans[k])
    return misfit_of(shapes, priors, weights, residual)


@inner_kernel
def misfit_of(shapes: np.ndarray, priors: np.ndarray, weights: np.ndarray, residual: np.ndarray) -> float:
    cost = 0.0
    for k in range(len(shapes)):
        for i in range(PARAMETERS):
            z = (shapes[k, i] - priors[k, 0, i]) / priors[k, 1, i]
            cost += (PRIOR_FREEDOM + 1) * math.log(1 + z * z / PRIOR_FREEDOM)
    for row in range(weights.shape[0]):
        for column in range(weights.shape[1]):
            cost += weights[row, column] * residual[row, column] ** 2
    return cost


@inner_kernel
def normal_equations(
    shapes: np.ndarray,
    priors: np.ndarray,
    weights: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    spans: np.ndarray,
    normal: np.ndarray,
) -> None:
    """Fill the lower blocks of J'WJ, with J'Wr as a last row. Only shapes that meet have a block."""
    size = len(normal) - 1
    for i in range(size + 1):
        for j in range(size):
            normal[i, j] = 0.0
    for k in range(len(shapes)):
        for other in range(k + 1):
            for row in range(weights.shape[0]):
                first, end = (
                    max(spans[k, row, 0], spans[other, row, 0]),
                    min(spans[k, row, 1], spans[other, row, 1]),
                )
                if first >= end:
                    continue
                own, others, weight = (
                    slopes[k, row, first:end],
                    slopes[other, row, first:end],
                    weights[row, first:end],
                )
                for i in range(PARAMETERS):
                    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = pull = 0.0
                    for n in range(end - first):
                        w = weight[n] * own[n, i]
                        s0, s1, s2, s3 = (
                            s0 + w * others[n, 0],
                            s1 + w * others[n, 1],
                            s2 + w * others[n, 2],
                            s3 + w * others[n, 3],
                        )
                        s4, s5, s6, s7 = (
                            s4 + w * others[n, 4],
                            s5 + w * others[n, 5],
                            s6 + w * others[n, 6],
                            s7 + w * others[n, 7],
                        )
                        pull += w * residual[row, first + n]
                    for j, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                        normal[k * PARAMETERS + i, other * PARAMETERS + j] += total
                    if other == k:
                        normal[size, k * PARAMETERS + i] += pull
        for i in range(PARAMETERS):
            index, offset = k * PARAMETERS + i, shapes[k, i] - priors[k, 0, i]
            stiffness = (PRIOR_FREEDOM + 1) / (PRIOR_FREEDOM * priors[k, 1, i] ** 2 + offset**2)
            normal[index, index] += stiffness
            normal[size, index] -= stiffness * offset
            pull = normal[size, index]
            if (shapes[k, i] <= LOWEST[i] and pull < 0) or (shapes[k, i] >= HIGHEST[i] and pull > 0):
                normal[index, index] *= 1e9  # held at its bound


@inner_kernel
def solve_damped(normal: np.ndarray, damping: float, factor: np.ndarray) -> None:
    """Marquardt's step by Cholesky's method, left in the last row of `factor`."""
    size = len(normal) - 1
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            rest = normal[i, j] * (1 + damping if i == j else 1.0)
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(rest, 1e-12)) if i == j else rest / factor[j, j]
    for i in range(size - 1, -1, -1):
        factor[size, i] /= factor[i, i]
        for k in range(i):
            factor[size, k] -= factor[i, k] * factor[size, i]


@kernel
def levenberg_marquardt(
    shapes: np.ndarray,
    priors: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    steps: int,
    work: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> float:
    trial, residual, slopes, spans, normal, factor = work
    cost, damping, moved = cost_of(shapes, priors, target, weights, residual, slopes, spans), 0.01, True
    for _ in range(steps):
        if moved:
            normal_equations(shapes, priors, weights, residual, slopes, spans, normal)
        solve_damped(normal, damping, factor)
        for k in range(len(shapes)):
            for i in range(PARAMETERS):
                limit = 1.0 if i == LOG_VOLUME else 2 * priors[k, 1, i]
                step = min(max(factor[-1, k * PARAMETERS + i], -limit), limit)
                trial[k, i] = min(max(shapes[k, i] + step, LOWEST[i]), HIGHEST[i])
        gain = cost - cost_of(trial, priors, target, weights, residual, slopes, spans)
        moved = gain > 0
        damping *= 0.2 if moved else 10.0
        if moved:
            cost -= gain
            for k in range(len(shapes)):
                for i in range(PARAMETERS):
                    shapes[k, i] = trial[k, i]
        if abs(gain) < 0.5 + 0.003 * cost:
            break
    if not moved:
        cost_of(shapes, priors, target, weights, residual, slopes, spans)
    return cost


@kernel
def lift(
    shapes: np.ndarray,
    priors: np.ndarray,
    weights: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    spans: np.ndarray,
) -> float:
    cost = misfit_of(shapes, priors, weights, residual)
    for k in range(len(shapes)):
        draw(shapes[k], 1.0, residual, slopes, spans)
    return cost


@kernel
def fill_gaps(shapes: np.ndarray, shape: np.ndarray, gaps: np.ndarray) -> None:
    for k in range(len(shapes)):
        sigma1 = (math.exp(shapes[k, LOG_SIGMA1]) + math.exp(shape[LOG_SIGMA1])) / 2
        sigma2 = (math.exp(shapes[k, LOG_SIGMA2]) + math.exp(shape[LOG_SIGMA2])) / 2
        along = shapes[k, ROW] - shape[ROW]
        across = shapes[k, COLUMN] - shape[COLUMN] - shape[SKEW] * along
        gaps[k] = math.sqrt((along / sigma1) ** 2 + (across / sigma2) ** 2)


@kernel
def bounds(shapes: np.ndarray) -> tuple[int, int, int, int]:
    """The first and the end row, and the same for columns, of a box that holds the shapes."""
    top, bottom, left, right = 1e9, 0.0, 1e9, 0.0
    for k in range(len(shapes)):
        sigma1, sigma2 = math.exp(shapes[k, LOG_SIGMA1]), math.exp(shapes[k, LOG_SIGMA2])
        reach1, reach2 = 5 * sigma1 + 1, 5 * sigma2 + 1 + 2 * abs(shapes[k, SKEW])
        tail1, tail2 = sigma1 * shapes[k, TAIL1], sigma2 * shapes[k, TAIL2]
        top, bottom = (
            min(top, shapes[k, ROW] - reach1 - tail1),
            max(bottom, shapes[k, ROW] + reach1 + 5 * tail1),
        )
        left, right = (
            min(left, shapes[k, COLUMN] - reach2 - tail2),
            max(right, shapes[k, COLUMN] + reach2 + 5 * tail2),
        )
    return int(max(top, 0.0)), int(bottom) + 1, int(max(left, 0.0)), int(right) + 1


def gaps_from(shape: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The distance of each of the shapes from one, in their mean sigmas."""
    gaps = np.empty(len(shapes))
    fill_gaps(shapes, shape, gaps)
    return gaps


def lifted(
    shapes: np.ndarray, priors: np.ndarray, weights: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, float]:
    """The image that these shapes were fitted to, and their cost."""
    target, size = residual.copy(), residual.shape
    work = np.empty((*size, PARAMETERS)), np.empty((size[0], 2), np.int64)
    return target, lift(shapes, priors, weights, target, *work)


def fit_shapes(
    shapes: np.ndarray, priors: np.ndarray, target: np.ndarray, weights: np.ndarray, steps: int
) -> tuple[np.ndarray, float, np.ndarray]:
    """The shapes that best explain `target`, their cost and the residual."""
    count, size = len(shapes), shapes.size
    shapes, residual = np.minimum(np.maximum(shapes, LOWEST), HIGHEST), np.empty(target.shape)
    slopes, spans = np.empty((count, *target.shape, PARAMETERS)), np.empty((count, len(target), 2), np.int64)
    work = (
        np.empty_like(shapes),
        residual,
        slopes,
        spans,
        np.empty((size + 1, size)),
        np.empty((size + 1, size)),
    )
    priors, target, weights = (np.ascontiguousarray(array, float) for array in (priors, target, weights))
    return shapes, levenberg_marquardt(shapes, priors, target, weights, steps, work), residual


def drawn(shapes: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The sum of some shapes, as an image."""
    image, slopes, spans = np.zeros(size), np.empty((*size, PARAMETERS)), np.empty((size[0], 2), np.int64)
    for shape in shapes:
        draw(shape, 1.0, image, slopes, spans)
    return image


def compile_shape_kernels() -> None:
    shapes, priors = np.ones((1, PARAMETERS)), np.ones((1, 2, PARAMETERS))
    image = drawn(shapes, (4, 8))
    fit_shapes(shapes, priors, image, image, 1)
    lifted(shapes, priors, image, image)
    gaps_from(shapes[0], shapes)
    bounds(shapes)
