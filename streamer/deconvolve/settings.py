"""The method's settings for deconvolution."""

from typing import Literal

from pydantic import Field

from ..settings import Settings


class DeconvolveSettings(Settings):
    enabled: bool = True
    """Without it, the compounds are the live stage's peaks."""
    model: Literal["auto", "parafac", "parafac2", "mcr_als"] = "auto"
    """For runs with spectra. `auto` is `parafac`, which does best on real runs."""
    engine: Literal["numba", "tensorly"] = "numba"
    """What fits PARAFAC and PARAFAC2. tensorly is much slower, and has no MCR-ALS."""
    mcr_start: Literal["purest_variables", "evolving_factors"] = "purest_variables"
    """Where the model `mcr_als` starts from."""
    budget: float = Field(default=3.0, gt=0)
    """The work allowed for a region with spectra, counted in steps; 1 is about a second."""
