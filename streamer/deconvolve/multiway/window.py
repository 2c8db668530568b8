"""A region's data with a weight for every value, from noise that the region itself shows."""

from typing import NamedTuple

import numpy as np

MOST_CHANNELS = 160
LEAST_CHANNEL_SNR = 3.5


class Shape(NamedTuple):
    """What a peak is expected to look like, in pixels."""

    sigma1: float
    sigma2: float
    skew: float
    misfit: float
    """How far a peak may depart from any model, as a share of its signal."""

    def bells(self, rows: int, columns: int, width: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """For both dimensions, a Gaussian centred on every pixel."""
        first, second = (
            np.exp(-0.5 * (np.subtract.outer(np.arange(count), np.arange(count)) / (width * sigma)) ** 2)
            for count, sigma in ((rows, self.sigma1), (columns, self.sigma2))
        )
        return first * (first > 1e-9), second * (second > 1e-9)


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


def _per_count(squares: np.ndarray, standing: np.ndarray, level: np.ndarray) -> float:
    """The variance that a unit of signal adds: 1 for counts, 0 for an absorbance."""
    loud = level > 3 * np.sqrt(standing)
    # Half of all squared normal deviates are under 0.455.
    return max(float(np.median((squares / 0.455 - standing)[loud] / level[loud])), 0.0) if loud.any() else 0.0


class Window:
    """`values` and `weights` are (pixels, channels), for the channels that hold more than noise."""

    def __init__(self, cube: np.ndarray, shape: Shape) -> None:
        self.rows, self.columns, count = cube.shape
        self.shape, self.bells = shape, shape.bells(self.rows, self.columns)
        self.all_values = values = cube.reshape(-1, count).astype(float)
        narrow = (
            bell / bell.sum(axis=1, keepdims=True) for bell in shape.bells(self.rows, self.columns, 0.6)
        )
        level = np.maximum(filtered(values, *narrow), 0)

        # A fourth difference leaves little of a peak, and 70 times the variance of white noise.
        rough = np.diff(values.reshape(cube.shape), 4, axis=1).reshape(-1, count) ** 2 / 70
        inner = level.reshape(cube.shape)[:, 2:-2].reshape(-1, count)
        total = inner.sum(axis=1)
        quiet = (total <= np.median(total)) | (total <= 0)
        if not (rough[quiet].any(axis=1).mean() > 0.5):
            quiet = rough.any(axis=1) & (total <= np.quantile(total[rough.any(axis=1)], 0.5))
        standing = rough[quiet].mean(axis=0)
        standing = np.maximum(standing, max(np.median(standing[standing > 0]), (1e-6 * values.max()) ** 2))
        self.per_count = _per_count(rough, standing, inner)
        # Where counts are rare, a single one is no outlier.
        self.all_standing = np.maximum(standing, min(0.5 * self.per_count**2, 10 * np.median(standing)))

        squares = filtered(np.ones((len(values), 1)), *(bell**2 for bell in self.bells))
        snr = (filtered(values, *self.bells) / np.sqrt(squares)).max(axis=0) / np.sqrt(self.all_standing)
        kept = np.clip(np.count_nonzero(snr > LEAST_CHANNEL_SNR), 8, MOST_CHANNELS)
        self.channels = np.sort(np.argsort(-snr, kind="stable")[:kept])
        self.values, self.level, self.standing = (
            np.ascontiguousarray(each[..., self.channels]) for each in (values, level, self.all_standing)
        )
        self.weigh(self.level)

    def weights_for(self, level: np.ndarray, standing: np.ndarray) -> np.ndarray:
        return 1 / (standing + level * (self.per_count + self.shape.misfit**2 * level))

    def weigh(self, level: np.ndarray) -> None:
        """Set the weights for the noise of this signal."""
        self.weights = self.weights_for(level, self.standing)
        weighted = self.weights * self.values
        self.by_pixel, self.by_channel = (self.weights, weighted), (self.weights.T.copy(), weighted.T.copy())
        self.chi_squared = float(np.vdot(weighted, self.values))

    def learn(self, model: np.ndarray) -> None:
        """Lower the noise to what a model leaves: narrow peaks inflate the first estimate."""
        per_count = _per_count((self.values - model) ** 2, self.standing, self.level)
        if per_count < 0.7 * self.per_count:
            self.per_count = per_count
            self.weigh(self.level)
