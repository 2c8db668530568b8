"""What a ladder of alkanes adds to a run: retention indices, and a second dimension splined to it."""

from collections.abc import Iterator

import numpy as np

from ..chromatogram import IMAGE_DTYPE, Chromatogram
from ..errors import InputError, SettingsError
from .alignment import Alignment
from .alkanes import find_alkanes, ladder_toml
from .settings import AlignSettings

__all__ = ["extra_columns", "find_alkanes", "ladder_toml", "splined_rows"]


def extra_columns(
    table: np.ndarray, alignment: Alignment | None, run: Chromatogram, settings: AlignSettings
) -> dict[str, np.ndarray]:
    """The columns that the method asks for. `alignment` is None for the reference itself.

    They are NaN where the run has no map, and so is the index outside the ladder.
    """
    if not settings.alkanes:
        return {}
    names = ["retention_index", "rt2_splined_s"] if settings.spline else ["retention_index"]
    if (ladder_s := _carried(alignment, settings)) is None:
        return {name: np.full(len(table), np.nan) for name in names}
    indices = [100.0 * alkane.carbon for alkane in settings.alkanes]
    # An alkane's own apex may lie just outside the ladder's end.
    play_s, rt1_s = run.timing.period_s, table["rt1_s"]
    inside = (rt1_s >= ladder_s[0, 0] - play_s) & (rt1_s <= ladder_s[0, -1] + play_s)
    columns = [np.where(inside, _through(rt1_s, ladder_s[0], np.array(indices)), np.nan)]
    if settings.spline:
        columns.append((table["rt2_s"] + _lifts_s(rt1_s, ladder_s, run, settings)) % run.timing.period_s)
    return dict(zip(names, columns, strict=True))


def splined_rows(
    run: Chromatogram, alignment: Alignment | None, settings: AlignSettings
) -> Iterator[np.ndarray]:
    """Blocks of the run's image, each modulation turned round so that the ladder lies level."""
    if not settings.alkanes:
        raise SettingsError("alignment.alkanes: splining needs a ladder")
    if (ladder_s := _carried(alignment, settings)) is None:
        raise InputError(f"{run.folder}: the run does not match the reference, so its alkanes are unknown")
    timing, row = run.timing, 0
    for block in run.image_blocks():
        rt1_s = timing.origin_s + np.arange(row, row + len(block)) * timing.period_s
        whole, part = np.divmod(_lifts_s(rt1_s, ladder_s, run, settings)[:, None] / timing.pixel_s, 1)
        turned = np.take_along_axis(block, (np.arange(timing.points) - whole.astype(int)) % timing.points, 1)
        yield ((1 - part) * turned + part * np.roll(turned, 1, axis=1)).astype(IMAGE_DTYPE)
        row += len(block)


def _carried(alignment: Alignment | None, settings: AlignSettings) -> np.ndarray | None:
    """The ladder on the run's axes, (dimensions, alkanes)."""
    ladder_s = np.array([(alkane.rt1_s, alkane.rt2_s) for alkane in settings.alkanes]).T
    if alignment is not None:
        ladder_s = np.array(alignment.from_reference(*ladder_s))
    return ladder_s if (np.diff(ladder_s[0]) > 0).all() else None


def _lifts_s(
    rt1_s: np.ndarray, ladder_s: np.ndarray, run: Chromatogram, settings: AlignSettings
) -> np.ndarray:
    """What brings the ladder to the rt2 that its first member has in the method."""
    series_s = np.unwrap(ladder_s[1], period=run.timing.period_s)
    return settings.alkanes[0].rt2_s - _through(rt1_s, ladder_s[0], series_s)


def _through(at: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Straight lines between the points, carried on past both ends."""
    left = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return y[left] + (at - x[left]) * (np.diff(y) / np.diff(x))[left]
