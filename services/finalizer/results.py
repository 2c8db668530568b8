"""Publishing what the workers return: the store, the result files and the events."""

import json
import logging
from contextlib import suppress
from typing import Any

from streamer.qc.alerts import Alert, verdict_of
from streamer.qc.case import Norms
from streamer.qc.rules import recovery_outcome

from ..context import Hub
from ..store.records import Run, Stage
from .amounts import Written, rows_csv
from .report import run_report
from .resolve import Resolved
from .verdict import Judgement, VerdictJob

log = logging.getLogger(__name__)

LATER_FILES = ("chromatogram.png", "spectra.msp", "compounds.csv")


def publish_verdict(hub: Hub, job: VerdictJob, judgement: Judgement) -> None:
    run, runs, results = job.run, hub.store.runs, hub.folders.results(job.run)
    with hub.store.transaction():
        if not runs.is_current(run):
            return
        reference_id = _settle_series(hub, job, judgement)
        standing = {alert["rule"] for alert in hub.store.alerts.of_run(run.id)}
        hub.withdraw_alerts(run, standing - {alert.rule for alert in judgement.alerts})
        for alert in judgement.alerts:
            hub.raise_alert(run, alert)
        hub.notices.cleared(run, judgement.cleared)
        reference = runs.get(reference_id).name if reference_id else None
        report = run_report(run, judgement, hub.store.alerts.of_run(run.id), job.sample_type, reference)
        if run.judged_take != run.take:
            for name in LATER_FILES:
                hub.folders.put(results / name, None)
        hub.folders.put(results / "peaks.csv", judgement.peaks_csv)
        tables = {
            "targets.csv": judgement.targets.targets_csv if judgement.targets else None,
            "groups.csv": rows_csv(judgement.groups) if judgement.groups else None,
        }
        for name, content in tables.items():
            if content:
                hub.folders.put(results / name, content)
            else:
                hub.folders.put(results / name, None)
        _write_report(hub, run, report)
        if run.series_id != job.series_id or not judgement.entry:
            hub.store.readings.put(run.id, None)
        runs.update(
            run.id,
            stage=Stage.JUDGED,
            judged_take=run.take,
            reference_id=reference_id,
            series_id=job.series_id,
        )
        if judgement.entry and judgement.targets:
            # The sheet may have changed while the run was judged.
            if (known := hub.samples.known_amounts(run)) is not None:
                judgement.entry.known = known
            hub.store.readings.put(run.id, judgement.entry)
            hub.store.readings.written(run.id, judgement.targets.digest)
        hub.notices.judged(run, report)
    hub.folders.drop_earlier_takes(run)
    log.info("%s: %s, %s peaks", run.label, report["verdict"], report["metrics"].get("peaks", "no"))
    hub.announce("result", run, **report)


def _settle_series(hub: Hub, job: VerdictJob, judgement: Judgement) -> int | None:
    """Record what the run means for its series, and return its reference.

    Runs that stood on an earlier take of it, or on it though it proved unfit, are judged again.
    """
    run, store = job.run, hub.store
    for series in store.series.resting_on(run.id):
        is_own, is_new_take = series.id == job.series_id, run.judged_take != run.take
        # One that the user chose after the run was judged stands for as long as the run has a chromatogram.
        is_fit = (
            judgement.is_reference if is_own else bool(judgement.metrics) and series.first_run_id > run.id
        )
        lost_reference = series.reference_id == run.id and not is_fit
        lost_anchor = series.anchor_id == run.id and not (is_own and judgement.is_anchor)
        if is_new_take or lost_reference or lost_anchor:
            series.reference_id = None if lost_reference else series.reference_id
            series.anchor_id, series.norms = None, Norms()
            store.series.save(series)
            for later in store.runs.of_series(series.id):
                if later.id > run.id:
                    store.runs.rejudge(later.id)
    if job.series_id is None:
        return None
    series = store.series.get(job.series_id)
    if judgement.is_reference:
        series.reference_id = run.id
    is_first_anchor = judgement.is_anchor and series.anchor_id is None
    if is_first_anchor:
        series.anchor_id = run.id
    if judgement.norms and (is_first_anchor or not judgement.is_anchor):
        series.norms = judgement.norms
    store.series.save(series)
    return series.reference_id


def publish_files(hub: Hub, run: Run, files: dict[str, bytes], **learnt: Any) -> None:
    """`learnt` goes into the next revision of run.json."""
    with hub.store.transaction():
        if not hub.store.runs.is_current(run):
            return
        for name, content in files.items():
            hub.folders.put(hub.folders.results(run) / name, content)
        if learnt and (report := hub.store.runs.get(run.id).report):
            report |= learnt | {"revision": report["revision"] + 1}
            _write_report(hub, run, report)
            hub.announce("result", run, **report)
    if files:
        hub.announce("files", run, files=list(files))


def publish_compounds(hub: Hub, run: Run, resolved: Resolved) -> None:
    publish_files(hub, run, resolved.files)
    with hub.store.transaction():
        is_news = resolved.readings or resolved.has_windows
        if is_news and hub.store.runs.is_current(run) and (entry := hub.store.readings.get(run.id)):
            entry.readings["compound"], entry.has_windows = resolved.readings, resolved.has_windows
            hub.store.readings.put(run.id, entry)


def publish_amounts(hub: Hub, run: Run, version: int, targets: Written) -> None:
    """New amounts may raise or withdraw `recovery`, and so change the verdict."""
    settings, store = run.header.method.qc, hub.store
    with store.transaction():
        if not store.runs.is_current(run) or not store.readings.written(run.id, targets.digest, version):
            return
        outcome = recovery_outcome(targets.recoveries, settings.recovery)
        if isinstance(outcome, Alert):
            hub.raise_alert(run, outcome)
        else:
            hub.withdraw_alerts(run, {"recovery"})
        alerts, before = store.alerts.of_run(run.id), run.report or {}
        verdict = verdict_of(Alert(each["rule"], each["severity"], each["message"]) for each in alerts)
        learnt = targets.report | {"alerts": alerts, "verdict": verdict}
        if any(before.get(key) != value for key, value in learnt.items()):
            publish_files(hub, run, {"targets.csv": targets.targets_csv}, **learnt)
        if verdict != before.get("verdict"):
            hub.notices.judged(run, store.runs.get(run.id).report or {})


def close_run(hub: Hub, run: Run) -> None:
    with hub.store.transaction():
        if not hub.store.runs.is_current(run):
            return
        hub.store.runs.update(run.id, stage=Stage.DONE)
    # The journal of a file is only a working copy.
    if not run.header.is_fed:
        with suppress(OSError):
            hub.folders.journal(run).unlink()


def _write_report(hub: Hub, run: Run, report: dict[str, Any]) -> None:
    text = json.dumps(report, indent=2, ensure_ascii=False, allow_nan=False)
    hub.folders.put(hub.folders.results(run) / "run.json", f"{text}\n".encode())
    hub.store.runs.update(run.id, report=report)
