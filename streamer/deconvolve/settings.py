"""The method's settings for deconvolution."""

from ..settings import Settings


class DeconvolveSettings(Settings):
    enabled: bool = True
    """Without it, the compounds are the live stage's peaks."""
