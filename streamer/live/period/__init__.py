"""The modulation period, estimated from the signal."""

from .estimator import Period, PeriodEstimator

__all__ = ["Period", "PeriodEstimator"]
