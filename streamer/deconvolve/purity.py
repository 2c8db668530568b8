"""How far the spectrum of one compound changes across its own peak, as a run's lone peaks show it.

A scanning detector skews a spectrum, an overloaded one flattens its largest ions, and a threshold drops its
smallest. A second compound must change the spectrum by more than these do.
"""

from typing import NamedTuple

import numpy as np

FLANK_SHARES = (0.05, 0.5)
"""A peak's flanks lie between these shares of its height."""
LEAST_EXAMPLES = 5
LEAST_DRIFT = 0.004
"""Even an ideal detector gets this much. Lowering it lets rounding errors pass for compounds."""
USUAL_DRIFT = 0.02
"""For a run with too few lone peaks to learn from."""


class Purity(NamedTuple):
    drift: float = LEAST_DRIFT
    """The angle, in radians, by which a lone peak's spectrum usually turns between its top and its flanks."""
    variety: float = 0.0
    """The sine of the usual angle between two compounds' spectra: near 1 for masses, less for absorbances."""


def _unit(spectrum: np.ndarray) -> np.ndarray:
    return np.asarray(spectrum / np.linalg.norm(spectrum))


def turning(pixels: np.ndarray) -> float:
    """The product of the angles by which a peak's two flanks turn away from the spectrum of its top.

    `pixels` are (rows, columns, channels), with the apexes in line. Noise and a hidden neighbour turn each
    flank its own way, and so average out. NaN if the peak has no flanks, or a single ion.
    """
    pixels = pixels - np.minimum(pixels[:, :2].mean(axis=1), pixels[:, -2:].mean(axis=1))[:, None].clip(0)
    totals = pixels.sum(axis=2, dtype=float)
    is_top = totals > FLANK_SHARES[1] * totals.max()
    is_flank = ~is_top & (totals > FLANK_SHARES[0] * totals.max())
    is_front = np.arange(totals.shape[1]) < totals.argmax(axis=1, keepdims=True)
    top, front, back = (
        pixels[part].sum(axis=0, dtype=float) for part in (is_top, is_flank & is_front, is_flank & ~is_front)
    )
    if not (front.any() and back.any() and top.max() < 0.95 * top.sum()):
        return np.nan
    return float((_unit(front) - _unit(top)) @ (_unit(back) - _unit(top)))


def _drift(turnings: np.ndarray) -> float:
    known = turnings[np.isfinite(turnings)]
    if len(known) < LEAST_EXAMPLES:
        return USUAL_DRIFT
    # Only what the median shows beyond two standard errors counts, on whichever side of zero it lies.
    lower, upper = np.quantile(known, 0.5 + np.array([-1, 1]) / np.sqrt(len(known)))
    return float(max(lower, -upper, LEAST_DRIFT**2) ** 0.5)


def purity_of(turnings: np.ndarray, spectra: np.ndarray) -> Purity:
    """From the lone peaks."""
    units = np.array([_unit(each) for each in spectra.clip(0).astype(float) if each.any()])
    if len(units) < 2:
        return Purity(_drift(turnings))
    cosine = np.median((units @ units.T)[np.triu_indices(len(units), 1)])
    return Purity(_drift(turnings), float(max(1 - cosine**2, 0.0) ** 0.5))
