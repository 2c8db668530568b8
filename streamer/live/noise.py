"""A running estimate of the noise, from the calmest stretches of the last modulations.

Each modulation is cut into blocks, and the modulation before is subtracted, which cancels ripple,
streaks and humps. The variance is that within calm blocks plus that between their means, so
coloured noise counts in full.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel
from .tape import at, quantile, running_median

POOLED_BLOCKS = 384
"""About twelve modulations. Raising it makes the estimate steadier, and slower to follow a change."""
CALM_SHARE = 0.06
"""The least share of blocks taken to hold only noise. Raising it lets crowded peaks count as noise."""
CALM_SIGMAS = 2.5
"""A block is calm up to so many standard errors above the lowest cluster. Raising it raises the estimate."""
STEP_VARIANCES = 9.0
"""Two blocks whose means differ by more lie on a step in the signal. Raising it counts steps as noise."""
ROUNDS = 4
STEPS_KEPT = 15
THRESHOLD_SHARE = 0.5
"""Of an export's threshold, which stands in for the noise that it hides. Lowering it reports its blips."""
CALM_QUANTILE = 0.3
"""Of a period's blocks, for its roughness. Raising it lets crowded peaks count as noise."""
FLAT_SHARE = 0.25
"""With this share of scans unchanged, a modulation is thresholded or coarsely digitised."""

LEVELS_DTYPE = np.dtype(
    [
        ("within", "f8"),
        ("of_means", "f8"),
        ("step", "f8"),
        ("sigma", "f8"),
        ("blocks", "i8"),
        ("steps_seen", "i8"),
    ]
)


class Noise(NamedTuple):
    levels: np.ndarray
    variances: np.ndarray
    """Within each pooled block."""
    pair_variances: np.ndarray
    """The larger of a block's and its predecessor's."""
    mean_variances: np.ndarray
    """Half the squared difference of their means."""
    steps: np.ndarray

    @classmethod
    def new(cls) -> "Noise":
        within, pairs, means = (np.full(POOLED_BLOCKS, np.inf) for _ in range(3))
        return cls(np.zeros(1, LEVELS_DTYPE), within, pairs, means, np.zeros((2, STEPS_KEPT)))


@inner_kernel
def block_moments(raw: np.ndarray, first: int, count: int, lag: int) -> tuple[float, float]:
    """Mean and variance of the difference to the modulation before, scaled to one modulation's noise."""
    weight = 1.0 if first >= lag else 0.0
    pivot = at(raw, first) - weight * at(raw, first - lag)
    total = squares = 0.0
    for scan in range(first, first + count):
        deviation = at(raw, scan) - weight * at(raw, scan - lag) - pivot
        total += deviation
        squares += deviation * deviation
    variance = (squares - total * total / count) / (count - 1)
    return (pivot + total / count) / math.sqrt(1 + weight), variance / (1 + weight)


@inner_kernel
def mean_below(values: np.ndarray, limit: float) -> tuple[float, int]:
    total, count = 0.0, 0
    for i in range(values.size):
        below = values[i] <= limit
        total += values[i] if below else 0.0
        count += below
    return total / max(count, 1), count


@inner_kernel
def lowest_mode(variances: np.ndarray, pooled: int, guess: float, spread: float) -> float:
    """The mean of the lowest cluster of variances, approached from below so that peaks cannot hold it up."""
    limit = guess
    while mean_below(variances, limit)[1] > 4 * CALM_SHARE * pooled + 1 and limit > 1e-290:
        limit *= 0.25
    mode, count = mean_below(variances, limit)
    while count < CALM_SHARE * pooled:
        limit *= 2
        mode, count = mean_below(variances, limit)
    for _ in range(ROUNDS):
        mode, count = mean_below(variances, spread * mode)
    return mode


@inner_kernel
def variance_of_means(noise: Noise, calm: float, within: float) -> float:
    """The variance of block means, from neighbouring blocks that are both calm."""
    variance = within
    for _ in range(ROUNDS - 1):
        total, count = 0.0, 0
        for i in range(POOLED_BLOCKS):
            usable = (noise.pair_variances[i] <= calm) & (
                noise.mean_variances[i] <= STEP_VARIANCES * variance
            )
            total += noise.mean_variances[i] if usable else 0.0
            count += usable
        variance = total / max(count, 1)
    return variance


@inner_kernel
def smallest_step(raw: np.ndarray, first: int, end: int) -> tuple[float, bool]:
    """The least jump out of a flat stretch, and whether much of the modulation is flat."""
    step, flat = np.inf, 0
    for scan in range(first + 2, end):
        if at(raw, scan - 1) == at(raw, scan - 2):
            flat += 1
            if at(raw, scan) != at(raw, scan - 1):
                step = min(step, abs(at(raw, scan) - at(raw, scan - 1)))
    return step, flat > FLAT_SHARE * (end - first)


@inner_kernel
def roughness(raw: np.ndarray, first: int, end: int, block: int, blocks: np.ndarray) -> float:
    """One period's white noise, from fourth differences, which the signal's own shape hardly enters."""
    count = 0
    for start in range(max(first, 4), end - block + 1, block):
        squares = 0.0
        # Neighbouring differences share most of their scans, so every other one will do.
        for scan in range(start, start + block, 2):
            outer = at(raw, scan) + at(raw, scan - 4)
            inner = at(raw, scan - 1) + at(raw, scan - 3)
            squares += (outer - 4 * inner + 6 * at(raw, scan - 2)) ** 2
        blocks[count] = squares / (70 * ((block + 1) // 2))
        count += squares < np.inf
    return math.sqrt(quantile(blocks, count, CALM_QUANTILE)) if count else 0.0


@inner_kernel
def update_noise(noise: Noise, raw: np.ndarray, first: int, end: int, block: int, lag: int) -> None:
    levels = noise.levels[0]
    last_mean, last_variance = 0.0, np.inf
    for start in range(first, end - block + 1, block):
        mean, variance = block_moments(raw, start, block, lag)
        if not 0 < variance < np.inf or start < lag <= start + block:
            last_variance = np.inf
            continue
        place = levels.blocks % POOLED_BLOCKS
        noise.variances[place] = variance
        noise.pair_variances[place] = max(variance, last_variance)
        noise.mean_variances[place] = 0.5 * (mean - last_mean) ** 2
        levels.blocks += 1
        last_mean, last_variance = mean, variance

    if levels.blocks:
        # Coloured noise leaves a block about a third of its degrees of freedom.
        spread = 1 + CALM_SIGMAS * math.sqrt(6 / block)
        guess = 0.5 * levels.within if levels.within > 0 else noise.variances[0]
        levels.within = lowest_mode(noise.variances, min(levels.blocks, POOLED_BLOCKS), guess, spread)
        of_means = variance_of_means(noise, spread * levels.within, levels.within)
        levels.of_means = max(of_means, levels.within / block)
    levels.sigma = math.sqrt(levels.within * (block - 1) / block + levels.of_means)

    step, is_flat = smallest_step(raw, first, end)
    if is_flat:
        if step < np.inf:
            levels.step = running_median(noise.steps, levels.steps_seen, step)
            levels.steps_seen += 1
        levels.sigma = max(levels.sigma, THRESHOLD_SHARE * levels.step)
