"""The method's QC limits."""

from pydantic import Field

from ..settings import Settings


class DriftLimits(Settings):
    rt1_periods: float = Field(default=1.0, gt=0)
    rt2_percent: float = Field(default=2.0, gt=0)
    """Of the period."""


class QcSettings(Settings):
    retention_drift: DriftLimits = DriftLimits()
