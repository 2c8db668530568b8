"""Following one run's journal through the live stages, and settling its period."""

import logging
import math

import numpy as np

from streamer.chromatogram import Chromatogram
from streamer.live.period import Period, PeriodEstimator
from streamer.live.recorder import Recorder
from streamer.qc.alerts import Alert
from streamer.qc.drift import DriftMonitor
from streamer.timing import Timing

from ..context import Hub
from ..finalizer.verdict_inputs import judged_folder
from ..ingest.journal import JournalReader, ScanDigest
from ..ingest.peak_tables import adopt_table
from ..store.records import Folding, PeriodUsed, Run
from ..store.series import SAME_PERIOD
from ..store.tables import peak_rows
from .view import LiveView

log = logging.getLogger(__name__)

FIRST_ESTIMATE_S = 60.0
ESTIMATE_GROWTH = 1.4
"""Early estimates come at run times that grow by this factor."""
RECENT_RUNS = 20
LOOK_MODULATIONS = 2
TABLE_SCATTER = 0.03
SLIP = 0.08
"""Nobody sets a period that differs from the last by a smaller share."""


def _estimated(period: Period) -> PeriodUsed:
    return PeriodUsed(
        period_s=period.period_s, source="estimated", measured_s=period.measured_s, snapped=period.snapped
    )


class Follower:
    """Reads the journal twice: ahead to learn the period, and behind to fold.

    Folding starts again from the first scan whenever the period or the time axis changes. So does
    a run that is resumed after a crash, and the results are those of an undisturbed one.
    """

    def __init__(self, hub: Hub, run: Run) -> None:
        self._hub, self.run = hub, run
        self._axis = self._stated_axis()
        self._period = self._stated_period() or self._last_period()
        self._survey_afresh()
        self._recorder: Recorder | None = None
        self._behind = JournalReader(hub.folders.journal(run))
        self._monitor: DriftMonitor | None = None
        self._peak_count = 0
        self.view: LiveView | None = None
        self._alerts: list[Alert] = []
        self._is_settled = False

    def step(self, run: Run) -> Folding | bool:
        """Do a little work. Returns the outcome when there is one, otherwise whether there is more to do."""
        self.run = run
        if run.ending and run.ending.status == "failed":
            return Folding(scans=0)
        if run.header.is_table:
            return self._adopt_table() if run.ending else False
        if self._axis != self._stated_axis():
            self._axis = self._stated_axis()
            self._survey_afresh()
        if (scans := self._ahead.read()) is not None:
            self._survey(scans)
        elif run.ending and not self._is_settled:
            self._settle_period()
        elif not run.ending and self.duration_s >= self._next_estimate_s:
            self._estimate_early()
        # A finished run waits for its period, rather than be folded twice.
        if self._period and (self._is_settled or not run.ending) and self._fold_more(self._period.period_s):
            return True
        return self._outcome() if self._is_settled else scans is not None

    @property
    def duration_s(self) -> float:
        return self._ahead.scans / self._axis[0]

    @property
    def lag_s(self) -> float:
        """How much of what has arrived is not yet folded."""
        return (self._ahead.scans - self._behind.scans) / self._axis[0] if self._period else 0.0

    def _adopt_table(self) -> Folding:
        # Tables of one method give periods that scatter by some tenths of a percent.
        if (last := self._last_period()) and self._period and self._period.source == "file":
            self._period = (
                last if abs(self._period.period_s / last.period_s - 1) < TABLE_SCATTER else self._period
            )
        if self._period:
            adopt_table(self._hub.folders.data(self.run), self._period.period_s)
        return Folding(scans=0, period=self._period)

    def _stated_axis(self) -> tuple[float, float]:
        header, ending = self.run.header, self.run.ending
        if ending and ending.rate_hz is not None and ending.start_s is not None:
            return ending.rate_hz, ending.start_s
        return header.rate_hz, header.start_s

    def _stated_period(self) -> PeriodUsed | None:
        header = self.run.header
        if period_s := header.method.modulation.period_s:
            return PeriodUsed(period_s=period_s, source="given")
        if header.period_s:
            return PeriodUsed(period_s=header.period_s, source="feed" if header.is_fed else "file")
        return None

    def _last_period(self) -> PeriodUsed | None:
        for run in self._hub.store.runs.latest(self.run.instrument, RECENT_RUNS):
            same_method = run.id != self.run.id and run.header.method_name == self.run.header.method_name
            if same_method and run.folding and run.folding.period:
                if run.folding.alerts and run.folding.period.source != "estimated":
                    continue
                period_s = run.folding.period.period_s
                if self.run.header.is_table or Timing.allows(self._axis[0], period_s):
                    return PeriodUsed(period_s=period_s, source="instrument")
        return None

    def _survey_afresh(self) -> None:
        self._ahead = JournalReader(self._hub.folders.journal(self.run))
        self._estimator, self._digest = PeriodEstimator(self._axis[0]), ScanDigest()
        self._missing_scans, self._next_estimate_s = 0, FIRST_ESTIMATE_S

    def _survey(self, scans: np.ndarray) -> None:
        total = scans.sum(axis=1, dtype=np.float64)
        missing = ~np.isfinite(total)
        total[missing] = np.nan
        self._missing_scans += int(missing.sum())
        self._estimator.push(total)
        if self.run.header.is_fed:
            self._digest.update(scans)

    def _estimate_early(self) -> None:
        self._next_estimate_s = ESTIMATE_GROWTH * self.duration_s
        # An early signal is thin evidence: it does not overturn a period that was stated.
        if self._stated_period() is None:
            known_s = self._period.period_s if self._period else None
            better = self._estimator.contradicts(known_s) if known_s else self._estimator.estimate()
            if better and Timing.allows(self._axis[0], better.period_s):
                self._period = _estimated(better)

    def _settle_period(self) -> None:
        self._is_settled = True
        if stated := self._stated_period():
            if shown := self._estimator.contradicts(stated.period_s):
                message = (
                    f"The signal repeats every {shown.period_s:.5g} s, but the run was folded at the "
                    f"{stated.period_s:.5g} s that was given. Check the period setting and the modulator."
                )
                self._alerts.append(Alert("modulation", "warn", message))
            return
        last, estimate = self._last_period(), self._estimator.estimate()
        self._period = _estimated(estimate) if estimate else last
        if last and estimate and estimate.snapped and estimate.period_s != last.period_s:
            # Streaks pull a blank's period a notch short; that is no reason to leave a round one.
            is_round = math.isclose(2 * last.period_s, round(2 * last.period_s))
            if is_round and not self._estimator.contradicts(last.period_s):
                self._period = last.model_copy(update={"measured_s": estimate.measured_s})
        if last and self._period:
            self._check_slip(last.period_s, self._period.period_s)

    def _check_slip(self, last_s: float, period_s: float) -> None:
        run = self.run
        series = self._hub.store.series.find(run.instrument, run.header.method_name, period_s, run.id)
        if SAME_PERIOD < abs(period_s / last_s - 1) < SLIP and not (series and series.reference_id):
            message = (
                f"The signal repeats every {period_s:.5g} s, where the last run did every {last_s:.5g} s. "
                "Unless the method was changed, this suggests the modulator's timing."
            )
            self._alerts.append(Alert("modulation", "warn", message))

    def _fold_more(self, period_s: float) -> bool:
        header = self.run.header
        modulation = header.method.modulation
        phase_s = modulation.phase_s if modulation.phase_s is not None else header.phase_s or 0.0
        timing = Timing(self._axis[0], period_s, self._axis[1], phase_s)
        timing.check_size(header.channel_count)
        if self._recorder is None or self._recorder.timing != timing:
            if self._recorder:
                log.info("%s: folding again, at %.6g s and %.6g Hz", self.run.label, period_s, timing.rate_hz)
            self._recorder = Recorder(
                self._hub.folders.data(self.run), timing, header.channel_axis, header.method.live()
            )
            self._behind = JournalReader(self._hub.folders.journal(self.run))
            self._monitor, self._peak_count = None, 0
            self.view = LiveView(self.run.name, self._hub.folders.data(self.run), timing)
            self._hub.announce("folding", self.run, period_s=period_s)
        if (scans := self._behind.read()) is None:
            return False
        peaks = self._fold_and_watch(self._recorder, scans)
        assert self.view
        self.view.modulations, self.view.noise = self._recorder.modulations, self._recorder.noise
        if len(peaks):
            self.view.peaks.append(peaks)
            at_s = timing.time_s(self._recorder.scans)
            self._hub.announce("peaks", self.run, at_s=at_s, peaks=peak_rows(peaks))
        return True

    def _fold_and_watch(self, recorder: Recorder, scans: np.ndarray) -> np.ndarray:
        """Drift is looked at on fixed scans, so that the time of an alert does not depend on the messages."""
        if not (monitor := self._monitor or self._new_monitor(recorder.timing.period_s)):
            self._peak_count += len(peaks := recorder.push(scans))
            return peaks
        if self.view:
            self.view.usual_end_s = monitor.usual_end_s
        self._monitor, step, found = monitor, LOOK_MODULATIONS * recorder.timing.points, []
        for piece in np.split(scans, range(step - recorder.scans % step, len(scans), step)):
            found.append(recorder.push(piece))
            self._peak_count += len(found[-1])
            if recorder.scans % step == 0 and monitor.is_due(self._peak_count):
                self._look(monitor, recorder.so_far())
        return np.concatenate(found)

    def _look(self, monitor: DriftMonitor, so_far: Chromatogram) -> None:
        if alert := monitor.look(so_far):
            self._hub.raise_alert(self.run, alert)
        if self.view and (drift := monitor.alignment.drift):
            landmarks = so_far.peaks[monitor.alignment.pairs[:, 0]][["rt1_s", "rt2_s"]].tolist()
            self.view.match = {"drift": drift._asdict(), "landmarks": landmarks}

    def _new_monitor(self, period_s: float) -> DriftMonitor | None:
        hub, run, method = self._hub, self.run, self.run.header.method
        series = hub.store.series.find(run.instrument, run.header.method_name, period_s, run.id)
        folder = judged_folder(hub, run, series.reference_id) if series else None
        if folder is None or run.header.is_backlog or not method.qc.retention_drift.enabled:
            return None
        try:
            return DriftMonitor(Chromatogram.load(folder), method.alignment, method.qc.retention_drift)
        except FileNotFoundError:
            # The reference is just being replaced by its next take.
            return None

    def _outcome(self) -> Folding:
        if self._period and self._recorder and self._recorder.scans:
            self._recorder.finish()
        else:
            self._period = None
        return Folding(
            scans=self._ahead.scans - self._missing_scans,
            missing_scans=self._missing_scans,
            duration_s=self.duration_s,
            period=self._period,
            checksum=self._digest.hex() if self.run.header.is_fed else None,
            alerts=tuple(self._alerts),
        )
