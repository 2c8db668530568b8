"""The method's settings for alignment."""

from typing import Literal

from ..settings import Settings


class AlignSettings(Settings):
    model: Literal["auto", "none", "shift", "affine", "polynomial", "local"] = "auto"
    """The map onto the reference; `auto` goes by held-out error. Drift does not depend on it."""
