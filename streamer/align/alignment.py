"""The outcome of aligning a run to a reference: its drift, its landmarks and the map."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..timing import wrap
from .correction import Correction
from .mapping import Mapping


class Drift(NamedTuple):
    """This run minus the reference: the median over the matched landmarks, and their number."""

    rt1_s: float
    rt2_s: float
    matched: int


@dataclass(frozen=True)
class Alignment:
    reason: str | None = None
    """Why the runs do not match; None where they do."""
    drift: Drift | None = None
    pairs: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))
    """The matched landmarks, as indices into the run's and the reference's peaks, in the run's order.

    Of a match `through` another run, only those that the reference has too.
    """
    shifts_s: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """The fitted shift in rt1 and rt2 at each matched landmark, whichever model aligns the run."""
    model: str = "none"
    errors_s: dict[str, np.ndarray] = field(default_factory=dict)
    """The median absolute error at the landmarks in rt1 and rt2: `unaligned`, `residual`, `held_out`."""
    mapping: Mapping | None = None
    correction: Correction | None = None
    """From the images. It follows the mapping, or stands alone where the landmarks do not match."""
    refinement: dict[str, Any] | None = None
    """What `refine` chose, and whether its correction was kept."""
    is_ambiguous: bool = False
    through: str | None = None
    """The earlier run by way of which it was matched."""

    @property
    def has_map(self) -> bool:
        return self.mapping is not None or self.correction is not None

    def to_reference(self, rt1_s: np.ndarray, rt2_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in the run, on the reference's axes; NaN without a map."""
        return self._mapped(rt1_s, rt2_s, forward=True)

    def from_reference(self, rt1_s: np.ndarray, rt2_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in the reference, on the run's axes; NaN without a map."""
        return self._mapped(rt1_s, rt2_s, forward=False)

    def _mapped(self, rt1_s: np.ndarray, rt2_s: np.ndarray, forward: bool) -> tuple[np.ndarray, np.ndarray]:
        places_s = np.stack(np.broadcast_arrays(rt1_s, rt2_s), axis=-1).astype(float)
        mapped_s, known = np.full_like(places_s, np.nan), np.isfinite(places_s).all(axis=-1)
        if not self.has_map:
            return mapped_s[..., 0], mapped_s[..., 1]
        at_s = places_s[known]
        if self.correction and not forward:
            at_s = np.column_stack(self.correction.backward(*at_s.T))
        if mapping := self.mapping:
            at_s = (mapping.forward if forward else mapping.backward)(at_s)
            timing = (mapping.reference if forward else mapping.run).timing
            at_s = np.column_stack(wrap(at_s[:, 0], at_s[:, 1], timing.period_s))
        if self.correction and forward:
            at_s = np.column_stack(self.correction.forward(*at_s.T))
        mapped_s[known] = at_s
        return mapped_s[..., 0], mapped_s[..., 1]

    def summary(self) -> dict[str, Any]:
        """For run.json."""
        errors = dict.fromkeys(("unaligned", "residual", "held_out")) | {
            name: rounded(each_s) for name, each_s in self.errors_s.items()
        }
        model = None if self.reason else self.model
        refinement = {"refinement": self.refinement} if self.refinement else {}
        found = {"model": model, "matched": len(self.shifts_s), "through": self.through}
        return {**found, **errors, "reason": self.reason, **refinement}


def rounded(times_s: np.ndarray) -> dict[str, float]:
    return {"rt1_s": round(float(times_s[0]), 4), "rt2_s": round(float(times_s[1]), 5)}
