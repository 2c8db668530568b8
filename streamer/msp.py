"""Spectra as MSP text, the format of NIST MS Search."""

from collections.abc import Iterable, Iterator

import numpy as np

BASE_PEAK = 999


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _peak_lines(channels: np.ndarray, spectrum: np.ndarray) -> list[str]:
    values = np.where(np.isfinite(spectrum) & (spectrum > 0), spectrum, 0.0).astype(float)
    if not values.any():
        # Readers skip or refuse a record without peaks, which would shift all that follow.
        return [f"{channels[0]:.8g} 0"]
    heights = np.rint(BASE_PEAK * (values / values.max())).astype(int)
    return [f"{channels[index]:.8g} {heights[index]}" for index in np.flatnonzero(heights)]


def msp_records(
    names: Iterable[str], channels: np.ndarray, spectra: np.ndarray, comments: Iterable[str] | None = None
) -> Iterator[str]:
    """One record for each row of `spectra`, each ending in a blank line.

    `channels` are m/z or nm. The base peak is scaled to 999, and what rounds to 0 or less is left out.
    """
    order = np.argsort(channels, kind="stable")
    ascending = np.asarray(channels)[order]
    comments = [""] * len(spectra) if comments is None else comments
    for name, spectrum, comment in zip(names, spectra, comments, strict=True):
        lines = [f"Name: {_one_line(name) or 'unknown'}"]
        if comment := _one_line(comment):
            lines.append(f"Comments: {comment}")
        peaks = _peak_lines(ascending, spectrum[order])
        yield "\n".join([*lines, f"Num Peaks: {len(peaks)}", *peaks, "", ""])
