"""Control charts: Levey-Jennings with Westgard's rules, EWMA and CUSUM, on limits that stay frozen."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

CHARTS = {
    "shift1_s": "First-dimension drift",
    "shift2_s": "Second-dimension drift",
    "response_ratio": "Response",
    "width1_ratio": "First-dimension width",
    "width2_ratio": "Second-dimension width",
    "tailing_ratio": "Tailing",
    "noise_ratio": "Noise",
    "bleed_ratio": "Bleed",
}
EWMA_WEIGHT, EWMA_SIGMAS = 0.2, 3.0
CUSUM_SLACK, CUSUM_LIMIT = 0.5, 5.0
LEAST_SD = 1e-3


class ChartLimits(BaseModel):
    mean: float
    sd: float
    runs: int
    since: str
    until: str
    """When the first and the last run of the baseline period started."""

    @classmethod
    def of(cls, values: Sequence[float], since: str, until: str) -> "ChartLimits":
        sd = max(float(np.std(values, ddof=1)), LEAST_SD)
        return cls(mean=float(np.mean(values)), sd=sd, runs=len(values), since=since, until=until)


class ChartPoint(NamedTuple):
    z: float
    ewma: float
    """In the metric's unit."""
    cusum_high: float
    cusum_low: float
    signals: list[str]


def westgard(z: Sequence[float]) -> list[str]:
    """The rules that the last value breaks."""

    def on_one_side(count: int, beyond: float) -> bool:
        return len(z) >= count and (min(z[-count:]) > beyond or max(z[-count:]) < -beyond)

    broken = {
        "1-3s": on_one_side(1, 3),
        "2-2s": on_one_side(2, 2),
        "R-4s": max(z[-2:]) > 2 and min(z[-2:]) < -2,
        "4-1s": on_one_side(4, 1),
        "10-x": on_one_side(10, 0),
    }
    return [rule for rule, is_broken in broken.items() if is_broken]


def chart(values: Sequence[float], limits: ChartLimits) -> list[ChartPoint]:
    points, scores = [], list[float]()
    ewma = high = low = 0.0
    for count, value in enumerate(values, 1):
        scores.append(z := float(value - limits.mean) / limits.sd)
        ewma += EWMA_WEIGHT * (z - ewma)
        high, low = max(0.0, high + z - CUSUM_SLACK), max(0.0, low - z - CUSUM_SLACK)
        ewma_sd = math.sqrt(EWMA_WEIGHT / (2 - EWMA_WEIGHT) * (1 - (1 - EWMA_WEIGHT) ** (2 * count)))
        signals = westgard(scores)
        signals += ["EWMA"] * (abs(ewma) > EWMA_SIGMAS * ewma_sd) + ["CUSUM"] * (max(high, low) > CUSUM_LIMIT)
        points.append(ChartPoint(z, limits.mean + ewma * limits.sd, high, low, signals))
    return points
