"""Growing a few sure matches into all that there are."""

from typing import NamedTuple

import numpy as np

from .field import Basis, fit, spread, turned, unwrapped
from .landmarks import CylinderTree, Landmarks, short_way

MIN_MATCHES = 6
MAX_ROUNDS = 12
CANDIDATES = 3
SURE = 0.6
"""The probability that a match must have."""
PARTNERS_PER_MATCH = 1.7
"""Landmarks that have a partner, for each that is matched. Raising it admits more matches by chance."""
MAX_SIGMAS = 5.0
CUTS = 40


class Matches(NamedTuple):
    pairs: np.ndarray
    """Indices into the two sets of landmarks."""
    peaks: np.ndarray
    """The run's."""
    places_s: np.ndarray
    """In the run, unwrapped."""
    shifts_s: np.ndarray
    cut_s: float
    """The rt2 at which the run's second dimension begins: most peaks before it have wrapped round."""


def both_turns(places_s: np.ndarray, cut_s: float, period_s: float) -> np.ndarray:
    """(2, places, 2): each place unwrapped by the cut, and as if it lay across the nearer end."""
    usual_s = unwrapped(places_s, cut_s, period_s)
    turns = np.where(usual_s[:, 1] < cut_s + period_s / 2, 1, -1)
    return np.array((usual_s, turned(usual_s, turns, period_s)))


def stray_odds(options_s: np.ndarray, cut_s: float, period_s: float) -> np.ndarray:
    """The prior odds for the second of `both_turns`, which fall with the distance from the cut."""
    beyond = np.abs((options_s[1, :, 1] - cut_s) / period_s - 0.5) - 0.5
    return 0.002 + 0.3 * np.exp(-beyond / 0.08)


def near(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The probability per s² of a counterpart at these squared, standardised distances.

    It is Student's t with four degrees of freedom, since some compounds drift in a way of their own.
    """
    return (1 + squares / 4) ** -3 / (2 * np.pi * np.sqrt(variance.prod(axis=-1)))


def grow(run: Landmarks, reference: Landmarks, pairs: np.ndarray, odds: np.ndarray) -> Matches:
    """Fit, match wherever the fit is sure enough, and repeat. The fit's doubt grows with distance."""
    period_s, scatter_s = run.timing.period_s, np.maximum(run.scatter_s, reference.scatter_s)
    # On the grid of modulations a partner lies in either of two, and the fit must not prefer the commoner.
    play_s = period_s if run.is_on_grid or reference.is_on_grid else 0.0
    tree = CylinderTree(reference.places_s, reference.timing.period_s, np.add(scatter_s, (play_s, 0)))
    matches = matches_of(run, reference, pairs)
    for _ in range(MAX_ROUNDS):
        options_s = both_turns(run.places_s, matches.cut_s, period_s)
        share = min(PARTNERS_PER_MATCH * len(matches.pairs) / len(run), 0.5)
        shifts_s, variance = _predict(matches, options_s, period_s, scatter_s)
        expected_s = options_s - shifts_s
        _, partners = tree.nearest(expected_s, CANDIDATES)
        errors_s = short_way(expected_s[:, :, None] - reference.places_s[partners], reference.timing.period_s)
        errors_s[..., 0] = np.maximum(np.abs(errors_s[..., 0]) - play_s, 0)
        squares = (errors_s**2 / variance[:, :, None]).sum(axis=-1)
        weights = near(squares, variance[:, :, None])
        weights *= odds[np.arange(len(run))[:, None], partners] * (squares < MAX_SIGMAS**2)
        weights *= share / (1 - share) / (1 + play_s / (3 * scatter_s[0]))
        weights[1] *= stray_odds(options_s, matches.cut_s, period_s)[:, None]
        pairs = _sure_pairs(np.hstack(tuple(weights)), np.hstack(tuple(partners)))
        if len(pairs) < MIN_MATCHES:
            break
        has_converged = len(pairs) <= 1.02 * len(matches.pairs) or len(pairs) > 0.97 * len(run)
        matches = matches_of(run, reference, pairs)
        if has_converged:
            break
    return matches


def _predict(
    matches: Matches, places_s: np.ndarray, period_s: float, scatter_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shift of a peak at each place, and its variance."""
    basis = Basis.around(places_s[0], period_s)
    known, wanted = basis.terms(matches.places_s), basis.terms(places_s)
    means, variances = [], []
    for dimension, shifts_s in enumerate(matches.shifts_s.T):
        least_s = scatter_s[dimension] * (1.0, 0.5)[dimension]
        plausible_s = basis.plausible_s(dimension, least_s + 0.05 * shifts_s.std())
        local = fit("local", known, shifts_s, plausible_s, least_s)
        own_s = min(spread(local.held_out_s, least_s), 3 * scatter_s[dimension])
        means.append(wanted @ local.coefficients)
        variances.append(((wanted @ local.covariance) * wanted).sum(axis=-1) + own_s**2)
    return np.stack(means, axis=-1), np.stack(variances, axis=-1)


def _sure_pairs(weights: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """One-to-one matches, given each landmark's candidates and their odds against having none."""
    landmarks = np.arange(len(weights))
    partner = partners[landmarks, weights.argmax(axis=1)]
    weight = (weights * (partners == partner[:, None])).sum(axis=1)
    claims = np.bincount(partner, weight)[partner]
    sure = (weight > SURE * (1 + weights.sum(axis=1))) & (weight > SURE * claims)
    return np.column_stack((landmarks, partner))[sure]


def matches_of(run: Landmarks, reference: Landmarks, pairs: np.ndarray) -> Matches:
    scatter_s = np.maximum(run.scatter_s, reference.scatter_s)
    period_s, places_s = run.timing.period_s, run.places_s[pairs[:, 0]]
    shifts_s = places_s - reference.places_s[pairs[:, 1]]
    # The short way from the typical shift, so that shifts near half a period stay together.
    typical = np.angle(np.exp(2j * np.pi * shifts_s[:, 1] / period_s).mean()) / (2 * np.pi)
    typical_s = np.array([0.0, typical * period_s])
    shifts_s = short_way(shifts_s - typical_s, reference.timing.period_s) + typical_s

    cut_s = _best_cut(places_s, shifts_s[:, 1], run, scatter_s[1])
    options_s = both_turns(places_s, cut_s, period_s)
    basis = Basis.around(options_s[0], period_s)
    terms = basis.terms(options_s)
    plane = fit("polynomial", terms[0], shifts_s[:, 1], basis.plausible_s(1, 1.0), 0.1 * scatter_s[1])
    errors_s = np.abs(terms @ plane.coefficients - shifts_s[:, 1])
    across = errors_s[0] > 2 * errors_s[1] + 4 * spread(plane.held_out_s, 0.1 * scatter_s[1])
    chosen_s = np.where(across[:, None], options_s[1], options_s[0])
    # A wrapped peak has waited one period of its own run, and its counterpart one of the reference.
    turns = (chosen_s[:, 1] - places_s[:, 1]) / period_s
    shifts_s = turned(shifts_s, turns, period_s - reference.timing.period_s)
    return Matches(pairs, run.peaks[pairs[:, 0]], chosen_s, shifts_s, cut_s)


def _best_cut(places_s: np.ndarray, shifts2_s: np.ndarray, run: Landmarks, scatter2_s: float) -> float:
    """The cut under which the shifts in rt2 lie best on a plane; among equals, an empty one near 0."""
    period_s = run.timing.period_s
    cuts_s = period_s * (np.arange(CUTS) / CUTS - 0.5)
    x = (places_s[:, 0] - places_s[:, 0].mean()) / (np.ptp(places_s[:, 0]) + period_s)
    y = (places_s[:, 1] - cuts_s[:, None]) % period_s / period_s
    terms = np.stack(np.broadcast_arrays(1.0, x, y), axis=-1)
    weights = np.ones_like(y)
    for _ in range(5):
        weighted = (terms * weights[..., None]).transpose(0, 2, 1)
        planes = np.linalg.solve(weighted @ terms + 1e-9 * np.eye(3), weighted @ shifts2_s[:, None])
        errors_s = shifts2_s - (terms @ planes)[..., 0]
        scale_s = max(np.abs(errors_s).mean(axis=1).min() / 2, 0.1 * scatter2_s)
        weights = 1 / (1 + (errors_s / scale_s) ** 2)
    distances = ((run.places_s[:, 1] - cuts_s[:, None]) / period_s + 0.5) % 1 - 0.5
    crowding = np.exp(-0.5 * (distances / 0.04) ** 2).mean(axis=1)
    misfit = -np.log(weights).sum(axis=1) / np.sqrt(len(x))
    return float(cuts_s[np.argmin(misfit + 10 * crowding + 2 * np.abs(cuts_s) / period_s)])
