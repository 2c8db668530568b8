"""Where every source hands in its runs: start, scans, stop."""

import logging
import statistics
from contextlib import suppress

import numpy as np

from streamer.formats import Reader

from ..context import Hub
from ..names import printable, safe_name
from ..store.records import Ending, Header, Run, Stage
from .journal import JournalWriter
from .peak_tables import keep_table

log = logging.getLogger(__name__)

USUAL_LENGTH_RUNS = 20
USUAL_LENGTH_SLACK = 0.005


class OpenRun:
    """Takes the scans of one run. What it has taken is on disk after `sync` or `stop`."""

    def __init__(self, hub: Hub, run: Run) -> None:
        self._hub, self.run = hub, run
        self._journal = JournalWriter(hub.folders.journal(run))

    def sync(self) -> None:
        try:
            self._journal.sync()
        except OSError as error:
            self._hub.storage.failed(self.run, error)
            raise

    @property
    def scans(self) -> int:
        return self._journal.scans

    def append(self, scans: np.ndarray) -> None:
        try:
            self._journal.append(scans)
        except OSError as error:
            self._hub.storage.failed(self.run, error)
            raise
        if self.run.header.is_fed:
            with suppress(OSError):
                self._hub.folders.scan_mark(self.run.instrument).touch()
        self._hub.storage.worked(self.run)
        self._hub.new_scans.set()

    def take_table(self, reader: Reader) -> None:
        if reader.peak_table:
            keep_table(self._hub.folders.data(self.run), reader.peak_table)

    def stop(self, ending: Ending) -> None:
        self.sync()
        runs = self._hub.store.runs
        with self._hub.store.transaction():
            ending = ending.model_copy(update={"scans": self.scans})
            # A sender that fell silent may always come back.
            if ending.provisional and not self.run.header.is_fed and (proof := self._proof_of_end()):
                ending = _confirmed(ending, proof)
            self.run = runs.update(self.run.id, ending=ending)
        self._hub.new_scans.set()

    def _proof_of_end(self) -> str | None:
        latest = self._hub.store.runs.latest(self.run.instrument, USUAL_LENGTH_RUNS)
        if any(run.id > self.run.id and run.header.format for run in latest):
            return "the next run has started"
        durations_s = [
            run.folding.duration_s
            for run in latest
            if run.id != self.run.id and run.header.method_name == self.run.header.method_name
            if run.folding and run.ending and run.ending.status == "complete" and not run.ending.provisional
        ]
        duration_s = self.scans / self.run.header.rate_hz
        if durations_s and abs(duration_s / (statistics.median(durations_s) or 1) - 1) < USUAL_LENGTH_SLACK:
            return "it has the usual length"
        return None


def _confirmed(ending: Ending, proof: str) -> Ending:
    return ending.model_copy(update={"provisional": False, "reason": f"{ending.reason}, and {proof}"})


def start_run(hub: Hub, instrument: str, name: str, header: Header) -> OpenRun:
    instrument, runs = safe_name(instrument), hub.store.runs
    with hub.store.transaction():
        for earlier in runs.provisional(instrument) if header.format else ():
            if earlier.header.is_fed or not earlier.ending:
                continue
            runs.update(earlier.id, ending=_confirmed(earlier.ending, "the next run has started"))
            runs.rejudge(earlier.id)
        run = runs.add(instrument, printable(name), header)
        # Left by a store that was deleted, or by a start that was rolled back.
        hub.folders.journal(run).unlink(missing_ok=True)
        opened = OpenRun(hub, run)
    log.info("%s: started", run.label)
    hub.announce("run_started", run)
    hub.new_stage.set()
    return opened


def retake_run(hub: Hub, run: Run, header: Header | None = None) -> OpenRun:
    """Open an ended run again; its results stand until new ones replace them.

    With a header its scans are to be given afresh. Without, they go on from those in its journal.
    """
    with hub.store.transaction():
        before = hub.store.runs.get(run.id)
        take = before.take + 1
        afresh = {"header": header, "journal": f"{run.id}-{take}.scans"} if header else {}
        run = hub.store.runs.update(
            run.id, stage=Stage.LIVE, take=take, epoch=before.epoch + 1, ending=None, folding=None, **afresh
        )
        if header:
            hub.folders.journal(run).unlink(missing_ok=True)
        opened = OpenRun(hub, run)
    if header:
        with suppress(OSError):
            hub.folders.journal(before).unlink()
    hub.withdraw_alerts(run, {"stalled", "truncated"})
    log.info("%s: goes on", run.label)
    hub.announce("run_started", run)
    return opened
