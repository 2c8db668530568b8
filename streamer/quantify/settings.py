"""The method's targets."""

from pydantic import Field

from ..settings import Settings


class Target(Settings):
    """Its position is on the reference's axes."""

    name: str = Field(min_length=1)
    rt1_s: float
    rt2_s: float
