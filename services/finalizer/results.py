"""Publishing what the workers return: the store, the result files and the events."""

import json
import logging
from contextlib import suppress
from typing import Any

from streamer.files import write_whole

from ..hub import Hub
from ..records import Run, Stage
from .report import run_report
from .verdict import Judgement, VerdictJob

log = logging.getLogger(__name__)

LATER_FILES = ("chromatogram.png", "spectra.msp", "compounds.csv")


def publish_verdict(hub: Hub, job: VerdictJob, judgement: Judgement) -> None:
    run, runs, results = job.run, hub.store.runs, hub.folders.results(job.run)
    with hub.store.transaction():
        if not runs.is_current(run):
            return
        reference_id = _settle_reference(hub, job, judgement)
        standing = {alert["rule"] for alert in hub.store.alerts.of_run(run.id)}
        hub.withdraw_alerts(run, standing - {alert.rule for alert in judgement.alerts})
        for alert in judgement.alerts:
            hub.raise_alert(run, alert)
        reference = runs.get(reference_id).name if reference_id else None
        report = run_report(run, judgement, hub.store.alerts.of_run(run.id), job.sample_type, reference)
        if run.judged_take != run.take:
            for name in LATER_FILES:
                (results / name).unlink(missing_ok=True)
        write_whole(results / "peaks.csv", judgement.peaks_csv)
        _write_report(hub, run, report)
        runs.update(run.id, stage=Stage.JUDGED, judged_take=run.take, reference_id=reference_id)
        if report["status"] == "failed":
            close_run(hub, run)
    hub.folders.drop_earlier_takes(run)
    log.info("%s: %s, %s peaks", run.label, report["verdict"], report["metrics"].get("peaks", "no"))
    hub.announce("result", run, **report)


def _settle_reference(hub: Hub, job: VerdictJob, judgement: Judgement) -> int | None:
    """Record a new reference, and have the runs that stood on an outdated one judged again."""
    run, runs, references = job.run, hub.store.runs, hub.store.references
    was_reference, is_reference = job.reference_id == run.id, judgement.is_reference
    is_new_take = run.judged_take != run.take
    if (was_reference and not is_reference) or (is_new_take and not was_reference):
        references.retire(run)
    if is_reference and not was_reference:
        assert run.folding and run.folding.period
        references.choose(run, run.folding.period.period_s)
    if is_new_take or (was_reference and not is_reference):
        for run_id in runs.judged_against(run):
            runs.rejudge(run_id)
    return run.id if is_reference else None if was_reference else job.reference_id


def publish_files(hub: Hub, run: Run, files: dict[str, bytes], **learnt: Any) -> None:
    """`learnt` goes into the next revision of run.json."""
    with hub.store.transaction():
        if not hub.store.runs.is_current(run):
            return
        for name, content in files.items():
            write_whole(hub.folders.results(run) / name, content)
        if learnt and (report := hub.store.runs.get(run.id).report):
            report |= learnt | {"revision": report["revision"] + 1}
            _write_report(hub, run, report)
            hub.announce("result", run, **report)
    if files:
        hub.announce("files", run, files=list(files))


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
    write_whole(hub.folders.results(run) / "run.json", f"{text}\n".encode())
    hub.store.runs.update(run.id, report=report)
