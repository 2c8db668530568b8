"""What the parts of a service share: settings, folders, the store, and news of what happens."""

import logging
import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from streamer.qc.alerts import Alert

from .alerts.disk_alarm import StorageWatch
from .alerts.notices import Notices
from .methods.config import Config
from .methods.sample_sheet import SampleSheet
from .methods.saved import load_saved
from .store import Store
from .store.folders import Folders
from .store.records import Run

log = logging.getLogger(__name__)

Event = dict[str, Any]


class Hub:
    def __init__(self, out: Path, config: Config) -> None:
        self.config = config
        self.samples = SampleSheet(config.samples)
        self.folders = Folders(out)
        self.folders.create()
        self._lock = self.folders.lock()
        self.store = Store(self.folders.database)
        self.notices = Notices(self.store, config.notify)
        load_saved(config, self.folders)
        self.listeners: list[Callable[[Event], None]] = []
        self.changes = 0
        """Counts what has happened that a dashboard should show."""
        self.new_scans, self.new_stage = threading.Event(), threading.Event()
        """Wake the processor and the finalizer."""
        self.storage = StorageWatch(self)

    def close(self) -> None:
        self.store.close()
        self._lock.close()

    def announce(self, kind: str, run: Run, /, **content: Any) -> None:
        event = {"v": 1, "type": kind, "instrument": run.instrument, "run": run.name} | content
        self.changes += kind != "peaks"
        for listener in list(self.listeners):
            listener(event)

    def raise_alert(self, run: Run, alert: Alert) -> None:
        if not run.header.method.qc.is_enabled(alert.rule):
            return
        with self.store.transaction():
            news = self.store.alerts.put(run.id, alert)
            self.notices.raised(run, alert)
        if news:
            log.warning("%s: %s (%s): %s", run.label, alert.rule, alert.severity, alert.message)
            self.announce("alert", run, **news)

    def withdraw_alerts(self, run: Run, rules: Collection[str]) -> None:
        with self.store.transaction():
            for alert in self.store.alerts.withdraw(run.id, rules):
                self.notices.withdrawn(run, alert["rule"])
                log.info("%s: %s no longer holds", run.label, alert["rule"])
                self.announce("alert_withdrawn", run, **alert)
