"""What a spectrum can vouch for: which of its ions are evidence, and whether it is column bleed.

Spectra are rows of intensities at consecutive nominal masses.
"""

import numpy as np

LEAST_ION_HEIGHT = 0.01
"""Of the base peak. Raising it leaves more spectra with too few ions for a name."""
SILOXANE_MARKERS = (207, 221, 281, 295, 341, 355, 369, 429, 503)
"""The main ions of cyclic and linear dimethylsiloxanes."""
SILOXANE_OTHERS = (73, 96, 133, 147, 177, 191, 193, 249, 251, 253, 265, 325, 327, 331, 399, 401, 405, 415)
"""Lesser ones, those of phenyl phases, and those that any trimethylsilyl derivative has too."""
D5_FRAGMENT, D5_ION = 267, 355
"""Silylated phenols have the first too, so it is a marker only where the second was not scanned."""
MOST_ISOTOPE_RATIOS = (1.0, 0.55, 0.4)
"""Of an ion and the two masses above it, to the ion: enough for seven silicon atoms."""
LEAST_SILOXANE_SHARE = 0.85
LEAST_MARKER_SHARE = 0.25
"""Of a spectrum's intensity. Lowering either takes more silylated compounds for bleed."""


def telling_ions(spectra: np.ndarray) -> np.ndarray:
    """An ion just above a stronger one may be its isotope, and so adds no evidence."""
    is_telling = spectra > LEAST_ION_HEIGHT * spectra.max(axis=1, keepdims=True, initial=0)
    is_telling[:, 1:] &= spectra[:, 1:] >= spectra[:, :-1]
    return is_telling


def is_siloxane(spectra: np.ndarray, masses: np.ndarray) -> np.ndarray:
    def intensity(ions: tuple[int, ...]) -> np.ndarray:
        main = spectra * np.isin(masses, ions)
        explained = np.zeros_like(main)
        for step, ratio in enumerate(MOST_ISOTOPE_RATIOS):
            explained[:, step:] += ratio * main[:, : max(main.shape[1] - step, 0)]
        return np.minimum(explained, spectra).sum(axis=1)

    markers = SILOXANE_MARKERS if D5_ION in masses else (*SILOXANE_MARKERS, D5_FRAGMENT)
    total = spectra.sum(axis=1)
    has_little_else = (
        intensity((*SILOXANE_MARKERS, *SILOXANE_OTHERS, D5_FRAGMENT)) > LEAST_SILOXANE_SHARE * total
    )
    return has_little_else & (intensity(markers) > LEAST_MARKER_SHARE * total)
