"""What a dashboard may see of a run that is being folded."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamer.timing import Timing


@dataclass(eq=False)
class LiveView:
    """The processor only appends to it, so other threads may read it. Folding again makes a new one."""

    run: str
    folder: Path
    timing: Timing
    modulations: int = 0
    noise: float = 0.0
    usual_end_s: float | None = None
    peaks: list[np.ndarray] = field(default_factory=list)
    match: dict[str, Any] | None = None
    """The drift and the landmarks at the last look."""
