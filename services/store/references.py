"""Which run is the reference of an instrument and method, and which were before."""

from typing import NamedTuple

from ..records import Run, now
from .database import Database

SAME_PERIOD = 0.005
"""Runs whose periods differ by a greater share are not of one method."""


class Reference(NamedTuple):
    id: int
    run_id: int
    chosen_at: str
    note: str | None
    """None where the reference is simply the first usable run."""


class References:
    def __init__(self, database: Database) -> None:
        self._database = database

    def for_run(self, run: Run, period_s: float) -> Reference | None:
        rows = self._database.execute(
            "SELECT id, run_id, chosen_at, note FROM reference_runs "
            "WHERE instrument = ? AND method = ? AND abs(period_s / ? - 1) < ? ORDER BY id DESC LIMIT 1",
            *(run.instrument, run.header.method_name, period_s, SAME_PERIOD),
        )
        return Reference(*rows[0]) if rows else None

    def choose(self, run: Run, period_s: float, note: str | None = None) -> None:
        self._database.execute(
            "INSERT INTO reference_runs (instrument, method, period_s, run_id, chosen_at, note) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            *(run.instrument, run.header.method_name, period_s, run.id, now(), note),
        )

    def retire(self, run: Run) -> None:
        """The run turned out unfit to be a reference."""
        self._database.execute("DELETE FROM reference_runs WHERE run_id = ?", run.id)
