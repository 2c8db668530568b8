"""How far the spectrum of one compound changes across its own peak, as a run's lone peaks show it.

A scanning detector skews a spectrum, an overloaded one flattens its largest ions, and a threshold drops its
smallest. A second compound must change the spectrum by more than these do.
"""

import numpy as np

FLANK_SHARES = (0.05, 0.5)
"""A peak's flanks lie between these shares of its height."""
LEAST_EXAMPLES = 5
LEAST_DRIFT = 0.004
"""Even an ideal detector gets this much. Lowering it lets rounding errors pass for compounds."""
USUAL_DRIFT = 0.02
"""For a run with too few lone peaks to learn from."""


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


def drift_of(turnings: np.ndarray) -> float:
    """The angle, in radians, by which a lone peak's spectrum usually turns."""
    known = turnings[np.isfinite(turnings)]
    if len(known) < LEAST_EXAMPLES:
        return USUAL_DRIFT
    # Only what the median shows beyond its own standard error counts.
    lower, middle, upper = np.quantile(known, [0.25, 0.5, 0.75])
    proven = abs(middle) - (upper - lower) / np.sqrt(len(known))
    return float(max(proven, LEAST_DRIFT**2) ** 0.5)
