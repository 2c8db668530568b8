"""The job that works out a series' amounts anew, and the form in which they are written."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from streamer.quantify.amounts import Amounts, Recovery, Results, RunReadings
from streamer.quantify.windows import add_modelled_readings

from ..store.readings import Stored
from ..store.tables import csv_bytes, plain


class Written(NamedTuple):
    """A run's targets, ready to be published."""

    targets_csv: bytes
    report: dict[str, Any]
    """Their part of run.json."""
    recoveries: list[Recovery]
    digest: str


@dataclass(frozen=True)
class AmountsJob:
    series_id: int
    changes: int
    stored: list[Stored]
    folders: list[Path]


def rows_csv(rows: list[dict[str, Any]]) -> bytes:
    return csv_bytes({column: [row[column] for row in rows] for column in rows[0]})


def written(results: Results) -> Written:
    report = plain({"targets": results.rows, "calibration": results.calibration})
    digest = hashlib.sha256(json.dumps([report, results.recoveries]).encode()).hexdigest()
    return Written(rows_csv(results.rows), report, results.recoveries, digest)


def changed_amounts(job: AmountsJob) -> list[tuple[Stored, Written]]:
    """The runs whose results have changed."""
    entries = [RunReadings.model_validate_json(each.entry) for each in job.stored]
    add_modelled_readings(entries, job.folders.__getitem__)
    amounts = Amounts(entries)
    results = ((each, written(amounts.results(number))) for number, each in enumerate(job.stored))
    return [(each, result) for each, result in results if result.digest != each.digest]


def warm_up() -> None:
    """Importing this module was all that was needed."""
