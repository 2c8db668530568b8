"""Gathering from the store all that a verdict needs."""

from streamer.qc.case import Earlier, Norms

from ..context import Context
from ..store.records import Run
from .verdict import VerdictJob

HISTORY_RUNS = 300


def verdict_job(context: Context, run: Run) -> VerdictJob:
    assert run.folding
    store, sample_type = context.store, context.samples.sample_type(run)
    own = run, sample_type, context.folders.data(run), context.folders.journal(run)
    if run.folding.period is None:
        return VerdictJob(*own)
    key = run.instrument, run.header.method_name, run.folding.period.period_s
    series = store.series.find(*key, run.id) or store.series.open(*key)
    earlier = store.runs.of_series(series.id, before=run.id, limit=HISTORY_RUNS)
    injections = [
        each.id for each in earlier if each.sample_type != "blank" and each.metrics.get("solid_peaks")
    ]
    has_first_qc = sample_type == "qc" and series.first_qc_id is not None and series.first_qc_id < run.id
    # A run that the sheet no longer lists keeps its known amounts.
    known = context.samples.known_amounts(run)
    if known is None:
        known = entry.known if (entry := store.readings.get(run.id)) else {}
    return VerdictJob(
        *own,
        known=known,
        readings=store.readings.of_series(series.id, HISTORY_RUNS) if run.header.method.targets else [],
        series_id=series.id,
        reference=context.judged_folder(run, series.reference_id),
        first_qc=context.judged_folder(run, series.first_qc_id) if has_first_qc else None,
        previous=context.judged_folder(run, injections[-1])
        if injections and sample_type == "blank"
        else None,
        history=[Earlier(each.started_at, each.verdict == "pass", each.metrics) for each in earlier],
        # What was learnt against an earlier attempt of this very run no longer holds.
        norms=Norms() if series.first_qc_id == run.id and run.judged_attempt != run.attempt else series.norms,
    )
