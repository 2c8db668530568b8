"""The method's settings for the signal stages."""

from pydantic import Field

from ..settings import Settings


class ModulationSettings(Settings):
    period_s: float | None = Field(default=None, gt=0)
    phase_s: float | None = None
    """Unless set here: the sender's, or 0."""


class BaselineSettings(Settings):
    orthogonal: bool = False


class PeakSettings(Settings):
    min_snr: float = Field(default=5.0, ge=3)


class SignalSettings(Settings):
    """The part of a method that turns scans into peaks."""

    modulation: ModulationSettings = ModulationSettings()
    baseline: BaselineSettings = BaselineSettings()
    peaks: PeakSettings = PeakSettings()
