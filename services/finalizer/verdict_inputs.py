"""Gathering from the store all that a verdict needs."""

from pathlib import Path

from streamer.qc.case import Earlier, Norms

from ..context import Hub
from ..store.records import Run
from .verdict import VerdictJob

HISTORY_RUNS = 300


def judged_folder(hub: Hub, run: Run, other_id: int | None) -> Path | None:
    """Where another run's chromatogram is."""
    if other_id is None or other_id == run.id:
        return None
    other = hub.store.runs.get(other_id)
    return hub.folders.data(other, other.judged_take)


def verdict_job(hub: Hub, run: Run) -> VerdictJob:
    assert run.folding
    store, sample_type = hub.store, hub.samples.sample_type(run)
    own = run, sample_type, hub.folders.data(run), hub.folders.journal(run)
    if run.folding.period is None:
        return VerdictJob(*own)
    key = run.instrument, run.header.method_name, run.folding.period.period_s
    series = store.series.find(*key, run.id) or store.series.open(*key)
    earlier = store.runs.of_series(series.id, before=run.id, limit=HISTORY_RUNS)
    injections = [
        each.id for each in earlier if each.sample_type != "blank" and each.metrics.get("solid_peaks")
    ]
    is_anchored = sample_type == "qc" and series.anchor_id is not None and series.anchor_id < run.id
    # A run that the sheet no longer lists keeps its known amounts.
    known = hub.samples.known_amounts(run)
    if known is None:
        known = entry.known if (entry := store.readings.get(run.id)) else {}
    return VerdictJob(
        *own,
        known=known,
        readings=store.readings.of_series(series.id, HISTORY_RUNS) if run.header.method.targets else [],
        series_id=series.id,
        reference=judged_folder(hub, run, series.reference_id),
        anchor=judged_folder(hub, run, series.anchor_id) if is_anchored else None,
        previous=judged_folder(hub, run, injections[-1]) if injections and sample_type == "blank" else None,
        history=[Earlier(each.started_at, each.verdict == "pass", each.metrics) for each in earlier],
        # What was learnt against an earlier take of this very run no longer holds.
        norms=Norms() if series.anchor_id == run.id and run.judged_take != run.take else series.norms,
    )
