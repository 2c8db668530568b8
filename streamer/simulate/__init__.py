"""Simulated runs and sequences with exact truth."""

from .design import Conditions, Design
from .run import SimulatedRun

__all__ = ["Conditions", "Design", "SimulatedRun"]
