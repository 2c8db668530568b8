"""News of what happens to runs, for the publisher, the dashboard and the demo."""

from collections.abc import Callable
from typing import Any

from .store.records import Run

Event = dict[str, Any]


class Events:
    def __init__(self) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self.changes = 0
        """Counts what has happened that a dashboard should show."""

    def announce(self, kind: str, run: Run, /, **content: Any) -> None:
        event = {"v": 1, "type": kind, "instrument": run.instrument, "run": run.name} | content
        self.changes += kind != "peaks"
        for listener in list(self.listeners):
            listener(event)
