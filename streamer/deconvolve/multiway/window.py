"""A region's data with a weight for every value, from noise that the region itself shows."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter

from ..purity import Purity

MOST_CHANNELS = 160
LEAST_CHANNEL_SNR = 3.5
PEDESTAL_ERROR = 0.5
FOOT = 0.5
"""The share of that allowance which reaches beside a peak, where a threshold leaves zeros."""
TOLERANCE = 0.6
"""How many times the lone peaks' drift the weights allow for. Raising it finds fewer minor compounds."""


class Shape(NamedTuple):
    """What a peak is expected to look like, in pixels."""

    sigma1: float
    sigma2: float
    skew: float
    purity: Purity = Purity()
    noise: float = 0.0
    """Of the total signal. Thresholded channels show none of their own."""

    def bells(self, rows: int, columns: int, width: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """For both dimensions, a Gaussian centred on every pixel."""
        first, second = (
            np.exp(-0.5 * (np.subtract.outer(np.arange(count), np.arange(count)) / (width * sigma)) ** 2)
            for count, sigma in ((rows, self.sigma1), (columns, self.sigma2))
        )
        return (first * (first > 1e-4)).astype(np.float32), (second * (second > 1e-4)).astype(np.float32)


def filtered(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(pixels, channels) multiplied by a matrix along each dimension."""
    along = second @ values.reshape(len(first), len(second), -1)
    return (first @ along.reshape(len(first), -1)).reshape(values.shape)


def sheared(images: np.ndarray, skew: float) -> np.ndarray:
    """(..., rows, columns) with each slice moved later by `skew` for every modulation after the middle."""
    rows, columns = images.shape[-2:]
    moves = skew * (np.arange(rows) - (rows - 1) / 2)
    # A Fourier shift leaves noise white and narrow peaks narrow; the padding keeps the two ends apart.
    padded = 2 * (columns + int(abs(moves[0]))) + 1
    turns = np.exp(-2j * np.pi * np.outer(moves, np.fft.rfftfreq(padded)))
    return np.fft.irfft(np.fft.rfft(images, padded) * turns, padded)[..., :columns]


def binned(pixels: np.ndarray, step: int) -> np.ndarray:
    """The mean of every `step` columns."""
    rows, columns = pixels.shape[:2]
    return (
        pixels[:, : columns // step * step]
        .reshape(rows, columns // step, step, *pixels.shape[2:])
        .mean(axis=2)
    )


def _per_count(squares: np.ndarray, standing: np.ndarray, level: np.ndarray) -> float:
    """The variance that a unit of signal adds: 1 for counts, 0 for an absorbance."""
    loud = level**2 > 9 * standing
    if not loud.any():
        return 0.0
    squares, standing, level = squares[loud], standing[loud], level[loud]
    per_count = float((squares - standing).sum() / level.sum())
    for _ in range(3):
        # From a few counts up the noise is nearly normal, and half of its squares are under 0.455.
        normal = level >= min(4 * per_count, 0.3 * level.max())
        per_count = float(np.median(((squares / 0.455 - standing) / level)[normal]))
    return max(per_count, 0.0)


def _usual(rough: np.ndarray, level: np.ndarray, total_variance: float) -> np.ndarray:
    """Each channel's variance without peaks. `total_variance` is the live stage's, or 0."""
    total, recorded = level.sum(axis=2), rough.any(axis=2)
    usual = rough[recorded & (total <= np.quantile(total[recorded], 0.5))].mean(axis=0)
    usual = np.maximum(usual, max(np.median(usual), 1e-7))
    if total_variance:
        # Thresholded channels show nothing but peaks, whose roughness is no noise.
        usual *= min(4 * total_variance / usual.sum(), 1.0)
        usual = np.maximum(usual, 0.25 * total_variance / len(usual))
    return np.asarray(usual)


def _standing(usual: np.ndarray, rough: np.ndarray, values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """The same for each row, (rows, 1, channels)."""
    total = level.sum(axis=2)
    # The solvent has been subtracted, but not its noise, and its baseline is far out in some rows.
    rows, lowest = np.arange(len(total))[:, None], np.argsort(total, axis=1, kind="stable")
    by_row = 1.5 * rough[rows, lowest[:, : total.shape[1] // 2]].mean(axis=1, keepdims=True)
    pedestal = values[rows, lowest[:, : 1 + total.shape[1] // 4]].mean(axis=1, keepdims=True)
    by_row += (PEDESTAL_ERROR * (pedestal - np.median(pedestal, axis=0))) ** 2
    return np.where(by_row > 3 * usual, by_row, usual)


class Window:
    """`values` and `weights` are (pixels, channels), for the channels that hold more than noise."""

    def __init__(self, cube: np.ndarray, shape: Shape, step: int = 1) -> None:
        self.step, self.unit = step, float(np.abs(cube).max()) / 1000
        """Values are counted in `unit`, to keep any detector within the range of single precision."""
        self.rows, self.columns, count = cube.shape
        self.shape, self.bells = shape, shape.bells(self.rows, self.columns)
        self.all_values = values = (cube.reshape(-1, count) / self.unit).astype(np.float32)
        narrow = shape.bells(self.rows, self.columns, 0.6)
        level = np.maximum(filtered(values, *(bell / bell.sum(axis=1, keepdims=True) for bell in narrow)), 0)

        # A fourth difference leaves little of a peak, and 70 times the variance of white noise.
        bends = (
            np.diff(np.eye(self.columns, dtype=np.float32), 4, axis=0) @ values.reshape(cube.shape) / 70**0.5
        )
        inner = level.reshape(cube.shape)[:, 2:-2]
        total_variance = (shape.noise / self.unit) ** 2
        # What it leaves of a narrow peak has the peak's own spectrum, which noise has not.
        shares = inner / (inner.sum(axis=2, keepdims=True) + 1e-20)
        rough = (bends - shares * bends.sum(axis=2, keepdims=True)) ** 2 / np.maximum(1 - shares, 0.5)
        usual = _usual(bends**2, inner, total_variance)
        self._standing = _standing(usual, rough, values.reshape(cube.shape)[:, 2:-2], inner)
        self.per_count = _per_count(rough, np.broadcast_to(self._standing, rough.shape), inner)
        around = 3, 2 * round(2 * shape.sigma2) + 1
        heights = maximum_filter(level.sum(axis=1).reshape(self.rows, self.columns), around)
        self._scatter = (TOLERANCE * shape.purity.drift) ** 2 * heights.reshape(-1, 1)

        smoothed = filtered(values, *self.bells)
        self._nearby = smoothed.clip(0) / np.float32(2 * np.pi * shape.sigma1 * shape.sigma2)
        squares = filtered(np.ones((len(values), 1), np.float32), *(bell**2 for bell in self.bells))
        snr = (smoothed / np.sqrt(squares * self.standing())).max(axis=0)
        kept = np.clip(np.count_nonzero(snr > LEAST_CHANNEL_SNR), 8, MOST_CHANNELS)
        self.channels = np.sort(np.argsort(-snr, kind="stable")[:kept])
        self.values, self.level = (each.take(self.channels, axis=1) for each in (values, level))
        self.weigh(self.level)

    def unbinned(self, images: np.ndarray, columns: int) -> np.ndarray:
        """(n, pixels) as non-negative (n, rows, columns) on the region's own grid."""
        images = images.reshape(-1, self.rows, self.columns)
        if self.step > 1:
            places = np.clip((np.arange(columns) + 0.5) / self.step - 0.5, 0, self.columns - 1)
            images = images @ make_interp_spline(np.arange(self.columns), np.eye(self.columns))(places).T
        return np.maximum(images, 0)

    def standing(self, channels: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(pixels, channels). Where counts are rare, a single one is no outlier."""
        return np.maximum(self._standing[:, 0, channels], 0.5 * self.per_count**2).repeat(
            self.columns, axis=0
        )

    def noise_variance(self) -> np.ndarray:
        return self.standing(self.channels) + self.per_count * self.level

    def weights_for(self, level: np.ndarray, channels: np.ndarray | slice = slice(None)) -> np.ndarray:
        variance = self.standing(channels) + level * (self.per_count + self._scatter)
        variance += FOOT * self._scatter * self._nearby[:, channels]
        return np.ascontiguousarray(1 / variance, np.float32)

    def weigh(self, level: np.ndarray) -> None:
        """Set the weights for the noise of this signal."""
        self.weights = self.weights_for(level, self.channels)
        self.weighted = self.weights * self.values

    def less(self, signal: np.ndarray) -> "Window":
        rest = copy(self)
        rest.values = self.values - signal
        rest.weighted = self.weights * rest.values
        return rest

    def learn(self, residual: np.ndarray) -> bool:
        """Lower the noise to what a model leaves, if narrow peaks have inflated the first estimate."""
        # A fit takes some of the noise with it.
        per_count = 1.3 * _per_count(residual**2, self.standing(self.channels), self.level)
        if per_count >= 0.6 * self.per_count:
            return False
        self.per_count = per_count
        self.weigh(self.level)
        return True
