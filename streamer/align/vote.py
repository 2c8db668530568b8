"""Proposing drifts by a vote (a Hough transform), which needs no landmark to have a partner.

Every pair of a run's and a reference's landmark votes for each shift and stretch that would bring the two
together. The pairs that are one compound agree, and the others spread their votes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..jit import kernel

MOST_STRETCH2 = 1.7
"""The second dimension may have grown or shrunk by this factor."""
SHARED = 0.3
"""The share of landmarks with a partner that the votes are weighted for."""
USUAL_DRIFT = np.array([2.0, 0.005, 0.02, 0.02])
"""Shift1 (periods), stretch1, shift2 (periods), stretch2. Larger drifts need more votes to be proposed."""
LEAST_HALF_PERIODS = np.array([10.0, 0.05])


class Ballot(NamedTuple):
    """Who votes, and on which range of drifts."""

    own: np.ndarray
    other: np.ndarray
    """Indices into the two sets of landmarks."""
    most_shift1_s: float
    most_stretch1: float
    cell_s: np.ndarray
    """Votes agree within twice this, in each dimension."""
    proposals: int
    is_straight: bool
    """Whether its drifts are meant to hold over the whole run."""


class Proposal(NamedTuple):
    corners_s: np.ndarray
    """(4, 2): the box in the run that the voters fill."""
    shifts_s: np.ndarray
    """(4, 2): the drift there."""
    doubt_s: np.ndarray
    is_straight: bool


@kernel
def _count(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, handicap: np.ndarray, winners: np.ndarray
) -> None:
    """For each shift1: the most votes, and the stretch2 and shift2 that get them.

    Pairs are sorted into rows by shift1, and row r starts at `starts[r]`. `columns` has their shift2 under
    each stretch2. A vote counts for two neighbouring rows and two neighbouring columns.
    """
    stretches, count = handicap.shape
    votes = np.zeros(count + 1, np.float32)
    for row in range(len(winners)):
        first = starts[row]
        end = starts[row + 2]
        most = -np.inf
        for stretch in range(stretches):
            cells = columns[stretch, first:end]
            for pair in range(end - first):
                votes[cells[pair]] += weights[first + pair]
            votes[count] = votes[0]
            for column in cells:
                total = votes[column] + votes[column + 1] - handicap[stretch, column]
                if total > most:
                    most = total
                    winners[row, 1] = stretch
                    winners[row, 2] = column
            for column in cells:
                votes[column] = 0
        winners[row, 0] = most


def _steps(most: float, step: float) -> np.ndarray:
    count = round(most / step)
    return step * np.arange(-count, count + 1)


def _unusual(values: np.ndarray, usual: float) -> np.ndarray:
    """Minus the log of a prior with heavy tails."""
    return 1.5 * np.log1p(np.abs(values) / usual)


def propose(
    own_s: np.ndarray, other_s: np.ndarray, odds: np.ndarray, period_s: float, ballot: Ballot
) -> list[Proposal]:
    """The drifts with the most votes. `own_s` are unwrapped places; `odds` is (own, other), in s²."""
    own_s, other_s = own_s[ballot.own], other_s[ballot.other]
    low_s, high_s = np.quantile(own_s, (0.15, 0.85), axis=0)
    centre_s = (low_s + high_s) / 2
    half_s = np.maximum((high_s - low_s) / 2, LEAST_HALF_PERIODS * period_s)
    cell1_s = ballot.cell_s[0]
    column_count = max(round(period_s / ballot.cell_s[1]), 4)
    cell2_s = period_s / column_count

    # The time of arrival, rt1 + rt2, is the same on both sides of the seam.
    later_s = own_s.sum(axis=1)[:, None] - other_s.sum(axis=1)
    own, other = np.nonzero(np.abs(later_s) < ballot.most_shift1_s)
    if not len(own):
        return []
    later_s = later_s[own, other]
    along_s, across_s = (own_s[own] - centre_s).T
    weights = np.log1p(SHARED * odds[ballot.own[own], ballot.other[other]] / (4 * cell1_s * cell2_s))
    weights = weights.astype(np.float32)

    stretches2 = 1 - np.exp(_steps(math.log(MOST_STRETCH2), 1.2 * cell2_s / half_s[1]))
    shifts2_s = own_s[own, 1] - other_s[other, 1] - np.outer(stretches2, across_s)
    columns = (np.floor(shifts2_s / cell2_s).astype(np.int32) % column_count).astype(np.uint16)
    column_shifts_s = (cell2_s * (np.arange(column_count) + 1) + period_s / 2) % period_s - period_s / 2
    # Bands that lie on each other get votes at any shift1, and those say nothing.
    by_chance = np.array([np.bincount(each, weights, column_count) for each in columns])
    by_chance = (
        (by_chance + np.roll(by_chance, -1, axis=1)) * 2 * cell1_s / max(np.ptp(later_s), 20 * cell1_s)
    )
    handicap = by_chance + _unusual(column_shifts_s / period_s, USUAL_DRIFT[2])
    handicap += _unusual(stretches2, USUAL_DRIFT[3])[:, None]

    candidates = []
    for stretch1 in _steps(ballot.most_stretch1, 1.2 * cell1_s / half_s[0]):
        rows = np.floor((later_s - stretch1 * along_s) / cell1_s).astype(np.int32)
        first_row = rows.min()
        rows = (rows - first_row).astype(np.uint16)
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(int(rows.max()) + 3))
        winners = np.zeros((len(starts) - 2, 3))
        _count(starts, columns.take(order, axis=1), weights[order], handicap, winners)
        arrivals_s = cell1_s * (first_row + 1 + np.arange(len(winners)))
        votes = (
            winners[:, 0]
            - _unusual(arrivals_s / period_s, USUAL_DRIFT[0])
            - _unusual(stretch1, USUAL_DRIFT[1])
        )
        stretch2 = stretches2[winners[:, 1].astype(int)]
        shift2_s = column_shifts_s[winners[:, 2].astype(int)]
        candidates.append(
            np.column_stack((votes, arrivals_s - shift2_s, np.full(len(votes), stretch1), shift2_s, stretch2))
        )
    return _distinct(np.concatenate(candidates), centre_s, half_s, ballot)


def _distinct(
    candidates: np.ndarray, centre_s: np.ndarray, half_s: np.ndarray, ballot: Ballot
) -> list[Proposal]:
    """The best rows of (votes, shift1, stretch1, shift2, stretch2), without the near copies of each."""
    offsets_s = half_s * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
    candidates = candidates[np.isfinite(candidates[:, 0])]
    candidates = candidates[np.argsort(-candidates[:, 0], kind="stable")[: 20 * ballot.proposals]]
    shifts_s = candidates[:, None, (1, 3)] + candidates[:, None, (2, 4)] * offsets_s
    proposals: list[Proposal] = []
    while len(shifts_s) and len(proposals) < ballot.proposals:
        proposals.append(Proposal(centre_s + offsets_s, shifts_s[0], ballot.cell_s, ballot.is_straight))
        shifts_s = shifts_s[(np.abs(shifts_s - shifts_s[0]) > 2 * ballot.cell_s).any(axis=(1, 2))]
    return proposals
