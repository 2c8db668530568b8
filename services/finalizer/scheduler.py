"""The thread that gives folded runs to the workers and publishes what comes back."""

import json
import logging
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.files import write_whole

from ..hub import Hub
from ..loop import Loop, cause_of
from ..records import Run, Stage
from . import resolve, verdict
from .report import failure, run_report
from .resolve import RESULT_FILES, ResolveJob
from .verdict import Judgement, VerdictJob
from .worker import Worker

log = logging.getLogger(__name__)

TRIES = 3
RECENT_RUNS = 500
"""How far back a change to the sample sheet reaches."""


class Finalizer(Loop):
    """Verdicts have workers of their own, so that no deconvolution delays one.

    An instrument's runs are judged one at a time and in order, since each may be the next one's reference.
    """

    def __init__(self, hub: Hub, judges: int) -> None:
        super().__init__("finalizer", hub.new_stage)
        self._hub, self._runs = hub, hub.store.runs
        timeout_s = hub.config.job_timeout_s
        self._judges = [Worker(verdict.warm_up, self.wake, timeout_s) for _ in range(judges)]
        self._resolvers = [Worker(resolve.warm_up, self.wake, timeout_s) for _ in range(hub.config.workers)]
        self._failures: Counter[tuple[int, int, Stage]] = Counter()
        self._last_error: dict[int, str] = {}
        self.seconds_spent: defaultdict[str, float] = defaultdict(float)
        self.jobs_done: Counter[str] = Counter()

    @property
    def is_warm(self) -> bool:
        return all(worker.warm.done() for worker in self._judges + self._resolvers)

    def close(self) -> None:
        for worker in self._judges + self._resolvers:
            worker.close()

    def step(self) -> float:
        if self._hub.samples.refresh():
            self._apply_sample_sheet()
        for worker in self._judges + self._resolvers:
            if (outcome := worker.outcome()) is not None:
                self._take(worker, outcome)
        self._start_verdicts()
        self._start_deconvolutions()
        return 0.5

    def _apply_sample_sheet(self) -> None:
        for instrument in self._runs.instruments():
            for run in self._runs.latest(instrument, RECENT_RUNS):
                if run.report and run.report["sample_type"] != self._hub.samples.sample_type(run):
                    self._runs.rejudge(run.id)

    def _reference_folder(self, run: Run, reference_id: int | None) -> Path | None:
        if reference_id is None or reference_id == run.id:
            return None
        reference = self._runs.get(reference_id)
        return self._hub.folders.data(reference, reference.judged_take)

    def _start_verdicts(self) -> None:
        for run in self._runs.next_to_judge():
            if any(worker.job and worker.job.run.instrument == run.instrument for worker in self._judges):
                continue
            assert run.folding
            period, sample_type = run.folding.period, self._hub.samples.sample_type(run)
            reference = self._hub.store.references.for_run(run, period.period_s) if period else None
            reference_id = reference.run_id if reference else None
            paths = self._hub.folders.data(run), self._hub.folders.journal(run)
            job = VerdictJob(
                run, sample_type, *paths, reference_id, self._reference_folder(run, reference_id)
            )
            if period is None:
                self._publish_verdict(job, failure(run))
            elif self._failures[run.id, run.epoch, run.stage] >= TRIES:
                self._publish_verdict(job, failure(run, self._last_error[run.id]))
            elif worker := next((worker for worker in self._judges if not worker.job), None):
                worker.submit(verdict.judge, job)

    def _start_deconvolutions(self) -> None:
        in_hand = {worker.job.run.id for worker in self._resolvers if worker.job}
        waiting = [
            run for run in self._runs.at_stage(Stage.JUDGED, len(self._resolvers)) if run.id not in in_hand
        ]
        for worker, run in zip(
            [worker for worker in self._resolvers if not worker.job], waiting, strict=False
        ):
            failures, folders = self._failures[run.id, run.epoch, run.stage], self._hub.folders
            reference_folder = self._reference_folder(run, run.reference_id)
            job = ResolveJob(
                run, folders.data(run), folders.journal(run), reference_folder, failures < TRIES - 1
            )
            if failures < TRIES:
                worker.submit(resolve.resolve, job)
            else:
                self._publish_compounds(job, {})

    def _take(self, worker: Worker, outcome: Any) -> None:
        """If publishing fails, as on a full disk, the worker keeps its result for the next try."""
        job, run = worker.job, worker.job.run
        kind = "verdict" if isinstance(job, VerdictJob) else "deconvolution"
        if not self._runs.is_current(run):
            pass
        elif isinstance(outcome, BaseException):
            self.errors += 1
            self._failures[run.id, run.epoch, run.stage] += 1
            self._last_error[run.id] = cause_of(outcome)
            log.error("%s: the %s failed: %s", run.label, kind, cause_of(outcome))
            log.debug("%s", run.label, exc_info=outcome)
        elif isinstance(job, VerdictJob):
            self._publish_verdict(job, outcome)
        else:
            self._publish_compounds(job, outcome)
        self.seconds_spent[kind] += time.monotonic() - worker.started_at
        self.jobs_done[kind] += 1
        worker.release()

    def _publish_verdict(self, job: VerdictJob, judgement: Judgement) -> None:
        hub, run, results = self._hub, job.run, self._hub.folders.results(job.run)
        with hub.store.transaction():
            if not self._runs.is_current(run):
                return
            reference_id = self._settle_reference(job, judgement)
            standing = {alert["rule"] for alert in hub.store.alerts.of_run(run.id)}
            hub.withdraw_alerts(run, standing - {alert.rule for alert in judgement.alerts})
            for alert in judgement.alerts:
                hub.raise_alert(run, alert)
            reference = self._runs.get(reference_id).name if reference_id else None
            report = run_report(run, judgement, hub.store.alerts.of_run(run.id), job.sample_type, reference)
            if run.judged_take != run.take:
                for name in RESULT_FILES:
                    (results / name).unlink(missing_ok=True)
            write_whole(results / "peaks.csv", judgement.peaks_csv)
            self._write_report(run, report)
            stage = Stage.DONE if report["status"] == "failed" else Stage.JUDGED
            self._runs.update(run.id, stage=stage, judged_take=run.take, reference_id=reference_id)
        hub.folders.drop_earlier_takes(run)
        if stage == Stage.DONE:
            self._let_go(run)
        log.info("%s: %s, %s peaks", run.label, report["verdict"], report["metrics"].get("peaks", "no"))
        hub.announce("result", run, **report)
        self.wake.set()

    def _settle_reference(self, job: VerdictJob, judgement: Judgement) -> int | None:
        """Record a new reference, and have the runs that stood on an outdated one judged again."""
        run, references = job.run, self._hub.store.references
        was_reference, is_reference = job.reference_id == run.id, judgement.is_reference
        if (was_reference and not is_reference) or (run.judged_take != run.take and not was_reference):
            references.retire(run)
        if is_reference and not was_reference:
            assert run.folding and run.folding.period
            references.choose(run, run.folding.period.period_s)
        if run.judged_take != run.take or (was_reference and not is_reference):
            for run_id in self._runs.judged_against(run):
                self._runs.rejudge(run_id)
        return run.id if is_reference else None if was_reference else job.reference_id

    def _publish_compounds(self, job: ResolveJob, files: dict[str, bytes]) -> None:
        run = job.run
        assert run.report
        with self._hub.store.transaction():
            if not self._runs.is_current(run):
                return
            for name, content in files.items():
                write_whole(self._hub.folders.results(run) / name, content)
            if not job.fits:
                revised = {
                    "revision": run.report["revision"] + 1,
                    "deconvolution_error": self._last_error[run.id],
                }
                self._write_report(run, run.report | revised)
                self._hub.announce("result", run, **run.report | revised)
            self._runs.update(run.id, stage=Stage.DONE)
        self._let_go(run)
        self._hub.announce("compounds", run, files=list(files))
        self.wake.set()

    def _write_report(self, run: Run, report: dict[str, Any]) -> None:
        text = json.dumps(report, indent=2, ensure_ascii=False, allow_nan=False)
        write_whole(self._hub.folders.results(run) / "run.json", f"{text}\n".encode())
        self._runs.update(run.id, report=report)

    def _let_go(self, run: Run) -> None:
        self._last_error.pop(run.id, None)
        self._failures = Counter({key: count for key, count in self._failures.items() if key[0] != run.id})
        # The journal of a file is only a working copy.
        if not run.header.is_fed:
            with suppress(OSError):
                self._hub.folders.journal(run).unlink()
