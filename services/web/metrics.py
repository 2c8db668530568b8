"""Prometheus metrics. Those of instruments are read from the store, so a restart does not reset them."""

import shutil
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..engine import Engine
from ..records import Stage


class Metrics(Collector):
    def __init__(self, engine: Engine) -> None:
        self._engine, self._store = engine, engine.hub.store

    def collect(self) -> Iterator[Metric]:
        yield from self._instruments()
        yield from self._service()

    def _instruments(self) -> Iterator[Metric]:
        runs = GaugeMetricFamily("gcxgc_runs", "Judged runs.", labels=["instrument", "verdict"])
        for instrument, verdict, count in self._store.runs.verdict_counts():
            runs.add_metric([instrument, verdict], count)
        drift = GaugeMetricFamily(
            "gcxgc_drift_seconds",
            "Median retention shift of the last run.",
            labels=["instrument", "dimension"],
        )
        peaks = GaugeMetricFamily("gcxgc_peaks", "Peaks in the last run.", labels=["instrument"])
        for instrument in self._store.runs.instruments():
            for report in self._store.runs.reports(instrument, 1):
                if report["drift"]:
                    drift.add_metric([instrument, "1"], report["drift"]["rt1_s"])
                    drift.add_metric([instrument, "2"], report["drift"]["rt2_s"])
                if report["metrics"]:
                    peaks.add_metric([instrument], report["metrics"]["peaks"])
        yield from (runs, drift, peaks)

    def _service(self) -> Iterator[Metric]:
        engine = self._engine
        followers = list(engine.processor.followers.values())
        yield GaugeMetricFamily("gcxgc_open_runs", "Runs in the live stages.", len(followers))
        lag_s = max((follower.lag_s for follower in followers), default=0.0)
        yield GaugeMetricFamily("gcxgc_lag_seconds", "Signal received but not yet processed.", lag_s)
        queue = GaugeMetricFamily("gcxgc_queued_runs", "Ended runs that wait for a stage.", labels=["stage"])
        for name, stage in (("fold", Stage.LIVE), ("verdict", Stage.FOLDED), ("deconvolution", Stage.JUDGED)):
            queue.add_metric([name], self._store.runs.count_ended_at(stage))
        yield queue
        yield GaugeMetricFamily(
            "gcxgc_outbox_messages", "Notifications not yet delivered.", self._store.outbox.waiting()
        )
        errors = sum(loop.errors for loop in engine.loops)
        yield CounterMetricFamily("gcxgc_errors", "Errors inside the service.", errors)
        free = shutil.disk_usage(engine.hub.folders.root).free
        yield GaugeMetricFamily("gcxgc_disk_free_bytes", "Free space for results.", free)
