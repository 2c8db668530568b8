"""Finding the ladder in a run of n-alkanes: a chain of large, like peaks at smoothly changing intervals."""

from collections.abc import Sequence

import numpy as np

from ..chromatogram import Chromatogram
from ..errors import InputError
from .landmarks import ranked
from .settings import Alkane

CANDIDATES = 200
MIN_ALKANES = 5
CHAINS_PER_PAIR = 4
ALKYL_IONS = (43, 57, 71, 85, 99)
MIN_ALKYL_SHARE = 0.3
MEMBER_WORTH = 5.0
"""What each member from the third on adds to a chain's score, before its misfits are taken off."""


def find_alkanes(chromatogram: Chromatogram, first_carbon: int, step: int = 1) -> tuple[Alkane, ...]:
    """The ladder, numbered from its earliest member; `step` is 2 for a mix of even alkanes."""
    if not (1 <= first_carbon <= 60 and step in (1, 2)):
        raise InputError(
            f"the first carbon number ({first_carbon}) must be 1 to 60, and the step ({step}) 1 or 2"
        )
    chosen = ranked(chromatogram)
    peaks = chromatogram.peaks[chosen[_may_be_alkanes(chromatogram)[chosen]][:CANDIDATES]]
    peaks = peaks[np.argsort(peaks["rt1_s"])]
    chain = _best_chain(peaks, chromatogram.timing.period_s) if len(peaks) >= MIN_ALKANES else []
    if not chain:
        raise InputError(
            f"no alkane ladder among the run's {len(chosen)} peaks: it takes at least {MIN_ALKANES} of like "
            "size and rt2 at regular intervals, with alkane spectra where there are spectra"
        )
    return tuple(
        Alkane(carbon=first_carbon + step * rung, rt1_s=round(rt1_s, 2), rt2_s=round(rt2_s, 4))
        for rung, (rt1_s, rt2_s) in enumerate(peaks[chain][["rt1_s", "rt2_s"]].tolist())
    )


def ladder_toml(ladder: Sequence[Alkane]) -> str:
    """The text to paste in a method file."""
    rows = (
        f"  {{ carbon = {each.carbon}, rt1_s = {each.rt1_s}, rt2_s = {each.rt2_s} }},\n" for each in ladder
    )
    return f"[alignment]\nalkanes = [\n{''.join(rows)}]\n"


def _may_be_alkanes(run: Chromatogram) -> np.ndarray:
    """By the share of alkyl ions, where the channels are masses that include them."""
    if run.spectra is None or run.channels is None or not np.isin((57, 71), np.round(run.channels)).all():
        return np.ones(len(run.peaks), bool)
    masses, spectra = np.round(run.channels), np.maximum(np.nan_to_num(run.spectra), 0)
    return spectra @ np.isin(masses, ALKYL_IONS) > MIN_ALKYL_SHARE * (spectra @ (masses > 40))


def _misfit(error: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    return 1.5 * np.log1p((error / usual) ** 2 / 2)


def _best_chain(peaks: np.ndarray, period_s: float) -> list[int]:
    """Dynamic programming over a chain's last two members. Matrices are (earlier, later)."""
    gaps_s, rises_s, growths = (
        each - each[:, None] for each in (peaks["rt1_s"], peaks["rt2_s"], np.log(peaks["volume"]))
    )
    rises_s = (rises_s + period_s / 2) % period_s - period_s / 2
    log_gaps = np.log(np.maximum(gaps_s, period_s))
    # Any crowded band holds regular chains, but they step over peaks as large as their own.
    rivals = (np.abs(rises_s) < 0.05 * period_s) & (growths > -0.7)
    passed = np.cumsum(np.triu(rivals, 1), axis=1) - rivals
    links = -_misfit(growths, 0.5) - _misfit(rises_s, 0.04 * period_s) - 1.5 * np.log(np.maximum(passed, 1))
    links[gaps_s < 2 * period_s] = -np.inf

    # Slot 0 of a pair is the pair alone; the others hold the best chains that end in it.
    shape = (*links.shape, 1 + CHAINS_PER_PAIR)
    scores, trends = np.full(shape, -np.inf), np.zeros(shape)
    lengths, before = np.full(shape, 2), np.zeros(shape, int)
    scores[..., 0] = links
    usual_change = np.array([0.15, *[0.04] * CHAINS_PER_PAIR])
    for middle in range(1, len(peaks) - 1):
        early, late = slice(middle), slice(middle + 1, None)
        trend = log_gaps[middle, late, None] - log_gaps[early, middle]
        bend_s = rises_s[middle, late, None] - rises_s[early, middle]
        gain = (
            MEMBER_WORTH + links[middle, late, None] - _misfit(bend_s, 0.01 * period_s) - (trend / 0.4) ** 2
        )
        change = _misfit(trend[..., None] - trends[early, middle], usual_change)
        options = (gain[..., None] + scores[early, middle] - change).reshape(len(trend), -1)
        best = np.argsort(-options, axis=1)[:, :CHAINS_PER_PAIR]
        first, slot = np.divmod(best, shape[2])
        scores[middle, late, 1:] = np.take_along_axis(options, best, 1)
        trends[middle, late, 1:] = np.take_along_axis(trend, first, 1)
        before[middle, late, 1:], lengths[middle, late, 1:] = best, lengths[first, middle, slot] + 1

    scores[lengths < MIN_ALKANES] = -np.inf
    # A chain is fixed by its first three members, so chance has about n³ tries.
    if scores.max() < 3 * np.log(len(peaks)):
        return []
    *chain, kept = map(int, np.unravel_index(scores.argmax(), shape))
    while kept:
        member, kept = divmod(int(before[chain[0], chain[1], kept]), shape[2])
        chain.insert(0, member)
    return chain
