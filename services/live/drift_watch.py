"""Holding a running injection against its reference."""

from streamer.chromatogram import Chromatogram
from streamer.live.recorder import Recorder
from streamer.qc.drift import DriftMonitor

from ..context import Context
from ..store.records import Run
from .view import LiveView


class DriftWatch:
    def __init__(self, context: Context, run: Run, view: LiveView) -> None:
        self._context = context
        self._run = run
        self._view = view
        self._monitor: DriftMonitor | None = None

    def has_reference(self) -> bool:
        """One may turn up in mid-run, when the run before this one has been judged."""
        self._monitor = self._monitor or self._new_monitor()
        if self._monitor:
            self._view.usual_end_s = self._monitor.usual_end_s
        return self._monitor is not None

    def look(self, recorder: Recorder, peak_count: int) -> None:
        monitor = self._monitor
        if not (monitor and monitor.is_due(peak_count)):
            return
        so_far = recorder.so_far()
        if alert := monitor.look(so_far):
            self._context.alerts.raise_alert(self._run, alert)
        if drift := monitor.alignment.drift:
            landmarks = so_far.peaks[monitor.alignment.pairs[:, 0]][["rt1_s", "rt2_s"]].tolist()
            self._view.match = {"drift": drift._asdict(), "landmarks": landmarks}

    def _new_monitor(self) -> DriftMonitor | None:
        run = self._run
        method = run.header.method
        period_s = self._view.timing.period_s
        series = self._context.store.series.find(run.instrument, run.header.method_name, period_s, run.id)
        folder = self._context.judged_folder(run, series.reference_id) if series else None
        if folder is None or run.header.is_backlog or not method.qc.retention_drift.enabled:
            return None
        try:
            return DriftMonitor(Chromatogram.load(folder), method.alignment, method.qc.retention_drift)
        except FileNotFoundError:
            # The reference is just being replaced by its next attempt.
            return None
