"""Weighing a proposed drift: a Kalman filter follows it from landmark to landmark.

The filter predicts where each landmark lies in the reference before it looks there, and learns from all
that it finds near by, each by its probability (probabilistic data association; Bar-Shalom and Tse,
Automatica 1975). The evidence is the log of how much better it predicts than chance does. By Ville's
inequality, unrelated runs reach an evidence E with a probability below exp(-E).
"""

import math

import numpy as np

from ..jit import inner_kernel, kernel

SHARES = np.array([0.02, 0.1, 0.3, 0.6, 0.9])
"""The share of landmarks that have a partner is learnt on the way, as a choice among these."""
SHARE_CHANGE = 0.01
"""The probability, at each landmark, that the share changes. Small peaks have partners less often."""
GATE_SIGMAS = 4.0
HOPELESS = -12.0
"""A drift is given up once the landmarks have cost it this much evidence."""


@inner_kernel
def _predict(
    terms: np.ndarray, mean: np.ndarray, covariance: np.ndarray, gain: np.ndarray
) -> tuple[float, float]:
    """The shift in one dimension and its variance. `gain` gets the covariance times the terms."""
    shift_s = 0.0
    variance = 0.0
    for row in range(len(terms)):
        total = 0.0
        for column in range(len(terms)):
            total += covariance[row, column] * terms[column]
        gain[row] = total
        shift_s += mean[row] * terms[row]
        variance += total * terms[row]
    return shift_s, variance


@inner_kernel
def _update(
    mean: np.ndarray,
    covariance: np.ndarray,
    gain: np.ndarray,
    variance: float,
    found: float,
    surprise_s: float,
    square: float,
) -> None:
    """`found` is the probability of a partner; the surprise and its square are weighted by the partners'."""
    shrink = (found * variance - (square - surprise_s**2)) / variance**2
    for row in range(len(mean)):
        mean[row] += gain[row] * surprise_s / variance
        for column in range(len(mean)):
            covariance[row, column] -= shrink * gain[row] * gain[column]


@inner_kernel
def _learn_share(belief: np.ndarray, ratio: float) -> float:
    """Bayes' rule, given a landmark's likelihood ratio. Returns the share that was expected."""
    share = 0.0
    for each in range(len(SHARES)):
        share += belief[each] * SHARES[each]
    for each in range(len(SHARES)):
        belief[each] *= (1 + SHARES[each] * (ratio - 1)) / (1 + share * (ratio - 1))
        belief[each] += SHARE_CHANGE * (1 / len(SHARES) - belief[each])
    return share


@inner_kernel
def _first_after(ordered: np.ndarray, value: float) -> int:
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def follow(
    order: np.ndarray,
    places_s: np.ndarray,
    terms: np.ndarray,
    by_arrival: np.ndarray,
    arrivals_s: np.ndarray,
    others_s: np.ndarray,
    odds: np.ndarray,
    period_s: float,
    scatter_s: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    partners: np.ndarray,
) -> float:
    """The evidence for a drift, whose `mean` and `covariance` in each dimension are updated in place.

    The run's landmarks are taken in `order`. The reference's are at `others_s`, and `by_arrival` sorts them
    into `arrivals_s`. `partners` gets those that are more likely than not.
    """
    gain = np.zeros(mean.shape)
    belief = np.full(len(SHARES), 1 / len(SHARES))
    is_taken = np.zeros(len(others_s), np.bool_)
    evidence = 0.0
    for landmark in order:
        shift1_s, variance1 = _predict(terms[landmark], mean[0], covariance[0], gain[0])
        shift2_s, variance2 = _predict(terms[landmark], mean[1], covariance[1], gain[1])
        variance1 += scatter_s[0] ** 2
        variance2 += scatter_s[1] ** 2
        rt1_s = places_s[landmark, 0] - shift1_s
        rt2_s = places_s[landmark, 1] - shift2_s
        reach_s = GATE_SIGMAS * (math.sqrt(variance1) + math.sqrt(variance2))
        height = 1 / (2 * math.pi * math.sqrt(variance1 * variance2))

        ratio = surprise1_s = surprise2_s = square1 = square2 = largest = 0.0
        likeliest = -1
        for at in range(_first_after(arrivals_s, rt1_s + rt2_s - reach_s), len(arrivals_s)):
            if arrivals_s[at] > rt1_s + rt2_s + reach_s:
                break
            other = by_arrival[at]
            turns = np.rint((rt2_s - others_s[other, 1]) / period_s)
            off1_s = rt1_s - others_s[other, 0] + turns * period_s
            off2_s = rt2_s - others_s[other, 1] - turns * period_s
            squares = off1_s**2 / variance1 + off2_s**2 / variance2
            if squares > GATE_SIGMAS**2 or is_taken[other]:
                continue
            weight = height * math.exp(-squares / 2) * odds[landmark, other]
            ratio += weight
            surprise1_s += weight * off1_s
            surprise2_s += weight * off2_s
            square1 += weight * off1_s**2
            square2 += weight * off2_s**2
            if weight > largest:
                largest = weight
                likeliest = other

        share = _learn_share(belief, ratio)
        likelihood = 1 + share * (ratio - 1)
        evidence += math.log(likelihood)
        if evidence < HOPELESS:
            break
        if ratio > 0:
            to_probability = share / likelihood
            found = ratio * to_probability
            _update(
                mean[0],
                covariance[0],
                gain[0],
                variance1,
                found,
                surprise1_s * to_probability,
                square1 * to_probability,
            )
            _update(
                mean[1],
                covariance[1],
                gain[1],
                variance2,
                found,
                surprise2_s * to_probability,
                square2 * to_probability,
            )
            if largest * to_probability > 0.5:
                partners[landmark] = likeliest
                is_taken[likeliest] = True
    return evidence
