"""The first job: align a run, judge it and make peaks.csv. It must be quick."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamer.align.alignment import Alignment, align
from streamer.align.warp import correlations
from streamer.chromatogram import Chromatogram
from streamer.qc.alerts import Alert, SampleType, verdict_of
from streamer.qc.drift import drift_alert

from ..journal import JournalReader
from ..records import Run
from ..tables import csv_bytes, peak_columns, plain

MIN_REFERENCE_PEAKS = 5
REPROCESSED = "reprocessed"


@dataclass(frozen=True)
class VerdictJob:
    run: Run
    sample_type: SampleType
    folder: Path
    journal: Path
    reference_id: int | None
    reference_folder: Path | None
    """None while the run's instrument and method have no other run as their reference."""


@dataclass(frozen=True)
class Judgement:
    peaks_csv: bytes
    alerts: list[Alert]
    is_reference: bool = False
    drift: dict[str, Any] | None = None
    alignment: dict[str, Any] | None = None
    metrics: dict[str, Any] = field(default_factory=dict)


def aligned_positions(table: np.ndarray, alignment: Alignment | None, is_reference: bool) -> tuple[Any, Any]:
    if is_reference:
        return table["rt1_s"], table["rt2_s"]
    if alignment is None:
        return np.full(len(table), np.nan), np.full(len(table), np.nan)
    return alignment.to_reference(table["rt1_s"], table["rt2_s"])


def judge(job: VerdictJob) -> Judgement:
    run, method = job.run, job.run.header.method
    assert run.ending and run.folding
    chromatogram = Chromatogram.load(job.folder)
    if method.is_offline and not (job.folder / REPROCESSED).exists():
        from streamer.offline.reprocess import reprocess

        chromatogram = reprocess(chromatogram, lambda: JournalReader(job.journal), method)
        (job.folder / REPROCESSED).touch()
    peaks = chromatogram.peaks
    alerts = list(run.folding.alerts)
    if run.ending.status == "truncated":
        alerts.append(Alert("truncated", "fail", f"The run is incomplete: {run.ending.reason}."))
    missing = [f"{run.folding.missing_scans:,} scans are missing"] if run.folding.missing_scans else []
    if problems := run.ending.problems or missing:
        alerts.append(Alert("signal_gap", "warn", "; ".join(problems)))
    metrics = {
        "peaks": len(peaks),
        "total_volume": peaks["volume"].sum(),
        "noise": np.median(chromatogram.noise),
    }

    is_usable = (
        job.sample_type != "blank" and len(peaks) >= MIN_REFERENCE_PEAKS and verdict_of(alerts) != "fail"
    )
    is_reference = job.reference_folder is None and is_usable
    alignment, drift = None, None
    summary: dict[str, Any] = {"reason": None if is_reference else "there is no reference yet"}
    if is_reference:
        drift = {"rt1_s": 0.0, "rt2_s": 0.0, "matched": len(peaks)}
    if job.reference_folder:
        reference = Chromatogram.load(job.reference_folder)
        alignment = align(chromatogram, reference, method.alignment)
        summary = alignment.summary()
        if alignment.drift:
            drift = alignment.drift._asdict()
            before, after = correlations(chromatogram, alignment, reference)
            summary |= {"correlation_before": before, "correlation_after": after}
        if alert := drift_alert(alignment, chromatogram.timing.period_s, method.qc.retention_drift):
            alerts.append(alert)
    peaks_csv = csv_bytes(peak_columns(peaks, aligned_positions(peaks, alignment, is_reference)))
    return Judgement(peaks_csv, alerts, is_reference, plain(drift), plain(summary), plain(metrics))


def warm_up() -> None:
    """Importing this module was all that was needed."""
