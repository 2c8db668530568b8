"""What it is worth that two landmarks are alike in volume, rank, spectrum, name or base mass.

Every factor is a matrix of odds, (run, reference), that averages 1 along a row. So between strangers it
lends no evidence.
"""

import re

import numpy as np
from scipy.sparse import csr_array

from .landmarks import Landmarks

REPEATING_VOLUMES = ((0.45, 0.2), (0.35, 0.7), (0.2, 10.0))
VARYING_VOLUMES = ((0.5, 1.5), (0.5, 10.0))
"""Mixtures of shares and log scatters: for injections of one sample, and for different samples."""
RESPONSE_LANDMARKS = 20
"""The largest so many give the ratio of the two runs' responses."""
RANKS = ((0.85, 1.0), (0.15, 10.0))
"""The same for the log of a landmark's rank, which repeats where a sample's whole volume does not."""
TOP_RANKS = 30
"""Among the first so many, the order says little."""
SPECTRAL_SHARPNESS = 12.0
"""Raising it asks more of two spectra before they count as one compound's."""
SPOILT_SPECTRA = 0.1
WRONG_NAMES = 0.4
WRONG_BASE_MASSES = 0.25
"""The shares of compounds whose spectrum, name or base mass differs from one run to the next."""
PLACEHOLDER = re.compile(r"(peak|unknown|analyte|blob|compound|unidentified|na|n/a)?[\W\d_]*")


Odds = tuple[np.ndarray, ...]
"""In s²: times the probability per s² of a partner's place, they give its odds against chance."""
REPEATING, VARYING = range(2)
"""There is a matrix for volumes that repeat, as between injections of one sample, and one for others."""


def pair_odds(run: Landmarks, reference: Landmarks) -> Odds:
    own, other = (np.log(each.peaks["volume"]).astype(np.float32) for each in (run, reference))
    top = min(len(own), len(other), RESPONSE_LANDMARKS)
    log_response = np.median(np.sort(own)[-top:] - np.sort(other)[-top:])
    differences = own[:, None] - log_response - other
    alike = _identity(run, reference) * _ranks(len(run), len(reference))
    return tuple(
        _against_neighbours(alike * _mixture(differences, mixture), reference)
        for mixture in (REPEATING_VOLUMES, VARYING_VOLUMES)
    )


def _against_neighbours(odds: np.ndarray, reference: Landmarks) -> np.ndarray:
    """To resemble one piece of a streak, or one of a row of isomers, is to resemble its neighbours too."""
    density, neighbourhoods = reference.surroundings
    count, size = neighbourhoods.shape
    weights = np.repeat(density / size, size).astype(np.float32)
    by_chance = csr_array((weights, neighbourhoods.ravel(), size * np.arange(count + 1)), (count, count))
    return np.ascontiguousarray(odds / (by_chance @ odds.T).T)


def _relative(weights: np.ndarray) -> np.ndarray:
    return weights / weights.mean(axis=1, keepdims=True)


def _mixture(differences: np.ndarray, mixture: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Each part is Student's t with three degrees of freedom."""
    squares = differences**2
    odds = np.zeros_like(squares)
    for share, scatter in mixture:
        part = np.square(1 / (squares + 3 * scatter**2))
        odds += part * (share / part.mean(axis=1, keepdims=True))
    return odds


def _ranks(own_count: int, other_count: int) -> np.ndarray:
    own, other = (np.arange(count, dtype=np.float32) + TOP_RANKS for count in (own_count, other_count))
    return _relative(_mixture(np.log(own)[:, None] - np.log(other), RANKS) / other)


def _identity(run: Landmarks, reference: Landmarks) -> np.ndarray:
    """Spectra, names and base masses all come from the spectrum, so they are averaged and not multiplied."""
    factors = [
        each
        for each in (_spectra(run, reference), _names(run, reference), _base_masses(run, reference))
        if each is not None
    ]
    return np.stack(factors).mean(axis=0, dtype=np.float32) if factors else np.ones((1, 1), np.float32)


def _spectra(run: Landmarks, reference: Landmarks) -> np.ndarray | None:
    """By the cosine of their square roots, on the channels that both runs have."""
    ours, theirs = run.run, reference.run
    if ours.spectra is None or ours.channels is None or theirs.spectra is None or theirs.channels is None:
        return None
    common = np.intersect1d(np.round(ours.channels), np.round(theirs.channels))
    if len(common) < 3:
        return None
    own = _unit_roots(ours.spectra[run.indices], ours.channels, common)
    other = _unit_roots(theirs.spectra[reference.indices], theirs.channels, common)
    alike = np.exp(SPECTRAL_SHARPNESS * (own @ other.T - 1))
    return SPOILT_SPECTRA + (1 - SPOILT_SPECTRA) * _relative(alike)


def _unit_roots(spectra: np.ndarray, channels: np.ndarray, common: np.ndarray) -> np.ndarray:
    spectra = np.nan_to_num(spectra)
    if not np.array_equal(np.round(channels), common):
        spectra = spectra @ (np.round(channels)[:, None] == common).astype(np.float32)
    roots = np.sqrt(np.maximum(spectra, 0))
    return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-30)


def is_placeholder(name: str) -> bool:
    """Whether it names no compound, as "Peak 12" does."""
    return bool(PLACEHOLDER.fullmatch(name.casefold()))


def _names(run: Landmarks, reference: Landmarks) -> np.ndarray | None:
    if run.run.names is None or reference.run.names is None:
        return None
    names = [
        name.casefold() for name in (*run.run.names[run.indices], *reference.run.names[reference.indices])
    ]
    numbers = {name: float(n) for n, name in enumerate(names) if not is_placeholder(name)}
    labels = np.array([numbers.get(name, np.nan) for name in names])
    return _same(labels[: len(run)], labels[len(run) :], WRONG_NAMES)


def _base_masses(run: Landmarks, reference: Landmarks) -> np.ndarray | None:
    own, other = run.run.base_masses, reference.run.base_masses
    if own is None or other is None:
        return None
    return _same(np.round(own[run.indices]), np.round(other[reference.indices]), WRONG_BASE_MASSES)


def _same(own: np.ndarray, other: np.ndarray, wrong_share: float) -> np.ndarray | None:
    """Of labels, with NaN for none. One that the reference lacks says nothing."""
    same = (own[:, None] == other).astype(np.float32)
    if not same.any():
        return None
    same[~same.any(axis=1)] = 1
    return wrong_share + (1 - wrong_share) * _relative(same)
