"""Holding a running injection against its series, by all the rules that need not wait for its end."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...align.aligner import align
from ...align.alignment import Alignment
from ...align.settings import AlignSettings
from ...chromatogram import Chromatogram
from ..alerts import Alert, SampleType
from ..case import Earlier
from ..settings import QcSettings
from .background import Background
from .dead_signal import DeadSignal
from .elution import Elution
from .landmarks import DriftMonitor, response_alert
from .outline import Outline


class SignalMonitor:
    """The rules that need no match, but a reference with a signal."""

    def __init__(self, reference: Chromatogram, settings: QcSettings, sample_type: SampleType) -> None:
        self._timing = reference.timing
        self._settings = settings
        self._reference = Outline.of(reference)
        self._run: Outline | None = None
        self._has_stopped = False
        self._dead = DeadSignal(self._reference, reference.timing.period_s, settings.signal_gap, sample_type)
        self._elution = Elution(reference, self._reference.usual_noise, sample_type)
        self._background = Background(self._reference, settings.baseline)

    def look(self, so_far: Chromatogram, at_s: float) -> Iterator[Alert | None]:
        ours = self._run = Outline.of(so_far, self._run)
        first = round((so_far.timing.origin_s - self._timing.origin_s) / self._timing.period_s)
        rows = first + np.arange(so_far.modulations)
        is_dead = self._dead.dead_rows(ours, rows)
        gap = self._dead.alert(ours, is_dead, at_s)
        yield gap
        # A dead signal has no peaks either, and is no fault of the syringe or the modulator.
        if gap or not len(self._elution.due(at_s)):
            return
        theirs = self._reference.at(rows)
        stopped = self._elution.stopped_modulator(so_far, ours, theirs, at_s)
        yield stopped
        # Unmodulated compounds lift the baseline, and show that something was injected.
        self._has_stopped |= stopped is not None
        if not self._has_stopped:
            yield self._elution.missed_injection(so_far, ours, theirs, at_s, self._settings.missed_injection)
            yield self._background.alert(ours, theirs, at_s)


class RunMonitor:
    def __init__(
        self,
        reference: Chromatogram,
        settings: QcSettings,
        matching: AlignSettings,
        sample_type: SampleType = "sample",
        first_qc: Chromatogram | None = None,
        history: Sequence[Earlier] = (),
    ) -> None:
        """`first_qc` is given for a QC run only. Often it is the reference itself."""
        self._reference = reference
        self._settings = settings
        self._first_qc = first_qc if settings.response.enabled else None
        self._drift = DriftMonitor(reference, matching, settings.retention_drift, history)
        self._signal = SignalMonitor(reference, settings, sample_type) if reference.modulations else None
        self._told: set[tuple[str, str]] = set()
        self.usual_end_s = reference.timing.time_s(reference.scans)

    @property
    def alignment(self) -> Alignment:
        """At the last look that matched peaks."""
        return self._drift.alignment

    def look(self, so_far: Chromatogram) -> list[Alert]:
        """Alerts that are news, or have fresh figures from a new match."""
        at_s = so_far.timing.time_s(so_far.scans)
        alerts = []
        for alert in self._signal.look(so_far, at_s) if self._signal else ():
            if alert and (alert.rule, alert.severity) not in self._told:
                self._told.add((alert.rule, alert.severity))
                alerts.append(alert)
        is_wanted = self._settings.retention_drift.enabled or self._first_qc
        if is_wanted and self._drift.is_due(len(so_far.peaks)):
            alerts += filter(None, [self._drift.look(so_far), self._response(so_far, at_s)])
        return alerts

    def _response(self, so_far: Chromatogram, at_s: float) -> Alert | None:
        if self._first_qc is None:
            return None
        alignment = self.alignment
        if self._first_qc is not self._reference:
            alignment = align(so_far, self._first_qc, AlignSettings(), until_s=at_s)
        return response_alert(so_far, self._first_qc, alignment, self._settings.response, at_s)
