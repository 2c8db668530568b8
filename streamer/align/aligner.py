"""Aligning a run to a reference by their peaks."""

import math

import numpy as np

from ..chromatogram import Chromatogram
from .alignment import Alignment, Drift
from .field import MODELS, Basis, Field, candidates, simplest_good
from .landmarks import Landmarks, placed, ranked
from .mapping import Mapping
from .matching import MIN_MATCHES, Matches, grow
from .search import CONVINCING, search
from .settings import AlignSettings

LANDMARKS = 600
LANDMARKS_IN_RUN = 120
SPARES = 2.5
"""The reference offers this many times more landmarks, since ranks change from run to run."""


def align(
    run: Chromatogram, reference: Chromatogram, settings: AlignSettings, until_s: float | None = None
) -> Alignment:
    """Match the runs' peaks and fit a map. With `until_s`, `run` is an injection that has got so far."""
    alignment = _by_landmarks(run, reference, settings, until_s)
    if settings.refine == "none" or until_s is not None:
        return alignment
    from .refine import refined  # Slow to import, and the verdict must be quick without it.

    return refined(run, reference, alignment, settings)


def _by_landmarks(
    run: Chromatogram, reference: Chromatogram, settings: AlignSettings, until_s: float | None
) -> Alignment:
    whole = until_s is None
    own = ranked(run.peaks, math.inf if until_s is None else until_s)
    if len(own) < MIN_MATCHES:
        return Alignment(f"the run has {len(own)} peaks; matching takes at least {MIN_MATCHES}")
    period_s = reference.timing.period_s
    other = ranked(reference.peaks, 1.25 * run.peaks["rt1_s"][own].max() + 30 * period_s)
    if len(other) < MIN_MATCHES:
        return Alignment(
            f"the reference has {len(other)} peaks in this run's time; matching takes at least {MIN_MATCHES}"
        )
    count = LANDMARKS if whole else LANDMARKS_IN_RUN
    ours = Landmarks.of(run, reference, own[:count])
    theirs = Landmarks.of(reference, run, other[: int(SPARES * count)])

    rt1_s = placed(reference.peaks)["rt1_s"]
    span_s = rt1_s.min(), max(rt1_s.max(), rt1_s.min() + 50 * period_s)
    few = max(len(own) // 15, 100 if whole else 60)
    found = search(ours.best(few), theirs.best(int(SPARES * few)), span_s, thorough=whole)
    convincing = found.evidence >= CONVINCING and len(found.pairs) >= MIN_MATCHES
    if convincing and (matches := grow(ours, theirs, found.pairs)):
        return _fitted(run, reference, ours, theirs, matches, settings)
    return Alignment(
        f"the run's {len(own)} peaks fit the reference's pattern no better than chance; "
        "it may be another sample or method, or have the wrong period"
    )


def _fitted(
    run: Chromatogram,
    reference: Chromatogram,
    ours: Landmarks,
    theirs: Landmarks,
    matches: Matches,
    settings: AlignSettings,
) -> Alignment:
    scatter_s = np.maximum(ours.scatter_s, theirs.scatter_s)
    basis = Basis.around(matches.places_s, run.timing.period_s)
    terms = basis.terms(matches.places_s)
    for_drift, for_map = [], []
    for dimension, each_s in enumerate(scatter_s):
        fits = candidates(basis, terms, matches.shifts_s, dimension, each_s)
        for_drift.append(simplest_good(fits[1:], each_s).coefficients)
        for_map.append(
            simplest_good(fits, each_s) if settings.model == "auto" else fits[MODELS.index(settings.model)]
        )
    coefficients = np.column_stack([each.coefficients for each in for_map])
    errors_s = {
        "unaligned": matches.shifts_s,
        "residual": matches.shifts_s - terms @ coefficients,
        "held_out": np.column_stack([each.held_out_s for each in for_map]),
    }
    pairs = np.column_stack((ours.indices[matches.pairs[:, 0]], theirs.indices[matches.pairs[:, 1]]))
    order = np.argsort(pairs[:, 0])
    rt1_s, rt2_s = np.median(matches.shifts_s, axis=0).tolist()
    return Alignment(
        drift=Drift(rt1_s, rt2_s, len(pairs)),
        pairs=pairs[order],
        shifts_s=terms[order] @ np.column_stack(for_drift),
        model=max((each.model for each in for_map), key=MODELS.index),
        errors_s={name: np.median(np.abs(each), axis=0) for name, each in errors_s.items()},
        mapping=Mapping(Field(basis, coefficients), run, reference, matches, scatter_s),
    )
