"""Finding the drift between two patterns of peaks, with no hint of it, and its strongest rival.

Votes propose drifts, and a Kalman filter weighs each. The evidence for a drift includes how unusual it
is, so that among equally good ones the smallest wins.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .field import ONSETS, onsets, unwrapped
from .landmarks import Landmarks
from .likeness import REPEATING, VARYING, Odds
from .track import follow
from .vote import Ballot, Proposal, propose

VOTERS = 200, 300
"""Of the run and of the reference, in the vote over the whole run."""
LOCAL_VOTERS = 32, 200
PARTS = 6
"""Overlapping parts of the run that each vote alone, for drifts that are far from straight."""
PLAIN_EVIDENCE = 60.0
"""A drift with so much evidence spares the costly vote among all landmarks."""
CLOSE_PERIODS = 8
CLOSE_PAIRS = 25_000
"""The largest shift in rt1, and the most pairs, in that vote. Raising either slows it."""
FINALISTS = 4
"""Different drifts that are weighed under every assumption."""
SIZES = np.array([0.015, 0.06, 0.25, 1.0, 3.0])
"""Scales of the prior: from one run to the next, over days, after maintenance, and for other methods."""
STRAIGHT, BENT = range(2)
STRAIGHT_BENDS = 0.12
"""Many a large drift is only a shift and a stretch. Under that prior, the other terms shrink to this."""
AFFINE_TERMS = [0, 1, 3]
SCATTERS = (1.0, 0.4, 2.2)
"""Factors on the scatter that is expected of a peak's place."""
GRID_SCATTER_PERIODS = 0.4
"""The least scatter of an rt1 that lies on the grid of modulations."""
WAVES = np.arange(2, 12)
"""Half waves over the run, which let a drift bend."""
STRETCH_WAVES = WAVES[:3]
ELSEWHERE_PERIODS = 2.5
"""Two drifts disagree at a landmark that they move further apart than this in rt1."""


class Hypothesis(NamedTuple):
    evidence: float
    partners: np.ndarray
    """For each of the run's landmarks, the reference's or -1."""
    shifts_s: np.ndarray
    """At each of the run's landmarks."""
    proposal: Proposal
    volumes: int
    """Which of the `Odds` it went by."""

    @property
    def pairs(self) -> np.ndarray:
        matched = np.flatnonzero(self.partners >= 0)
        return np.column_stack((matched, self.partners[matched]))


class Start(NamedTuple):
    """One dimension's prior, narrowed to a proposal, and what that costs in evidence."""

    cost: float
    mean: np.ndarray
    covariance: np.ndarray


class Search:
    def __init__(self, run: Landmarks, reference: Landmarks, odds: Odds, span_s: tuple[float, float]) -> None:
        """`span_s` is the part of the first dimension that the method fills."""
        self._odds = odds
        self._span_s = min(span_s[0], run.places_s[:, 0].min()), span_s[1]
        self._period_s = reference.timing.period_s
        self._places_s = unwrapped(run.places_s, _empty_cut_s(run), run.timing.period_s)
        self._middle2_s = np.median(self._places_s[:, 1])
        self._terms = self._terms_at(self._places_s)
        self._others_s = reference.places_s
        self._by_arrival = np.argsort(reference.places_s.sum(axis=1), kind="stable")
        self._arrivals_s = reference.places_s.sum(axis=1)[self._by_arrival]
        self._scatter_s = np.maximum(run.scatter_s, reference.scatter_s)
        self._least_scatter_s = np.array([GRID_SCATTER_PERIODS * self._period_s, 0.0])
        self._least_scatter_s *= run.is_on_grid or reference.is_on_grid
        bends = np.ones((2, self._terms.shape[1]))
        bends[STRAIGHT] = STRAIGHT_BENDS
        bends[STRAIGHT, AFFINE_TERMS] = 1
        # Variances, as (dimensions, straight or bent, sizes, terms).
        self._priors = (self._plausible_s()[:, None, None] * bends[:, None] * SIZES[:, None]) ** 2

    def hypotheses(self) -> list[Hypothesis]:
        """Drifts that disagree with each other, best first."""
        tried = [each for ballot in self._ballots() for each in self._tried(ballot)]
        if all(each.evidence < PLAIN_EVIDENCE for each in tried):
            tried += self._tried(self._close_ballot())
        finalists = self._disagreeing(tried)
        return self._disagreeing([self._weigh(each.proposal, thorough=True) for each in finalists])

    def _tried(self, ballot: Ballot) -> list[Hypothesis]:
        proposals = propose(self._places_s, self._others_s, self._odds[VARYING], self._period_s, ballot)
        return [self._weigh(each, thorough=False) for each in proposals]

    def _close_ballot(self) -> Ballot:
        """Where few compounds are shared, it takes many voters; they can afford only a small drift in rt1."""
        most_s = CLOSE_PERIODS * self._period_s
        length_s = self._span_s[1] - self._span_s[0]
        pairs = len(self._places_s) * len(self._others_s) * 2 * most_s / length_s
        share = min(math.sqrt(CLOSE_PAIRS / pairs), 1.0)
        own, other = (np.arange(round(share * len(each))) for each in (self._places_s, self._others_s))
        cell_s = np.maximum(1.5 * self._scatter_s, 2.5 * self._least_scatter_s)
        return Ballot(own, other, most_s, most_s / length_s, cell_s, 16, is_straight=True)

    def _ballots(self) -> Iterator[Ballot]:
        """The best landmarks vote on the whole run, and then on each part of it."""
        period_s = self._period_s
        length_s = self._span_s[1] - self._span_s[0]
        cell_s = np.array([max(1.2 * period_s, 2 * self._scatter_s[0]), 1.5 * self._scatter_s[1]])
        own = np.arange(len(self._places_s))
        other = np.arange(len(self._others_s))
        most_s = 30 * period_s + 0.04 * length_s
        yield Ballot(own[: VOTERS[0]], other[: VOTERS[1]], most_s, 0.06, cell_s, 12, is_straight=True)
        rt1_s = self._places_s[:, 0]
        parts = int(np.clip(len(own) // (LOCAL_VOTERS[0] // 2), 1, PARTS))
        edges_s = np.quantile(rt1_s[: VOTERS[0]], np.linspace(0, 1, parts + 2))
        for low_s, high_s in zip(edges_s, edges_s[2:], strict=False):
            inside = own[(rt1_s >= low_s) & (rt1_s <= high_s)][: LOCAL_VOTERS[0]]
            most_s = 30 * period_s + 0.3 * high_s
            yield Ballot(inside, other[: LOCAL_VOTERS[1]], most_s, 0.3, 1.8 * cell_s, 4, is_straight=False)

    def _terms_at(self, places_s: np.ndarray) -> np.ndarray:
        first_s, last_s = self._span_s
        x = (2 * places_s[:, :1] - first_s - last_s) / (last_s - first_s)
        y = (places_s[:, 1:] - self._middle2_s) / self._period_s
        waves = np.cos(np.pi / 2 * (x + 1) * WAVES)
        smooth = np.ones_like(x), x, x * x, y, x * y, y * y
        return np.hstack((*smooth, waves, y * waves[:, : len(STRETCH_WAVES)], onsets(x), y * onsets(x)))

    def _plausible_s(self) -> np.ndarray:
        """(dimensions, terms): the prior's standard deviations, at a size of 1."""
        period_s = self._period_s
        half_s = (self._span_s[1] - self._span_s[0]) / 2
        each_onset = np.ones(len(ONSETS))
        first_s = [0.05 * half_s + 15 * period_s, 0.07 * half_s, 0.02 * half_s]
        first_s += [0.5 * period_s, 0.3 * period_s, 0]
        first_s += [*(0.03 * half_s / WAVES**2), *(0 * STRETCH_WAVES)]
        first_s += [*(0.05 * half_s * each_onset), *(0.005 * half_s * each_onset)]
        second = [0.2, 0.04, 0.03, 0.3, 0.06, 0.06, *(0.04 / WAVES**1.5), *(0.08 / STRETCH_WAVES)]
        second += [*(0.06 * each_onset), *(0.15 * each_onset)]
        return np.array([first_s, period_s * np.array(second)])

    def _starts(self, proposal: Proposal, dimension: int) -> list[Start]:
        """The proposal counts as four measurements. Returns the priors to try, the likeliest first."""
        terms = self._terms_at(proposal.corners_s)
        shifts_s = proposal.shifts_s[:, dimension]
        doubt = proposal.doubt_s[dimension] ** 2
        priors = self._priors[dimension]
        gains = priors[..., None] * terms.T
        spreads = terms @ gains + doubt * np.eye(len(terms))
        inverses = np.linalg.inv(spreads)
        costs = (shifts_s @ inverses @ shifts_s + np.linalg.slogdet(spreads / doubt)[1]) / 2
        costs += np.arange(1, len(SIZES) + 1) * math.log(2)
        size = costs[BENT].argmin()
        straight, bent = (STRAIGHT, costs[STRAIGHT].argmin()), (BENT, size)
        chosen = [straight, bent] if proposal.is_straight else [bent, straight]
        chosen += [(BENT, size + 1)] * int(size + 1 < len(SIZES))
        starts = []
        for each in chosen:
            learnt = gains[each] @ inverses[each]
            starts.append(
                Start(costs[each], learnt @ shifts_s, np.diag(priors[each]) - learnt @ gains[each].T)
            )
        return starts

    def _weigh(self, proposal: Proposal, thorough: bool) -> Hypothesis:
        """Under the most ordinary assumptions or, if `thorough`, under those that suit it best."""
        low_s, high_s = proposal.corners_s[[0, -1], 0]
        # The voters' part of the run comes first, and then the filter feels its way outwards.
        outside = np.abs(2 * self._places_s[:, 0] - low_s - high_s) / (high_s - low_s)
        order = np.argsort(np.maximum(np.ceil(3 * outside), 4), kind="stable")

        def weighed(first: Start, second: Start, volumes: int, scatter: float) -> Hypothesis:
            mean = np.array([first.mean, second.mean])
            partners = np.full(len(order), -1)
            evidence = follow(
                order,
                self._places_s,
                self._terms,
                self._by_arrival,
                self._arrivals_s,
                self._others_s,
                self._odds[volumes],
                self._period_s,
                np.maximum(scatter * self._scatter_s, self._least_scatter_s),
                mean,
                np.array([first.covariance, second.covariance]),
                partners,
            )
            evidence -= first.cost + second.cost
            return Hypothesis(evidence, partners, self._terms @ mean.T, proposal, volumes)

        firsts, seconds = self._starts(proposal, 0), self._starts(proposal, 1)
        if not thorough:
            return weighed(firsts[0], seconds[0], VARYING, SCATTERS[0])
        # One assumption is changed at a time, and kept if it suits.
        choices: tuple[Sequence[Any], ...] = firsts, seconds, (VARYING, REPEATING), SCATTERS
        chosen = [each[0] for each in choices]
        best = weighed(*chosen)
        for n in (1, 0, 2, 3):
            for other in choices[n][1:]:
                changed = [*chosen[:n], other, *chosen[n + 1 :]]
                trial = weighed(*changed)
                if trial.evidence > best.evidence:
                    best = trial
                    chosen = changed
        return best

    def _disagreeing(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        kept: list[Hypothesis] = []
        for each in sorted(hypotheses, key=lambda each: -each.evidence):
            if len(kept) < FINALISTS and all(self._disagree(better, each) for better in kept):
                kept.append(each)
        return kept

    def _disagree(self, better: Hypothesis, worse: Hypothesis) -> bool:
        """Whether most of the worse one's matches are impossible under the better one."""
        apart_s = np.abs((better.shifts_s - worse.shifts_s).sum(axis=1))
        has_other = (better.partners >= 0) & (better.partners != worse.partners)
        impossible = (apart_s > ELSEWHERE_PERIODS * self._period_s) | has_other
        matched = worse.partners >= 0
        return bool(impossible[matched].sum() > matched.sum() / 2)


def _empty_cut_s(run: Landmarks) -> float:
    """Where the second dimension seems to begin: an rt2 near 0 that few landmarks have."""
    period_s = run.timing.period_s
    cuts = np.linspace(-0.5, 0.5, 40, endpoint=False)
    distances = (run.places_s[:, 1] / period_s - cuts[:, None] + 0.5) % 1 - 0.5
    crowding = np.exp(-0.5 * (distances / 0.04) ** 2).mean(axis=1)
    return float(period_s * cuts[np.argmin(crowding + 0.15 * np.abs(cuts - 0.05))])
