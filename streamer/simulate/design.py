"""What is simulated: a method and its sample (`Design`), and the instrument's state (`Conditions`)."""

from typing import Literal

from pydantic import Field

from ..settings import Settings


class Design(Settings):
    """Runs of one design hold the same compounds. Levels are in standard deviations of the noise."""

    seed: int = Field(default=0, ge=0)
    sample: Literal["mixture", "jet-fuel"] = "mixture"
    """A mixture is spread over the whole plane. For a jet fuel, `wrapped` and `coeluting` do not apply."""
    detector: Literal["fid", "ms"] = "fid"
    period_s: float = Field(default=6.0, gt=0)
    rate_hz: float = Field(default=100.0, gt=0)
    start_s: float = 0.0
    duration_s: float = Field(default=1200.0, gt=0)
    compounds: int = Field(default=250, ge=0)
    snr_range: tuple[float, float] = (8.0, 3000.0)
    sigma1_periods: float = Field(default=0.7, gt=0)
    sigma2_periods: float = Field(default=0.007, gt=0)
    """In the middle of the second dimension; later peaks are wider."""
    skew: float = 0.006
    """The share of its second-dimension retention that a compound loses with each modulation."""
    tailing: float = Field(default=0.5, ge=0)
    """The time constant of the tail, in second-dimension sigmas."""
    overload: float = Field(default=1.5, ge=0)
    """How fast slices front and move late as they grow. At 1.5, one of S/N 3000 is about a sigma late."""
    active: float = Field(default=0.2, ge=0, le=1)
    """The share of compounds with long tails in both dimensions."""
    wrapped: float = Field(default=0.05, ge=0, le=1)
    """The share of compounds that wrap round."""
    coeluting: float = Field(default=0.0, ge=0, le=1)
    """The share of compounds placed one to three sigmas from another."""
    streaks: int = Field(default=2, ge=0)
    faint_streaks: int = Field(default=24, ge=0)
    """These come with the `streaks`: a run without those has none."""
    unresolved_bands: int = Field(default=2, ge=0)
    """Broad, lumpy bands under a mixture's compounds. A jet fuel has its own."""
    bleed: float = Field(default=150.0, ge=0)
    solvent: float = Field(default=20_000.0, ge=0)
    ripple: float = Field(default=0.0, ge=0)
    spikes: int = Field(default=0, ge=0)
    colour: float = Field(default=0.5, ge=0, lt=1)
    """FID only: the correlation of the noise between neighbouring scans."""
    noise: float = Field(default=0.02, gt=0)
    """FID only: the noise in the file's unit, which scales the whole signal. MS signals are counts."""
    channels: int = Field(default=200, ge=10)
    """MS only: unit masses from m/z 40."""

    def ideal(self) -> "Design":
        """The same compounds with textbook shapes, and without faint streaks or unresolved bands."""
        return self.model_copy(
            update={"overload": 0.0, "active": 0.0, "faint_streaks": 0, "unresolved_bands": 0}
        )


class Conditions(Settings):
    """How one injection departs from the design. Factors of 1 and shifts of 0 are nominal."""

    seed: int = Field(default=0, ge=0)
    """Draws the noise and the scatter of single peaks."""
    shift1_s: float = 0.0
    stretch1: float = 1.0
    shift2_s: float = 0.0
    stretch2: float = 1.0
    response: float = 1.0
    """Scales the compounds; 0 is a blank."""
    amounts: dict[int, float] = Field(default_factory=dict)
    """Scales single compounds, by their number."""
    peak_scatter: float = 0.0
    """The relative standard deviation of single compounds' volumes."""
    exchanged: float = 0.0
    """The share of compounds replaced by others."""
    solvent: float = 1.0
    noise: float = 1.0
    bleed: float = 1.0
    width: float = 1.0
    tailing: float = 1.0
    period: float = 1.0
    """Scales the modulator's real period."""
    ceiling: float | None = None
    """The detector saturates this many noise levels above the baseline."""
    dropout: tuple[float, float] | None = None
    """The signal reads zero between these shares of the run."""
    length: float = 1.0
    """The share of the run that is recorded."""
