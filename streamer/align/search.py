"""Finding the first matches between two patterns of peaks, with no hint of the drift.

A beam search takes the run's landmarks one by one. Each hypothesis holds a Kalman estimate of a
smooth drift, predicts where the next landmark lies in the reference, and branches into every peak
near there and into "absent". Its evidence is the log of its likelihood over that of unrelated
runs, so by Ville's inequality chance reaches evidence E with a probability below exp(-E).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .field import unwrapped
from .landmarks import Landmarks, likeness, short_way

CONVINCING = 18.0
DECISIVE = 60.0
"""Evidence at which looking further is a waste."""
PRESENT = 0.6
"""The share of landmarks expected to have a counterpart."""
STEPS = 40
"""After this many landmarks, a search goes on only while its evidence is positive."""
GATE_SIGMAS = 3.2
BEAM_DEPTH = 12.0
"""Hypotheses this far behind the best are dropped."""
# The scale of the drift, a further constant offset in rt2 (in periods), and the scale of the scatter.
REGIMES = (
    (0.03, 0.0, 1.0),  # from one run to the next
    (0.04, 0.0, 2.2),  # the same with ragged peaks
    (0.15, 0.25, 1.2),  # after maintenance
    (1.0, 0.0, 1.5),  # a changed method
)
CUTS = (0.05, 0.3, 0.55, 0.8)
"""Where the second dimension may really begin, in periods."""


class Beam(NamedTuple):
    """One row for each hypothesis."""

    evidence: np.ndarray
    cut_s: np.ndarray
    scatter_s: np.ndarray
    mean: np.ndarray
    """(hypotheses, dimensions, terms)"""
    covariance: np.ndarray
    partners: np.ndarray
    """For each step, the reference's landmark, or -1."""


class Found(NamedTuple):
    evidence: float
    pairs: np.ndarray


def search(run: Landmarks, reference: Landmarks, span_s: tuple[float, float], thorough: bool) -> Found:
    """The best match found. `span_s` is the part of the first dimension that the method fills."""
    top = min(len(run), len(reference), 20)
    log_response = np.median(np.log(run.peaks["volume"][:top] / reference.peaks["volume"][:top]))
    odds = likeness(run, reference, log_response) / reference.density
    best = Found(-np.inf, np.zeros((0, 2), int))
    for order, width in _attempts(run, thorough):
        found = _follow(run, reference, odds, order, span_s, width)
        best = max(best, found, key=lambda each: each.evidence)
        if best.evidence >= DECISIVE:
            break
    return best


def _attempts(run: Landmarks, thorough: bool) -> Iterator[tuple[np.ndarray, int]]:
    """Orders to take the landmarks in, and the beam's width.

    The strongest peaks are the easiest to tell apart; neighbours drift alike however odd the drift is.
    """
    yield np.arange(len(run)), 100
    rt1_s = run.places_s[:, 0]
    for share in (0.5, 0.15, 0.8, 0.33) if thorough else (0.3,):
        yield np.argsort(np.abs(rt1_s - np.quantile(rt1_s, share)), kind="stable"), 400 if thorough else 100


def _terms(
    place_s: np.ndarray, cut_s: np.ndarray, span_s: tuple[float, float], period_s: float
) -> np.ndarray:
    rt1_s, rt2_s = unwrapped(place_s, cut_s, period_s).T
    x, y = (2 * rt1_s - sum(span_s)) / (span_s[1] - span_s[0]), (rt2_s - cut_s) / period_s - 0.5
    return np.array((np.ones_like(x), x, y, x * x, x * y, y * y, x**3)).T


def _prior(span_s: tuple[float, float], period_s: float, scatter_s: np.ndarray) -> Beam:
    half_s = (span_s[1] - span_s[0]) / 2
    first_s = half_s * np.array([0.05, 0.07, 0, 0.02, 0, 0, 0.01]) + period_s * np.array(
        [15, 0, 0.5, 0, 0.3, 0, 0]
    )
    second_s = period_s * np.array([0.2, 0.04, 0.17, 0.03, 0.05, 0.04, 0.01])
    variances = np.array([first_s, second_s])[:, :, None] ** 2 * np.eye(len(first_s))
    drift, offset, scatter, cut = np.array([(*regime, cut) for regime in REGIMES for cut in CUTS]).T
    covariance = drift[:, None, None, None] ** 2 * variances
    covariance[:, 1, 0, 0] += (offset * period_s) ** 2
    return Beam(
        evidence=np.full(len(cut), -np.log(len(cut))),
        cut_s=cut * period_s,
        scatter_s=scatter[:, None] * scatter_s,
        mean=np.zeros((len(cut), *variances.shape[:2])),
        covariance=covariance,
        partners=np.zeros((len(cut), 0), int),
    )


def _follow(
    run: Landmarks,
    reference: Landmarks,
    odds: np.ndarray,
    order: np.ndarray,
    span_s: tuple[float, float],
    width: int,
) -> Found:
    period_s = reference.timing.period_s
    beam = _prior(span_s, period_s, np.maximum(run.scatter_s, reference.scatter_s))
    arrivals_s = reference.places_s.sum(axis=1)
    by_arrival = np.argsort(arrivals_s, kind="stable")
    arrivals_s = arrivals_s[by_arrival]
    best, partners = -np.inf, beam.partners[0]
    for taken, landmark in enumerate(order):
        place_s = run.places_s[landmark]
        terms = _terms(place_s, beam.cut_s, span_s, run.timing.period_s)
        gain = np.einsum("hdst,ht->hds", beam.covariance, terms)
        variance = np.einsum("hdt,ht->hd", gain, terms) + beam.scatter_s**2
        expected_s = place_s - np.einsum("hdt,ht->hd", beam.mean, terms)

        reach_s = GATE_SIGMAS * np.sqrt(variance).sum(axis=1)
        parent, position = _within(arrivals_s, expected_s.sum(axis=1), reach_s)
        partner = by_arrival[position]
        surprise_s = short_way(expected_s[parent] - reference.places_s[partner], period_s)
        base = beam.evidence + np.log(PRESENT / (2 * np.pi * np.sqrt(variance.prod(axis=1))))
        misfit = np.einsum("cd,cd->c", surprise_s, surprise_s / variance[parent])
        evidence = base[parent] - misfit / 2 + np.log(odds[landmark])[partner]

        # Every hypothesis also goes on without this landmark.
        count = len(beam.evidence)
        evidence = np.concatenate((evidence, beam.evidence + np.log(1 - PRESENT)))
        parent, partner = np.append(parent, np.arange(count)), np.append(partner, np.full(count, -1))
        kept = np.flatnonzero(evidence > evidence[-count:].max() - BEAM_DEPTH)
        kept = kept[np.argsort(-evidence[kept], kind="stable")[:width]]
        kept = kept[(partner[kept] < 0) | (beam.partners[parent[kept]] != partner[kept, None]).all(axis=1)]
        if not len(kept):
            break
        kept = kept[evidence[kept] > evidence[kept[0]] - BEAM_DEPTH]
        parent, partner = parent[kept], partner[kept]
        surprise_s = np.concatenate((surprise_s, np.zeros((count, 2))))[kept]
        step = gain[parent] / variance[parent, :, None] * (partner >= 0)[:, None, None]
        beam = Beam(
            evidence=evidence[kept],
            cut_s=beam.cut_s[parent],
            scatter_s=beam.scatter_s[parent],
            mean=beam.mean[parent] + step * surprise_s[:, :, None],
            covariance=beam.covariance[parent] - step[..., None] * gain[parent, :, None],
            partners=np.column_stack((beam.partners[parent], partner)),
        )
        if beam.evidence[0] > best:
            best, partners = beam.evidence[0], beam.partners[0]
        if best >= DECISIVE or beam.evidence[0] < (
            -BEAM_DEPTH if taken < STEPS else max(0, best - BEAM_DEPTH)
        ):
            break
    return Found(best, np.column_stack((order[: len(partners)], partners))[partners >= 0])


def _within(ordered: np.ndarray, centres: np.ndarray, reaches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (centre, position in `ordered`) that lie within reach of each other."""
    first, end = np.searchsorted(ordered, (centres - reaches, centres + reaches))
    counts = end - first
    owners = np.repeat(np.arange(len(centres)), counts)
    return owners, np.arange(len(owners)) + np.repeat(end - np.cumsum(counts), counts)
