"""Alerts, verdicts and sample types."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["warn", "fail"]
Verdict = Literal["pass", "warn", "fail"]
SampleType = Literal["sample", "qc", "blank", "standard"]

VERDICTS: tuple[Verdict, ...] = ("pass", "warn", "fail")
TYPE_WORDS: dict[str, SampleType] = {
    "blank": "blank",
    "qc": "qc",
    "std": "standard",
    "cal": "standard",
    "standard": "standard",
}


@dataclass(frozen=True)
class Alert:
    rule: str
    severity: Severity
    message: str
    at_s: float | None = None
    """The time in the run at which it was raised; None after the run's end."""


@dataclass(frozen=True)
class Unchecked:
    """A rule that applies to the run, but could not be judged."""

    rule: str
    reason: str


def verdict_of(alerts: Iterable[Alert]) -> Verdict:
    return VERDICTS[max((VERDICTS.index(alert.severity) for alert in alerts), default=0)]


def sample_type_in(run_name: str) -> SampleType:
    """Digits and punctuation part words: `QC01` is a QC run, `calcium` is no standard."""
    words = re.findall(r"[^\W\d_]+", run_name.lower())
    return next((kind for word, kind in TYPE_WORDS.items() if word in words), "sample")
