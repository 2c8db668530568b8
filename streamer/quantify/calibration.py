"""A calibration line by weighted least squares."""

import math
from typing import NamedTuple

import numpy as np

from .settings import Weighting

POWERS = {"none": 0, "1/x": 1, "1/x2": 2}
LOD_SIGMAS, LOQ_SIGMAS = 3.3, 10.0


class Line(NamedTuple):
    slope: float
    intercept: float
    r: float | None
    """Weighted like the line. It and the limits take three standards at two levels or more."""
    lod: float | None
    loq: float | None
    lowest: float
    highest: float

    def amount(self, response: float) -> float:
        return (response - self.intercept) / self.slope

    def flags(self, amount: float) -> list[str]:
        limits = {"below_lod": self.lod, "below_loq": self.loq}
        flags = [flag for flag, limit in limits.items() if limit is not None and amount < limit][:1]
        return ["below_range"] * (amount < self.lowest) + ["above_range"] * (amount > self.highest) + flags


def fit_line(amounts: np.ndarray, responses: np.ndarray, weighting: Weighting) -> Line | None:
    """One level gives a line through zero. None unless the response rises with the amount."""
    if not (amounts > 0).any():
        return None
    lowest, highest = float(amounts[amounts > 0].min()), float(amounts.max())
    if not np.ptp(amounts):
        slope = float(responses.mean()) / highest
        return Line(slope, 0.0, None, None, None, lowest, highest) if slope > 0 else None
    # The lowest level has the weight 1, so that the scatter is that of a response near the limits.
    weights = (lowest / np.maximum(amounts, lowest)) ** POWERS[weighting]
    (xx, xy), (_, yy) = np.cov(amounts, responses, aweights=weights, ddof=0).tolist()
    if not xy > 0:
        return None
    slope = xy / xx
    intercept = float(np.average(responses - slope * amounts, weights=weights))
    if len(amounts) < 3:
        return Line(slope, intercept, None, None, None, lowest, highest)
    sigma = math.sqrt(weights @ (responses - intercept - slope * amounts) ** 2 / (len(amounts) - 2)) / slope
    r = min(xy / math.sqrt(xx * yy), 1.0)
    return Line(slope, intercept, r, LOD_SIGMAS * sigma, LOQ_SIGMAS * sigma, lowest, highest)
