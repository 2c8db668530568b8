"""Series: the runs of an instrument and method that share one reference and one baseline period."""

from typing import Any

from pydantic import BaseModel

from streamer.qc.case import Norms

from .database import Database
from .records import now

SAME_PERIOD = 0.005
"""Runs whose periods differ by a greater share are not of one method."""


class Series(BaseModel):
    id: int
    instrument: str
    method: str
    period_s: float
    first_run_id: int
    """It holds for this run and later ones."""
    opened_at: str
    note: str | None
    """What the user said when opening it."""
    reference_id: int | None
    """None until a usable run has come."""
    first_qc_id: int | None
    norms: Norms


class AllSeries:
    def __init__(self, database: Database) -> None:
        self._database = database

    def _select(self, condition: str, *values: Any) -> list[Series]:
        rows = self._database.execute(
            f"SELECT *, anchor_id AS first_qc_id FROM series WHERE {condition}", *values
        )
        return [
            Series.model_validate(dict(row) | {"norms": Norms.model_validate_json(row["norms"])})
            for row in rows
        ]

    def get(self, series_id: int) -> Series:
        return self._select("id = ?", series_id)[0]

    def of_instrument(self, instrument: str) -> list[Series]:
        return self._select("instrument = ? ORDER BY id", instrument)

    def find(self, instrument: str, method: str, period_s: float, run_id: int) -> Series | None:
        found = self._select(
            "instrument = ? AND method = ? AND abs(period_s / ? - 1) < ? AND first_run_id <= ? "
            "ORDER BY id DESC LIMIT 1",
            *(instrument, method, period_s, SAME_PERIOD, run_id),
        )
        return found[0] if found else None

    def former_period_s(self, series: Series, run_id: int) -> float | None:
        """The period of the method's last reference before a run, if a change of period began `series`."""
        if series.first_run_id:
            return None
        found = self._select(
            "instrument = ? AND method = ? AND id < ? AND reference_id < ? ORDER BY id DESC LIMIT 1",
            *(series.instrument, series.method, series.id, run_id),
        )
        return found[0].period_s if found else None

    def open(
        self, instrument: str, method: str, period_s: float, first_run_id: int = 0, note: str | None = None
    ) -> Series:
        return self.get(
            self._database.value(
                "INSERT INTO series (instrument, method, period_s, first_run_id, opened_at, note) "
                "VALUES (?, ?, ?, ?, ?, ?) RETURNING id",
                *(instrument, method, period_s, first_run_id, now(), note),
            )
        )

    def save(self, series: Series) -> None:
        self._database.execute(
            "UPDATE series SET reference_id = ?, anchor_id = ?, norms = ? WHERE id = ?",
            *(series.reference_id, series.first_qc_id, series.norms.model_dump_json(), series.id),
        )

    def resting_on(self, run_id: int) -> list[Series]:
        return self._select("? IN (reference_id, anchor_id)", run_id)
