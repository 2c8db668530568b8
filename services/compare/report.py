"""The report: one HTML file that needs nothing else."""

from typing import Any

import numpy as np

from ..reports.rendering import render
from ..store.records import now
from .pictures import pictures
from .results import Columns, Outcome, findings, hit_columns, run_columns

MOST_HITS_SHOWN = 100


def _rows(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def report_html(outcome: Outcome) -> str:
    study = outcome.study
    hits = _rows(hit_columns(outcome)) if study.hits else []
    return render(
        "comparison.html",
        outcome=outcome,
        study=study,
        labels=study.plan.labels,
        findings=findings(outcome),
        pictures=pictures(outcome),
        hits=hits[: np.clip(sum(hit["significant"] for hit in hits) + 3, 10, MOST_HITS_SHOWN)],
        runs=_rows(run_columns(outcome)),
        filled_percent=100 * np.mean((study.table.rows < 0) & np.isfinite(study.table.volumes)),
        date=now()[:10],
    )
