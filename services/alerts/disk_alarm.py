"""Raising an alert about a full disk, though the alert itself has to be stored."""

import logging
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.qc.alerts import Alert

from ..events import Events
from ..loop import cause_of
from ..store.records import Run, now
from .board import AlertBoard

log = logging.getLogger(__name__)

RULE = "storage"
RESERVE_BYTES = 1 << 20
"""Kept in a file that is given up when the disk fills."""


class DiskAlarm:
    def __init__(self, reserve: Path, alerts: AlertBoard, events: Events) -> None:
        self._reserve = reserve
        self._alerts = alerts
        self._events = events
        self._troubled: set[int] = set()
        self.unstored: dict[int, dict[str, Any]] = {}
        """Alerts for which not even the reserve made room."""
        self._restore_reserve()

    def _restore_reserve(self) -> bool:
        with suppress(OSError):
            if (
                not self._reserve.exists()
                and shutil.disk_usage(self._reserve.parent).free > 3 * RESERVE_BYTES
            ):
                self._reserve.write_bytes(b"\xff" * RESERVE_BYTES)
        return self._reserve.exists()

    def failed(self, run: Run, error: Exception) -> None:
        if run.id in self._troubled:
            return
        self._troubled.add(run.id)
        with suppress(OSError):
            self._reserve.unlink()
        alert = Alert(
            RULE,
            "fail",
            f"Scans cannot be stored: {cause_of(error)}. Free some space; what is stored is safe.",
        )
        try:
            self._alerts.raise_alert(run, alert)
        except sqlite3.Error:
            log.error("%s: %s", run.label, alert.message)
            self.unstored[run.id] = {
                "instrument": run.instrument,
                "run": run.name,
                "raised_at": now(),
            } | vars(alert)
            self._events.announce("alert", run, **self.unstored[run.id])

    def worked(self, run: Run) -> None:
        """The room that the reserve left does not count as a cure."""
        if run.id in self._troubled and self._restore_reserve():
            self._alerts.withdraw(run, {RULE})
            self.unstored.pop(run.id, None)
            self._troubled.discard(run.id)
