"""The first job: align a run, judge it and make peaks.csv. It must be quick."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamer.align.alignment import Alignment, align
from streamer.align.columns import extra_columns
from streamer.align.warp import correlations
from streamer.chromatogram import Chromatogram
from streamer.method import Method
from streamer.qc.alerts import Alert, SampleType
from streamer.qc.assess import assess
from streamer.qc.case import Case, Earlier, Norms
from streamer.quantify.places import peaks_at

from ..journal import JournalReader
from ..records import Run
from ..tables import csv_bytes, peak_columns, plain

REPROCESSED = "reprocessed"


@dataclass(frozen=True)
class VerdictJob:
    """Each folder is None where there is no such run, other than this one."""

    run: Run
    sample_type: SampleType
    folder: Path
    journal: Path
    series_id: int | None = None
    reference: Path | None = None
    anchor: Path | None = None
    previous: Path | None = None
    history: list[Earlier] = field(default_factory=list)
    norms: Norms = field(default_factory=Norms)


@dataclass(frozen=True)
class Judgement:
    peaks_csv: bytes
    alerts: list[Alert]
    cleared: set[str] = field(default_factory=set)
    is_reference: bool = False
    is_anchor: bool = False
    is_conditioning: bool = False
    drift: dict[str, Any] | None = None
    alignment: dict[str, Any] | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    norms: Norms | None = None


def placed_columns(
    table: np.ndarray, run: Chromatogram, method: Method, alignment: Alignment, is_reference: bool
) -> dict[str, list[Any]]:
    """Peaks or compounds, with their places on the reference's axes."""
    places = table["rt1_s"], table["rt2_s"]
    columns = peak_columns(table, places if is_reference else alignment.to_reference(*places))
    extra = extra_columns(table, None if is_reference else alignment, run, method.alignment)
    return columns | {name: values.tolist() for name, values in extra.items()}


def _chromatogram(job: VerdictJob) -> Chromatogram:
    chromatogram, method = Chromatogram.load(job.folder), job.run.header.method
    if method.is_offline and not (job.folder / REPROCESSED).exists():
        from streamer.offline.reprocess import reprocess

        chromatogram = reprocess(chromatogram, lambda: JournalReader(job.journal), method)
        (job.folder / REPROCESSED).touch()
    return chromatogram


def _target_volumes(case: Case, method: Method) -> dict[str, float]:
    if not method.targets or (case.reference and case.alignment.drift is None):
        return {}
    rt1_s, rt2_s = np.array([(target.rt1_s, target.rt2_s) for target in method.targets]).T
    if case.reference:
        rt1_s, rt2_s = case.alignment.from_reference(rt1_s, rt2_s)
    found = peaks_at(rt1_s, rt2_s, case.run.peaks, case.run.timing.period_s)
    volumes = np.append(case.run.peaks["volume"], math.nan)[found]
    is_due = rt1_s < case.run.timing.time_s(case.run.scans)
    return {target.name: float(volumes[n]) for n, target in enumerate(method.targets) if is_due[n]}


def _case(job: VerdictJob) -> Case:
    run, method = job.run, job.run.header.method
    assert run.ending and run.folding
    chromatogram = _chromatogram(job)
    case = Case(
        chromatogram,
        job.sample_type,
        method.qc,
        started_at=run.started_at,
        is_provisional=run.ending.provisional,
        cut_short=run.ending.reason if run.ending.status == "truncated" else None,
        missing_s=run.folding.missing_scans / chromatogram.timing.rate_hz,
        problems=run.ending.problems,
        previous=Chromatogram.load(job.previous) if job.previous else None,
        history=job.history,
        norms=job.norms,
    )
    if job.reference:
        case.reference = Chromatogram.load(job.reference)
        case.alignment = align(chromatogram, case.reference, method.alignment)
    if job.anchor and job.anchor == job.reference:
        case.anchor, case.anchor_alignment = case.reference, case.alignment
    elif job.anchor:
        case.anchor = Chromatogram.load(job.anchor)
        case.anchor_alignment = align(chromatogram, case.anchor, type(method.alignment)())
    case.target_volumes = _target_volumes(case, method)
    return case


def judge(job: VerdictJob) -> Judgement:
    assert job.run.folding
    case = _case(job)
    outcome, alignment = assess(case, job.run.folding.alerts), case.alignment
    is_reference = case.reference is None and outcome.may_be_reference
    drift, summary = alignment.drift._asdict() if alignment.drift else None, alignment.summary()
    if is_reference:
        drift, summary = (
            {"rt1_s": 0.0, "rt2_s": 0.0, "matched": len(case.run.peaks)},
            summary | {"reason": None},
        )
    if case.reference:
        before, after = correlations(case.run, alignment, case.reference)
        summary |= {"correlation_before": before, "correlation_after": after}
    return Judgement(
        csv_bytes(placed_columns(case.run.peaks, case.run, job.run.header.method, alignment, is_reference)),
        outcome.alerts,
        outcome.cleared,
        is_reference,
        is_anchor=case.anchor is None and job.sample_type == "qc" and outcome.may_be_anchor,
        is_conditioning=outcome.is_conditioning,
        drift=plain(drift),
        alignment=plain(summary),
        metrics=plain(outcome.metrics),
        norms=outcome.norms,
    )


def warm_up() -> None:
    """Importing this module was all that was needed."""
